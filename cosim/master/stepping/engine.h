/* The compiled engine: one loop that works through a table of operations. It does what fmpy_engine.py does, in the
 * same order. compiled_engine.py writes the table, and has the same numbers for the enumerations. */
#pragma once
#include "kernel.h"

#ifdef _WIN32
__declspec(dllimport) int __stdcall SwitchToThread(void);
#define yield_thread SwitchToThread
#else
#include <sched.h>
#define yield_thread sched_yield
#endif

enum { OP_KERNEL, OP_GET, OP_SET, OP_DO_STEP, OP_CALL, OP_COPY };
enum { FLOAT64, FLOAT32, BOOLEAN, SIGNED, UNSIGNED };
enum { STATUS_WARNING = 1, STATUS_DISCARD = 2, DOES_NOT_FIT = 100, NOT_FINITE = 101, NOT_SAVED = 102 };
enum { BOX_CYCLE, BOX_SLAVE, BOX_CAPTURED, BOX_FIRST_ROW };
enum { NOBODY = -1 };

typedef struct {
    int64_t source, target;
    double gain, offset;
} Link;

/* `start` and `stop` delimit an operation's links, or its slots on the bus. A step that can be repeated has
 * `rescue`, which is called once it has been discarded. If that needs the FMU's state, `save` keeps it in `state`. */
typedef struct {
    int64_t kind, slave, every, fmi, start, stop, count, encoding, width;
    double step, least, most;
    Function function, save, release, rescue;
    void *instance, *references, *buffer, *state;
} Operation;

/* The operations that one thread carries out. The padding keeps two lanes out of one cache line. */
typedef struct {
    int64_t start, stop, asked, done, failed, status, running, padding[9];
} Lane;

/* Operations up to `outputs` compute the outputs. Those of the lanes then advance the slaves. Those from `previews` up
 * to `end` compute the outputs ahead of their cycle. fmpy_engine.py explains `inputs`, `held` and `rows`. */
typedef struct {
    int64_t outputs, previews, end, lane_count, guarded_count, captured_count, input_count, failed;
    double origin, numerator, denominator;
    const Operation *operations;
    const Link *links;
    const int64_t *slots, *guarded, *captured;
    Lane *lanes;
    const double *inputs, *held;
    double *bus, *rows;
    int64_t *box;
} Engine;

static inline double engine_load(const Operation *op, int64_t i) {
    const void *at = (const char *)op->buffer + i * op->width;
    if (op->encoding == FLOAT64) return *(const double *)at;
    if (op->encoding == FLOAT32) return *(const float *)at;
    uint64_t bits = 0;
    __builtin_memcpy(&bits, at, (uint64_t)op->width);
    int unused = 64 - 8 * (int)op->width;
    if (op->encoding == SIGNED) return (double)((int64_t)(bits << unused) >> unused);
    return op->encoding == BOOLEAN ? bits != 0 : (double)bits;
}

static inline int engine_store(const Operation *op, int64_t i, double value) {
    void *at = (char *)op->buffer + i * op->width;
    if (op->encoding == FLOAT64) return *(double *)at = value, 1;
    double whole = op->encoding == FLOAT32 ? value : op->encoding == BOOLEAN ? value >= 0.5 : rint(value);
    if (whole < op->least || whole > op->most || (isnan(whole) && op->encoding != FLOAT32)) return 0;
    if (op->encoding == FLOAT32) return *(float *)at = (float)value, 1;
    uint64_t bits = whole < 0 ? (uint64_t)(int64_t)whole : (uint64_t)whole;
    __builtin_memcpy(at, &bits, (uint64_t)op->width);
    return 1;
}

/* FMI 2 has no last argument. Every 64-bit calling convention lets the caller pass one too many. */
static inline int engine_exchange(const Operation *op) {
    typedef int (*Exchange)(void *, void *, uint64_t, void *, uint64_t);
    return ((Exchange)op->function)(op->instance, op->references, op->count, op->buffer, op->stop - op->start);
}

static inline int engine_step(const Operation *op, double time) {
    typedef int (*Step2)(void *, double, double, int);
    typedef int (*Step3)(void *, double, double, _Bool, char *, char *, char *, double *);
    char *flags = (char *)op->buffer + sizeof(double); /* as in StepOutcome: reached; event, terminate, early */
    int saved = op->save != 0;
    if (saved && *(void **)op->state) ((int (*)(void *, void *))op->release)(op->instance, op->state);
    if (saved) *(void **)op->state = 0;
    if (saved && ((int (*)(void *, void *))op->save)(op->instance, op->state) > STATUS_WARNING) return NOT_SAVED;
    int status = op->fmi == 2
                     ? ((Step2)op->function)(op->instance, time, op->step, !saved)
                     : ((Step3)op->function)(op->instance, time, op->step, !saved, flags, flags + 1, flags + 2, op->buffer);
    if (status == STATUS_DISCARD && op->rescue) return ((int (*)(void *, double))op->rescue)(0, time);
    return flags[1] && status <= STATUS_WARNING ? STATUS_DISCARD : status;
}

/* Carries out one operation, and returns its status. */
static inline int engine_operate(const Engine *e, const Operation *op, double time) {
    double *bus = e->bus;
    int status = 0;
    switch (op->kind) {
    case OP_COPY:
        for (const Link *link = e->links + op->start; link < e->links + op->stop; link++)
            bus[link->target] = link->gain * bus[link->source] + link->offset;
        return 0;
    case OP_KERNEL: ((void (*)(void *))op->function)(op->instance); return 0;
    case OP_CALL: return ((int (*)(void *, double))op->function)(op->instance, time);
    case OP_DO_STEP: return engine_step(op, time);
    case OP_SET:
        for (int64_t j = op->start; j < op->stop; j++)
            if (!engine_store(op, j - op->start, bus[e->slots[j]])) return DOES_NOT_FIT;
        return engine_exchange(op);
    default:
        if ((status = engine_exchange(op)) > STATUS_WARNING) return status;
        for (int64_t j = op->start; j < op->stop; j++) bus[e->slots[j]] = engine_load(op, j - op->start);
        return 0;
    }
}

/* Returns 0, or the status of the operation `failed`. `running` always names the slave whose code runs. */
static inline int engine_range(const Engine *e, int64_t start, int64_t stop, int64_t k, volatile int64_t *running,
                               int64_t *failed) {
    double time = (e->origin + (double)k) * e->numerator / e->denominator;
    for (const Operation *op = e->operations + start; op < e->operations + stop; op++) {
        if (op->every > 1 && k % op->every) continue;
        *running = op->slave;
        int status = engine_operate(e, op, time);
        if (status > STATUS_WARNING) return *failed = op - e->operations, status;
        if (status < 0) op -= status; /* a call may skip the operations after it */
    }
    return 0;
}

static inline int64_t engine_peek(const int64_t *at) { return __atomic_load_n(at, __ATOMIC_ACQUIRE); }

/* Runs on a thread of its own, until the lane is asked for a negative cycle. Cycles count from 1 here. */
KERNEL void engine_serve(Engine *e, int64_t index) {
    Lane *lane = &e->lanes[index];
    for (int64_t asked; (asked = engine_peek(&lane->asked)) >= 0;) {
        if (asked == lane->done) {
            yield_thread();
            continue;
        }
        lane->status = engine_range(e, lane->start, lane->stop, asked - 1, &lane->running, &lane->failed);
        __atomic_store_n(&lane->done, asked, __ATOMIC_RELEASE);
    }
}

static inline int engine_advance(Engine *e, int64_t k) {
    volatile int64_t *box = e->box;
    for (int64_t i = 1; i < e->lane_count; i++) __atomic_store_n(&e->lanes[i].asked, k + 1, __ATOMIC_RELEASE);
    int status = engine_range(e, e->lanes->start, e->lanes->stop, k, box + BOX_SLAVE, &e->failed);
    for (Lane *lane = e->lanes + 1; lane < e->lanes + e->lane_count; lane++) {
        for (; engine_peek(&lane->done) != k + 1; yield_thread()) box[BOX_SLAVE] = engine_peek(&lane->running);
        if (lane->status && !status) {
            status = (int)lane->status;
            e->failed = lane->failed;
        }
    }
    return status;
}

static inline void engine_begin(const Engine *e, int64_t k) {
    const double *inputs = e->inputs + (k - e->box[BOX_FIRST_ROW]) * e->input_count;
    *(volatile int64_t *)(e->box + BOX_CYCLE) = k;
    for (int64_t j = 0; j < e->input_count; j++) e->bus[j] = isnan(e->held[j]) ? inputs[j] : e->held[j];
}

/* Runs `count` cycles from `first`. In cycle `last` nothing advances. Returns 0, or the status that stopped it. */
KERNEL int engine_run(Engine *e, int64_t first, int64_t count, int64_t last) {
    volatile int64_t *box = e->box;
    double *rows = e->rows + (first - box[BOX_FIRST_ROW]) * e->captured_count;
    int status;
    for (int64_t k = first; k < first + count; k++, rows += e->captured_count) {
        engine_begin(e, k);
        if ((status = engine_range(e, 0, e->outputs, k, box + BOX_SLAVE, &e->failed))) return status;
        for (int64_t j = 0; j < e->guarded_count; j++)
            if (!isfinite(e->bus[e->guarded[j]])) return NOT_FINITE;
        for (int64_t j = 0; j < e->captured_count; j++) rows[j] = e->bus[e->captured[j]];
        box[BOX_CAPTURED] = k + 1;
        if (k != last && (status = engine_advance(e, k))) return status;
    }
    box[BOX_SLAVE] = NOBODY;
    return 0;
}

/* Runs `count` cycles from `first` on one thread, and then computes the outputs of the next one ahead. */
KERNEL int engine_walk(Engine *e, int64_t first, int64_t count) {
    int status = engine_run(e, first, count, -1);
    if (status) return status;
    engine_begin(e, first + count);
    if ((status = engine_range(e, e->previews, e->end, first + count, e->box + BOX_SLAVE, &e->failed))) return status;
    e->box[BOX_SLAVE] = NOBODY;
    return 0;
}
