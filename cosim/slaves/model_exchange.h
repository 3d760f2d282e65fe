/* Steps a Model Exchange FMU of FMI 2 or 3. Both engines call it. */
#pragma once
#include "integrator.h"
#include "kernel.h"

#define EXCHANGE_MOST_ROUNDS 10000
#define EXCHANGE_MOST_STEPS 50000000

/* Beyond FMI's own statuses. model_exchange.py has the same numbers. */
enum { EXCHANGE_ENDED = 110, EXCHANGE_UNSETTLED, EXCHANGE_CHATTERS, EXCHANGE_STUCK };

/* `applied` holds the inputs as the FMU last got them, from `slots` of the slave's `values`. `failed` is the number
 * of the function that returned `status`, counted from `set_time`. */
typedef struct {
    Function set_time, set_states, get_states, derivatives, get_indicators, nominals;
    Function completed, enter_event, update, enter_continuous;
    const void *instance;
    int64_t fmi, states, indicators, input_count, skipped, failed, status;
    double dt, next_event, ended, reached, forced, outlives_errors;
    Solver solver;
    const int64_t *slots;
    const double *values;
    double *applied, *x, *dx, *z, *nominal, *history;
    const double *work; /* scratch */
    const int64_t *plan; /* for implicit.h, or null */
    double *kept;
    double hides_events; /* some of its switches show in no indicator, so each step ends with an event */
    const double *declared; /* nominal values that overrule the FMU's, where they are not 0 */
} Exchange;

static inline int exchange_check(Exchange *e, const Function *function, int status) {
    if (status <= 1) return 0;
    e->failed = function - &e->set_time;
    return (int)(e->status = status);
}

static inline int exchange_call(Exchange *e, const Function *function) {
    return exchange_check(e, function, ((int (*)(const void *))*function)(e->instance));
}

static inline int exchange_array(Exchange *e, const Function *function, const double *array, int64_t count) {
    typedef int (*Call)(const void *, const double *, uint64_t);
    return count ? exchange_check(e, function, ((Call)*function)(e->instance, array, count)) : 0;
}

/* A discarded call means that the point lies outside the model's domain. So does an error of an FMU that outlives it. */
static int exchange_evaluate(void *model, double t, const double *x, double *dx, double *z) {
    Exchange *e = model;
    int status = exchange_check(e, &e->set_time, ((int (*)(const void *, double))e->set_time)(e->instance, t));
    if (!status) status = exchange_array(e, &e->set_states, x, e->states);
    if (!status) status = exchange_array(e, &e->derivatives, dx, e->states);
    if (status <= 2 && z) status |= exchange_array(e, &e->get_indicators, z, e->indicators);
    return !status ? ODE_FINE : status == 2 || (status == 3 && e->outlives_errors) ? ODE_UNDEFINED : ODE_FAILED;
}

/* One round of the event iteration. The flags are those of fmi2EventInfo. */
static inline int exchange_update(Exchange *e, int *again) {
    struct { int flags[5]; double next; } info = {{0}, 0};
    _Bool flags[5] = {0};
    typedef int (*Update3)(const void *, _Bool *, _Bool *, _Bool *, _Bool *, _Bool *, double *);
    int status = e->fmi == 2 ? ((int (*)(const void *, void *))e->update)(e->instance, &info)
                             : ((Update3)e->update)(e->instance, flags, flags + 1, flags + 2, flags + 3, flags + 4, &info.next);
    *again = info.flags[0] || flags[0];
    e->ended = info.flags[1] || flags[1];
    e->next_event = info.flags[4] || flags[4] ? info.next : INFINITY;
    return exchange_check(e, &e->update, status);
}

/* Settles an event, and goes back to continuous time. */
KERNEL int exchange_settle(Exchange *e, double time) {
    int status = 0, again = 1;
    (void)time;
    for (int round = 0; again && !status && !e->ended; round++)
        status = round < EXCHANGE_MOST_ROUNDS ? exchange_update(e, &again) : EXCHANGE_UNSETTLED;
    if (status || e->ended) return status;
    if ((status = exchange_call(e, &e->enter_continuous)) || (status = exchange_array(e, &e->get_states, e->x, e->states)) ||
        (status = exchange_array(e, &e->nominals, e->nominal, e->states)) ||
        (status = exchange_array(e, &e->derivatives, e->dx, e->states)))
        return status;
    for (int64_t i = 0; i < e->states; i++) /* some tools report 0 */
        e->nominal[i] = e->declared[i] > 0 ? e->declared[i] : e->nominal[i] != 0 && isfinite(e->nominal[i]) ? fabs(e->nominal[i]) : 1;
    return exchange_array(e, &e->get_indicators, e->z, e->indicators);
}

/* If an input has changed, enters event mode and returns 0. Else returns minus the operations to be `skipped`. */
KERNEL int exchange_begin(Exchange *e, double time) {
    int changed = e->forced != 0;
    (void)time;
    for (int64_t i = 0; i < e->input_count; i++) {
        double value = e->values[e->slots[i]];
        changed |= value != e->applied[i] && !(isnan(value) && isnan(e->applied[i]));
        e->applied[i] = value;
    }
    e->forced = 0;
    return changed && !e->ended ? exchange_call(e, &e->enter_event) : (int)-e->skipped;
}

static inline int exchange_completed(Exchange *e, int *event) {
    int flags[2] = {0, 0}; /* FMI 3 writes only the first byte of each */
    int status = ((int (*)(const void *, int, int *, int *))e->completed)(e->instance, 0, flags, flags + 1);
    *event |= flags[0] != 0;
    e->ended = flags[1] != 0;
    return exchange_check(e, &e->completed, status);
}

KERNEL int exchange_advance(Exchange *e, double time) {
    const struct Ode ode = {e->states, e->indicators, e, exchange_evaluate, 0, e->nominal, e->history,
                            (double *)e->work, e->plan, e->kept};
    const double end = time + e->dt, close = 1e-12 * e->dt + 8 * DBL_EPSILON * fabs(end);
    if (fabs(e->reached - time) <= close) time = e->reached;
    for (int64_t steps = 0; steps < EXCHANGE_MOST_STEPS; steps++) {
        e->reached = time;
        if (e->ended || (time >= end - close && e->next_event > end + close)) return e->ended ? EXCHANGE_ENDED : 0;
        double until = e->next_event <= end + close ? e->next_event : end;
        int outcome = until > time ? solver_step(&ode, &e->solver, &time, e->x, e->dx, e->z, until, e->dt) : ODE_FINE;
        if (outcome == ODE_FAILED || (outcome == ODE_UNDEFINED && e->status)) return (int)e->status;
        if (outcome == ODE_STUCK || outcome == ODE_UNDEFINED) break;
        int event = outcome == ODE_CROSSED || time >= e->next_event || (e->hides_events && time >= end - close);
        int status = exchange_completed(e, &event);
        e->status = status;
        if (!status && event && !e->ended) {
            if (solver_chatters(&e->solver, time, e->dt)) return EXCHANGE_CHATTERS;
            if (!(status = exchange_call(e, &e->enter_event))) status = exchange_settle(e, time);
            if (e->next_event <= time) e->next_event = INFINITY; /* some tools keep naming the event just handled */
        }
        if (status) return status;
    }
    return EXCHANGE_STUCK;
}
