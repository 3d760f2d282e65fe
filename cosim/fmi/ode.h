/* What the methods of integrator.h and implicit.h share: the model, one step, and how errors are counted. */
#pragma once

#include <float.h>
#include <math.h>
#include <stdint.h>

/* What `evaluate` returns, and then what `solver_step` does. */
enum { ODE_FINE, ODE_UNDEFINED, ODE_FAILED, ODE_CROSSED, ODE_STUCK };

#define ODE_HISTORY(n, indicators) (2 * (n) + 2 * (indicators) + 1)
#define ODE_WORK(n, indicators, sparse) (18 * (n) + ((sparse) ? 0 : 3 * (n) * (n)) + 6 * (indicators) + 1)

#define ODE_DIAGONAL 0.25  /* both stiff methods solve with the matrix 1 - h J/4 */
#define ODE_NEGLIGIBLE 0.1 /* as a share of the tolerance */

/* What lasts from step to step, beside `history`. All zero at first, but for the tolerance. */
typedef struct {
    double tolerance, h, stiff, stiff_steps, wait, short_steps, after_event, last_event, quick_events;
} Solver;

/* `evaluate` gives the derivatives and the event indicators. `jacobian` may be null; it gives, row by row, the
 * derivatives with respect to the states and then time at the point evaluated last, and returns 0 if it cannot.
 * A large model has a `plan` and `kept` for implicit.h instead. `evaluate` must take a null z. */
struct Ode {
    int64_t n, indicators;
    void *model;
    int (*evaluate)(void *model, double t, const double *x, double *dx, double *z);
    int (*jacobian)(void *model, double *matrix);
    const double *nominal;
    double *history, *work;
    const int64_t *plan;
    double *kept;
};

/* One step from (t, x, dx, z) to (x1, dx1, z1). `inner` holds the indicators at the three `nodes` on the way.
 * A stiff method leaves a `defect`, from which its error is found with the four vectors of `spare`. */
struct OdeStep {
    double t, h, error, stiffness;
    int64_t worst;
    const double *x, *dx, *z, *nodes;
    double *x1, *dx1, *z1, *k, *slope, *order, *defect, *spare, *inner, *jacobian, *factors;
    double taken; /* the length of an implicit step inside which an event is being looked for, or 0 */
};

#if defined(__GNUC__)
#define ODE_HOT static inline __attribute__((always_inline))
#else
#define ODE_HOT static inline
#endif

static inline double ode_max(double a, double b) { return a > b ? a : b; }
static inline double ode_min(double a, double b) { return a < b ? a : b; }
static inline int ode_side(double z) { return (z > 0) - (z < 0); }

/* The size against which a state's error counts: the state itself, down to a millionth of the most that it has been.
 * The second part of `history` raises that floor for a state that turns out to be rounding noise.
 * In a large model some flow is always passing through zero, so its floor is a thousandth of the nominal value. */
ODE_HOT double ode_size(const struct Ode *o, int64_t i, double value) {
    if (o->plan) return fabs(value) + (1e-3 + o->history[o->n + i]) * o->nominal[i];
    return fabs(value) + 1e-6 * ode_min(o->history[i], o->nominal[i]) + (1e-12 + o->history[o->n + i]) * o->nominal[i];
}

ODE_HOT void ode_count_error(const struct Ode *o, struct OdeStep *s, int64_t i, double error) {
    error = fabs(error) / ode_size(o, i, ode_max(fabs(s->x[i]), fabs(s->x1[i])));
    s->worst = error > s->error ? i : s->worst;
    s->error = ode_max(error, s->error);
}

/* Returns the largest share of a state's size in a vector. */
static inline double ode_share(const struct Ode *o, const struct OdeStep *s, const double *v) {
    double most = 0;
    for (int64_t i = 0; i < o->n; i++) most = ode_max(most, fabs(v[i]) / ode_size(o, i, ode_max(fabs(s->x[i]), fabs(s->x1[i]))));
    return most;
}

ODE_HOT int ode_evaluate(const struct Ode *o, double t, const double *x, double *dx, double *z) {
    int status = o->evaluate(o->model, t, x, dx, z);
    double total = 0;
    for (int64_t i = 0; i < o->n; i++) total += dx[i];
    return status ? status : isfinite(total) ? ODE_FINE : ODE_UNDEFINED;
}
