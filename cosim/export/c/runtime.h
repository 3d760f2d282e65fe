/* An instance of a model, whatever the FMI version: its values, its modes, its range checks and its integrator.
 * There is no global state. Functions that can fail report why and return false. */

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "equations.h"

#define TIME 0
#define STATES 1
#define DERIVATIVES (1 + N_STATES)
#define DEFAULT_TOLERANCE 1e-7
#define MOST_SUBSTEPS 1000000

typedef enum { INSTANTIATED = 1, INITIALISING = 2, RUNNING = 4, TERMINATED = 8, FAILED = 16 } Mode;

/* All that getting and setting the FMU state copies. */
typedef struct {
    double values[N_VALUES];
    double substep, tolerance;
    Mode mode;
    bool stale, stale_parameters;
} Snapshot;

typedef struct Instance {
    Snapshot now;
    void (*report)(struct Instance *, const char *message);
    void (*logger)(void); /* the importer's callback, cast back by `report` */
    void *environment;
    char name[];
} Instance;

static bool fail(Instance *m, const char *format, ...) {
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    m->now.mode = FAILED;
    if (m->logger) m->report(m, message);
    return false;
}

static bool allowed(Instance *m, int modes, const char *what) {
    return (m->now.mode & modes) || fail(m, "%s is not allowed in the FMU's present mode", what);
}

static bool change_mode(Instance *m, int from, Mode to, const char *what) {
    if (!allowed(m, from, what)) return false;
    m->now.mode = to;
    return true;
}

static bool reset(Instance *m) {
    m->now = (Snapshot){{0}, INFINITY, DEFAULT_TOLERANCE, INSTANTIATED, true, true};
    for (int i = 0; i < N_VALUES; i++) m->now.values[i] = VARIABLES[i].start;
    return true;
}

static Instance *create(const char *name, const char *token, void (*report)(Instance *, const char *),
                        void (*logger)(void), void *environment) {
    Instance *m = name ? calloc(1, sizeof(Instance) + strlen(name) + 1) : NULL;
    if (!m) return NULL;
    strcpy(m->name, name);
    m->report = report;
    m->logger = logger;
    m->environment = environment;
    reset(m);
    if (token && !strcmp(token, TOKEN)) return m;
    fail(m, "the model description does not belong to this binary");
    free(m);
    return NULL;
}

static void set_up(Instance *m, bool has_tolerance, double tolerance, double start_time) {
    if (has_tolerance && tolerance > 0) m->now.tolerance = tolerance;
    m->now.values[TIME] = start_time;
    m->now.stale = true;
}

static inline bool within_limits(int i, double value) {
    double slack = 1e-9 * VARIABLES[i].nominal;
    return (value >= VARIABLES[i].low - slack) & (value <= VARIABLES[i].high + slack);
}

/* Names a finite value outside its range if there is one, since that is the likely cause of any that is not finite. */
static bool complain(Instance *m) {
    const double *values = m->now.values;
    for (int finite = 1; finite >= 0; finite--) {
        for (int i = N_VALUES - 1; i >= 0; i--) {
            const Variable *v = &VARIABLES[i];
            if (within_limits(i, values[i]) || (finite && !isfinite(values[i]))) continue;
            if (v->kind == ASSERTION) return fail(m, "an assertion failed at t = %g s: %s", values[TIME], v->label);
            if (!finite) return fail(m, "%s is not a finite number at t = %g s", v->label, values[TIME]);
            return fail(m, "%s = %g is %s %g, the model's valid range, at t = %g s", v->label, values[i],
                        values[i] < v->low ? "below" : "above", values[i] < v->low ? v->low : v->high, values[TIME]);
        }
    }
    return true;
}

static inline bool check(Instance *m, int unsolved) {
    bool fine = true;
    if (unsolved != SOLVED)
        return fail(m, "the equations have no solution for %s at t = %g s", VARIABLES[unsolved].label,
                    m->now.values[TIME]);
    for (int i = 0; i < N_VALUES; i++) fine &= within_limits(i, m->now.values[i]);
    return fine || complain(m);
}

/* Recomputes the values, if anything was set since they were last computed. */
static inline bool refresh(Instance *m) {
    Snapshot *s = &m->now;
    int unsolved = SOLVED;
    if (!s->stale || s->mode == FAILED) return true;
    if (s->stale_parameters) unsolved = solve_parameters(s->values);
    if (unsolved == SOLVED) unsolved = s->mode <= INITIALISING ? solve_start(s->values) : solve_dynamics(s->values);
    s->stale = s->stale_parameters = false;
    return check(m, unsolved);
}

static bool end_initialisation(Instance *m) {
    return allowed(m, INITIALISING, "leaving initialisation") && refresh(m) &&
           change_mode(m, INITIALISING, RUNNING, "");
}

static inline bool get_values(Instance *m, const unsigned *references, size_t count, double *out) {
    if (m->now.mode != INSTANTIATED && !refresh(m)) return false;
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= N_VALUES) return fail(m, "there is no value reference %u", references[i]);
        out[i] = m->now.values[references[i]];
    }
    return true;
}

static inline bool set_values(Instance *m, const unsigned *references, size_t count, const double *in) {
    if (!allowed(m, INSTANTIATED | INITIALISING | RUNNING, "setting a value")) return false;
    for (size_t i = 0; i < count; i++) {
        unsigned r = references[i];
        if (r >= N_VALUES) return fail(m, "there is no value reference %u", r);
        Kind kind = VARIABLES[r].kind;
        if (kind != INPUT && kind != PARAMETER && !(kind == EXACT_START && m->now.mode != RUNNING))
            return fail(m, "%s cannot be set", VARIABLES[r].label);
        if (m->now.values[r] == in[i]) continue;
        m->now.values[r] = in[i];
        if (!within_limits(r, in[i])) return complain(m);
        m->now.stale = true;
        m->now.stale_parameters |= kind == PARAMETER;
    }
    return true;
}

static bool no_such_type(Instance *m, size_t count) {
    return count == 0 || fail(m, "this FMU has only real variables");
}

/* Model Exchange */

static bool set_time(Instance *m, double time) {
    m->now.stale |= m->now.values[TIME] != time;
    m->now.values[TIME] = time;
    return true;
}

static bool right_count(Instance *m, size_t count) {
    return count == N_STATES || fail(m, "this FMU has %d states", N_STATES);
}

static bool set_states(Instance *m, const double *states, size_t count) {
    if (!allowed(m, RUNNING, "setting the states") || !right_count(m, count)) return false;
    for (int i = 0; i < N_STATES; i++) m->now.values[STATES + i] = states[i];
    m->now.stale = true;
    return true;
}

static bool get_run(Instance *m, int first, double *out, size_t count) {
    if (!right_count(m, count) || !refresh(m)) return false;
    for (int i = 0; i < N_STATES; i++) out[i] = m->now.values[first + i];
    return true;
}

static bool get_nominals(Instance *m, double *out, size_t count) {
    if (!right_count(m, count)) return false;
    for (int i = 0; i < N_STATES; i++) out[i] = VARIABLES[STATES + i].nominal;
    return true;
}

/* Co-Simulation: the Bogacki-Shampine 3(2) pair. Its last stage is the new point, so the outputs come for free. */

static const double NODES[3] = {0.5, 0.75, 1.0};
static const double WEIGHTS[3][3] = {{0.5}, {0.0, 0.75}, {2.0 / 9, 1.0 / 3, 4.0 / 9}};
static const double ERROR_WEIGHTS[4] = {-5.0 / 72, 1.0 / 12, 1.0 / 9, -1.0 / 8};

/* Moves `values` from `start` by h. Returns the error relative to the tolerance, NaN if a stage cannot be computed. */
static inline double attempt(double *values, const double *start, double h, double tolerance, int *unsolved) {
    double slopes[4][N_STATES + 1], worst = 0;
    for (int i = 0; i < N_STATES; i++) slopes[0][i] = start[DERIVATIVES + i];
    for (int stage = 0; stage < 3; stage++) {
        values[TIME] = start[TIME] + NODES[stage] * h;
        for (int i = 0; i < N_STATES; i++) {
            double slope = 0;
            for (int j = 0; j <= stage; j++) slope += WEIGHTS[stage][j] * slopes[j][i];
            values[STATES + i] = start[STATES + i] + h * slope;
        }
        if ((*unsolved = solve_dynamics(values)) != SOLVED) return NAN;
        for (int i = 0; i < N_STATES; i++) {
            if (!isfinite(values[DERIVATIVES + i])) return NAN;
            slopes[stage + 1][i] = values[DERIVATIVES + i];
        }
    }
    for (int i = 0; i < N_STATES; i++) {
        double error = 0;
        for (int j = 0; j < 4; j++) error += ERROR_WEIGHTS[j] * slopes[j][i];
        error = fabs(h * error) / (tolerance * (fabs(start[STATES + i]) + VARIABLES[STATES + i].nominal));
        if (error > worst) worst = error;
    }
    return worst;
}

static inline bool do_step(Instance *m, double time, double step) {
    Snapshot *s = &m->now;
    double start[N_VALUES], left = step;
    if (!allowed(m, RUNNING, "stepping")) return false;
    if (!(step > 0)) return fail(m, "the step size must be positive, got %g", step);
    if (fabs(time - s->values[TIME]) > 1e-6 * (step + fabs(time)))
        return fail(m, "the step starts at t = %g s, but the FMU is at %g s", time, s->values[TIME]);
    if (!refresh(m)) return false;
    s->values[TIME] = time;
    for (int n = 0; n < MOST_SUBSTEPS; n++) {
        int unsolved;
        double h = s->substep >= left ? left : left / ceil(left / s->substep);
        memcpy(start, s->values, sizeof start);
        double error = attempt(s->values, start, h, s->tolerance, &unsolved);
        if (error <= 1) {
            if (!check(m, unsolved)) return false;
            s->substep = error < 0.1 ? 2.001 * h : error < 0.7 ? h * 0.9 / cbrt(error) + 1e-3 * h : 1.001 * h;
            if (h == left) return true;
            left -= h;
            continue;
        }
        if (h < 1e-12 * step) {
            if (!check(m, unsolved)) return false;
            break;
        }
        s->substep = h * (error < 100 ? 0.9 / cbrt(error) : 0.2);
        memcpy(s->values, start, sizeof start);
    }
    return fail(m, "the integrator is stuck at t = %g s; if the model is stiff, export it for Model Exchange",
                s->values[TIME]);
}

/* The FMU state */

static bool get_snapshot(Instance *m, void **snapshot) {
    if (!*snapshot && !(*snapshot = malloc(sizeof(Snapshot)))) return fail(m, "out of memory");
    memcpy(*snapshot, &m->now, sizeof(Snapshot));
    return true;
}

static bool copy_snapshot(Instance *m, void *to, const void *from, size_t size) {
    if (!to || !from || size < sizeof(Snapshot)) return fail(m, "this is not a state of this FMU");
    memcpy(to, from, sizeof(Snapshot));
    return true;
}

static bool free_snapshot(void **snapshot) {
    if (snapshot) {
        free(*snapshot);
        *snapshot = NULL;
    }
    return true;
}

static bool read_snapshot(Instance *m, void **snapshot, const void *bytes, size_t size) {
    *snapshot = NULL;
    return get_snapshot(m, snapshot) && copy_snapshot(m, *snapshot, bytes, size);
}
