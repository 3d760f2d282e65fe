/* What fmi2.c and fmi3.c ask of a generated model: its values, and its steps. */
#pragma once
#include "events.h"

#define MOST_SUBSTEPS 20000000
#define STUCK "the integrator is stuck at t = %g s: a state runs away, or a derivative jumps to and fro"

static bool reset(Instance *m) {
    Snapshot *s = memset(&m->now, 0, sizeof m->now);
    for (int i = 0; i < N_VALUES; i++) {
        s->values[i] = VARIABLES[i].start;
        s->limits[LOW * N_VALUES + i] = -DBL_MAX;
        s->limits[HIGH * N_VALUES + i] = DBL_MAX;
        s->limits[NOMINAL * N_VALUES + i] = 1;
    }
    s->values[INITIAL] = 1;
    s->solver.tolerance = DEFAULT_TOLERANCE;
    s->mode = INSTANTIATED;
    s->stale = s->stale_parameters = true;
    return restored(m);
}

static bool restored(Instance *m) { return m->scratch.unsolved = SOLVED, true; }
static inline double present_time(const Instance *m) { return m->now.values[TIME]; }

static void set_up(Instance *m, bool has_tolerance, double tolerance, double start_time) {
    if (has_tolerance && tolerance > 0) m->now.solver.tolerance = ode_max(tolerance, 1e-13);
    m->now.values[TIME] = start_time;
    m->now.stale = true;
}

/* Recomputes the values, if anything was set since. In Co-Simulation a new input is an event. */
static inline bool refresh(Instance *m) {
    Snapshot *s = &m->now;
    if (!s->stale || s->mode == FAILED) return true;
    if (s->mode <= INITIALISING) return run_start(m);
    if (!m->exchange) return run_event(m);
    if (s->stale_parameters) update_parameters(m);
    for (int i = 0; i < N_TORN; i++) s->values[TORN[i]] = s->accepted[i];
    solve(m, N_STATES == 0);
    compute_indicators(s->values, s->indicators);
    s->stale = false;
    return true;
}

static bool end_initialisation(Instance *m) {
    Snapshot *s = &m->now;
    if (!allowed(m, INITIALISING, "leaving initialisation") || !refresh(m) || !accept(m)) return false;
    compute_reinits(s->values, 0);
    remember(s);
    s->values[INITIAL] = 0;
    s->mode = RUNNING;
    s->solver.after_event = 1;
    return run_event(m);
}

static inline bool get_value(Instance *m, unsigned r, Type type, double *out) {
    if (r >= N_VALUES && r < N_VALUES + N_INDICATORS) return *out = m->now.indicators[r - N_VALUES], true;
    if (r >= N_VALUES || VARIABLES[r].type != type) return fail(m, "there is no value reference %u of this type", r);
    return *out = m->now.values[r], true;
}

static inline bool may_get(Instance *m) { return m->now.mode == INSTANTIATED || refresh(m); }
static inline bool may_set(Instance *m) { return allowed(m, INSTANTIATED | INITIALISING | RUNNING, "setting a value"); }

static inline bool set_value(Instance *m, unsigned r, Type type, double value) {
    if (r >= N_VALUES || VARIABLES[r].type != type) return fail(m, "there is no value reference %u of this type", r);
    Kind kind = VARIABLES[r].kind;
    if (kind != INPUT && kind != PARAMETER && !(kind == EXACT_START && m->now.mode != RUNNING))
        return fail(m, "%s cannot be set", VARIABLES[r].label);
    if (m->now.values[r] == value) return true;
    m->now.values[r] = value;
    m->now.stale = true;
    m->now.stale_parameters |= kind == PARAMETER;
    return true;
}

/* Model Exchange */

static bool set_time(Instance *m, double time) {
    m->now.stale |= m->now.values[TIME] != time;
    m->now.values[TIME] = time;
    return true;
}

static bool right_count(Instance *m, size_t count, size_t right) {
    return count == right || fail(m, "this FMU has %d states and %d event indicators", N_STATES, N_INDICATORS);
}

static bool set_states(Instance *m, const double *states, size_t count) {
    if (!allowed(m, RUNNING, "setting the states") || !right_count(m, count, N_STATES)) return false;
    for (int i = 0; i < N_STATES; i++) m->now.values[STATES + i] = states[i];
    m->now.stale = true;
    return true;
}

static bool get_states(Instance *m, const double *from, double *out, size_t count) {
    if (!right_count(m, count, N_STATES) || !refresh(m)) return false;
    for (int i = 0; i < N_STATES; i++) out[i] = from[i];
    return true;
}

/* Whether the point lies inside the model's domain. If not, the solver is asked for a smaller step. */
static bool is_defined(const Instance *m) {
    double total = 0;
    for (int i = 0; i < N_STATES; i++) total += m->now.values[DERIVATIVES + i];
    return m->scratch.unsolved == SOLVED && isfinite(total);
}

static bool get_indicators(Instance *m, double *out, size_t count) {
    if (!right_count(m, count, N_INDICATORS) || !refresh(m)) return false;
    for (int i = 0; i < N_INDICATORS; i++) {
        /* An importer may stop right on a zero, where the relation has not turned yet, and never ask again. So an exact
         * zero stays on the side that the indicator had at the last event. */
        double z = m->now.indicators[i];
        out[i] = !isfinite(z) ? 1 : z != 0 ? z : m->now.sides[i] > 0 ? 1e-100 : -1e-100;
    }
    return true;
}

static bool enter_event(Instance *m) {
    if (!allowed(m, RUNNING, "event mode") || !refresh(m)) return false;
    remember(&m->now);
    return true;
}

/* Asks for an event if the importer has missed one, as it may where an indicator starts at zero. */
static bool complete_step(Instance *m, bool *event) { return refresh(m) && ((*event = changed_relations(m)) || accept(m)); }

/* Co-Simulation */

static int evaluate(void *model, double t, const double *x, double *dx, double *z) {
    Instance *m = model;
    double *v = m->now.values;
    for (int i = 0; i < N_TORN && t < v[TIME]; i++) v[TORN[i]] = m->now.accepted[i]; /* a step is tried anew */
    v[TIME] = t;
    for (int i = 0; i < N_STATES; i++) v[STATES + i] = x[i];
    solve(m, N_STATES == 0);
    for (int i = 0; i < N_STATES; i++) dx[i] = v[DERIVATIVES + i];
    if (z) compute_indicators(v, z);
    return m->scratch.unsolved == SOLVED ? ODE_FINE : ODE_UNDEFINED;
}

/* CasADi's Jacobian takes the loops' unknowns as free. Here they are eliminated, from the last one up. */
static int linearise(void *model, double *out) {
    enum { WIDTH = N_ROWS + 1 };
    Instance *m = model;
    double *a = memset(m->scratch.matrix, 0, sizeof m->scratch.matrix), total = 0;
    compute_jacobian(m->now.values, m->scratch.entries);
    for (int k = 0; k < N_JACOBIAN; k++) a[JACOBIAN[k]] = m->scratch.entries[k];
    for (int row = N_ROWS - 1; row >= N_STATES; row--) {
        int pivot = row, column = row + 1;
        for (int i = N_STATES; i < row; i++)
            if (fabs(a[i * WIDTH + column]) > fabs(a[pivot * WIDTH + column])) pivot = i;
        for (int j = 0; j <= column; j++) {
            double kept = a[row * WIDTH + j];
            a[row * WIDTH + j] = a[pivot * WIDTH + j];
            a[pivot * WIDTH + j] = kept;
        }
        for (int i = 0; i < row; i++) {
            double share = a[i * WIDTH + column] / a[row * WIDTH + column];
            for (int j = 0; j < column && share != 0; j++) a[i * WIDTH + j] -= share * a[row * WIDTH + j];
        }
    }
    for (int i = 0; i < N_STATES; i++)
        for (int j = 0; j <= N_STATES; j++) total += out[i * (N_STATES + 1) + j] = a[i * WIDTH + j];
    return isfinite(total);
}

/* If events pile up, relations that Modelica gives none are no longer held. If they still do, the model chatters. */
static bool step_event(Instance *m, double step, int *count) {
    Snapshot *s = &m->now;
    bool chatters = solver_chatters(&s->solver, s->values[TIME], step);
    if (chatters && s->values[LOOSE])
        return fail(m, "the model chatters at t = %g s: events follow each other with no time between. Add hysteresis",
                    s->values[TIME]);
    if (chatters || ++*count > 1000) s->values[LOOSE] = 1, s->solver.quick_events *= !chatters;
    remember(s);
    return run_event(m);
}

static inline bool do_step(Instance *m, double time, double step) {
    Snapshot *s = &m->now;
    double *v = s->values, *x = m->scratch.x, *dx = m->scratch.dx;
    const struct Ode ode = {N_STATES, N_INDICATORS, m, evaluate, N_PLAN ? 0 : linearise,
                            s->limits + NOMINAL * N_VALUES + STATES, s->history, m->scratch.ode, N_PLAN ? PLAN : 0, s->kept};
    const double end = time + step, close = 1e-12 * step + 8 * DBL_EPSILON * fabs(end);
    if (!allowed(m, RUNNING, "stepping")) return false;
    if (!(step > 0)) return fail(m, "the step size must be positive, got %g", step);
    if (fabs(time - v[TIME]) > 1e-6 * (step + fabs(time)))
        return fail(m, "the step starts at t = %g s, but the FMU is at %g s", time, v[TIME]);
    s->stale |= v[LOOSE] != 0;
    v[LOOSE] = 0;
    if (!refresh(m)) return false;
    for (int n = 0, events = 0; n < MOST_SUBSTEPS; n++) {
        double t = v[TIME], near = ode_min(close, 4e-14 * fabs(end));
        if (s->ended || (t >= end - near && s->next_time > end + near)) return true;
        double until = s->next_time <= end + near ? s->next_time : end;
        for (int i = 0; i < N_STATES; i++) x[i] = v[STATES + i], dx[i] = v[DERIVATIVES + i];
        int outcome = until > t ? solver_step(&ode, &s->solver, &t, x, dx, s->indicators, until, step) : ODE_FINE;
        if (outcome && outcome != ODE_CROSSED) return accept(m) && fail(m, STUCK, v[TIME]);
        v[TIME] = t;
        if (!(outcome || t >= s->next_time ? step_event(m, step, &events) : accept(m))) return false;
        remember(s);
    }
    return fail(m, STUCK, v[TIME]);
}
