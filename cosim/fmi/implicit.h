/* Steps for large stiff models, by Kennedy and Carpenter's L-stable method ESDIRK4(3)6L[2]SA.
 *
 * It is a one-step method, so a new input costs no restart. Its Jacobian is kept for as long as Newton's method is seen
 * to converge well, but for no more than 50 steps, as in CVODE. It is found by nudging many states at once, and is
 * decomposed as a sparse matrix without row exchanges: where that goes badly, the step shrinks until the diagonal
 * dominates. */
#pragma once
#include "ode.h"

#define IMPLICIT_ROUNDS 6
#define IMPLICIT_OLDEST 50

/* The table that sparsity.py writes begins with the number of `entries` and of `colours`, and goes on with the arrays
 * in this order. The state `order[r]` has row r, and `place` is the inverse. That row's entries are `start[r]` to
 * `start[r + 1]`, in the order of the rows of their `column`s. `nudged` is an entry's colour, or -1 if it only fills in. */
struct Sparse {
    int64_t entries, colours;
    const int64_t *colour, *order, *place, *diagonal, *start, *column, *nudged;
    double *jacobian, *factors;
};

/* The head of `kept`: whether the Jacobian may be used again, its time, the step of the factors, and its age. */
enum { IMPLICIT_USABLE, IMPLICIT_TIME, IMPLICIT_STEP, IMPLICIT_AGE, IMPLICIT_HEAD };

static const double IMPLICIT_NODES[6] = {0, 1.0 / 2, 83.0 / 250, 31.0 / 50, 17.0 / 20, 1};
static const double IMPLICIT_WEIGHTS[6][6] = {
    {0},
    {0.25, 0.25},
    {8611.0 / 62500, -1743.0 / 31250, 0.25},
    {5012029.0 / 34652500, -654441.0 / 2922500, 174375.0 / 388108, 0.25},
    {15267082809.0 / 155376265600, -71443401.0 / 120774400, 730878875.0 / 902184768, 2285395.0 / 8070912, 0.25},
    {82889.0 / 524892, 0, 15625.0 / 83664, 69875.0 / 102672, -2260.0 / 8211, 0.25}};

static inline struct Sparse implicit_layout(const struct Ode *o) {
    const int64_t n = o->n, entries = o->plan[0], *p = o->plan + 2;
    struct Sparse a = {entries, o->plan[1], p, p + n, p + 2 * n, p + 3 * n, p + 4 * n, p + 5 * n + 1,
                       p + 5 * n + 1 + entries, o->kept + IMPLICIT_HEAD, o->kept + IMPLICIT_HEAD + entries};
    return a;
}

static int implicit_linearise(const struct Ode *o, const struct Sparse *a, struct OdeStep *s) {
    double *nudge = s->slope;
    for (int64_t colour = 0; colour < a->colours; colour++) {
        int status = ODE_UNDEFINED;
        for (int side = 1; side >= -1 && status == ODE_UNDEFINED; side -= 2) {
            for (int64_t i = 0; i < o->n; i++) {
                s->x1[i] = s->x[i] + (a->colour[i] == colour) * side * 1e-7 * ode_size(o, i, s->x[i]);
                nudge[i] = s->x1[i] - s->x[i];
            }
            status = ode_evaluate(o, s->t, s->x1, s->dx1, 0);
        }
        if (status == ODE_FAILED) return status;
        for (int64_t r = 0; r < o->n; r++)
            for (int64_t e = a->start[r], i = a->order[r]; e < a->start[r + 1]; e++)
                if (a->nudged[e] == colour) a->jacobian[e] = status ? 0 : (s->dx1[i] - s->dx[i]) / nudge[a->column[e]];
    }
    o->kept[IMPLICIT_USABLE] = 1;
    o->kept[IMPLICIT_TIME] = s->t;
    o->kept[IMPLICIT_STEP] = 0;
    o->kept[IMPLICIT_AGE] = 1;
    return ODE_FINE;
}

/* Decomposes 1 - h J/4, and keeps the inverse of each pivot. `row` is scratch. Returns 0 if a pivot vanishes. */
static int implicit_factor(const struct Ode *o, const struct Sparse *a, double h, double *row) {
    o->kept[IMPLICIT_STEP] = 0;
    for (int64_t r = 0; r < o->n; r++) {
        for (int64_t e = a->start[r]; e < a->start[r + 1]; e++)
            row[a->column[e]] = (e == a->diagonal[r]) - ODE_DIAGONAL * h * a->jacobian[e];
        for (int64_t e = a->start[r]; e < a->diagonal[r]; e++) {
            int64_t above = a->place[a->column[e]];
            double share = row[a->column[e]] *= a->factors[a->diagonal[above]];
            for (int64_t f = a->diagonal[above] + 1; share != 0 && f < a->start[above + 1]; f++)
                row[a->column[f]] -= share * a->factors[f];
        }
        for (int64_t e = a->start[r]; e < a->start[r + 1]; e++) a->factors[e] = row[a->column[e]];
        if (!isfinite(a->factors[a->diagonal[r]] = 1 / a->factors[a->diagonal[r]])) return 0;
    }
    o->kept[IMPLICIT_STEP] = h;
    return 1;
}

static inline void implicit_solve(const struct Sparse *a, double *b, int64_t n) {
    for (int64_t r = 0; r < n; r++) {
        double value = b[a->order[r]];
        for (int64_t e = a->start[r]; e < a->diagonal[r]; e++) value -= a->factors[e] * b[a->column[e]];
        b[a->order[r]] = value;
    }
    for (int64_t r = n - 1; r >= 0; r--) {
        double value = b[a->order[r]];
        for (int64_t e = a->diagonal[r] + 1; e < a->start[r + 1]; e++) value -= a->factors[e] * b[a->column[e]];
        b[a->order[r]] = value * a->factors[a->diagonal[r]];
    }
}

static inline double implicit_norm(const double *v, const double *weight, int64_t n) {
    double sum = 0;
    for (int64_t i = 0; i < n; i++) sum += v[i] * weight[i] * v[i] * weight[i];
    return sqrt(sum / (double)n);
}

/* Returns by how much a state's derivative changes with the last digits of its value. */
static inline double implicit_rounding(const struct Sparse *a, int64_t i, double value) {
    return 8 * DBL_EPSILON * fabs(a->jacobian[a->diagonal[a->place[i]]] * value);
}

/* Solves x1 = known + h f(x1)/4 for one stage, and leaves f in k. On entry x1 is the stage before, with the slope
 * `before`, so the first round needs no evaluation. `slowest` keeps the worst rate of convergence.
 *
 * A Jacobian that is too stiff makes every correction small, however wrong x1 is. So a small correction proves nothing
 * until it has been seen to change the residual of each state, unless that is small by itself. */
static int implicit_stage(const struct Ode *o, const struct Sparse *a, struct OdeStep *s, int stage, const double *before,
                          double tolerance, double *slowest) {
    const int64_t n = o->n;
    const double gh = ODE_DIAGONAL * s->h, *known = s->order, *weight = s->jacobian;
    double *move = s->slope, *residual = s->k + 5 * n, last = 0;
    double *z = stage >= 2 && stage <= 4 ? s->inner + (stage - 2) * o->indicators : 0;
    for (int round = 0; round <= IMPLICIT_ROUNDS; round++) {
        int status = round ? ode_evaluate(o, s->t + IMPLICIT_NODES[stage] * s->h, s->x1, s->dx1, z) : ODE_FINE;
        if (status) return status;
        int is_proven = round > 0;
        for (int64_t i = 0; i < n; i++) {
            move[i] = known[i] + gh * (round ? s->dx1 : before)[i] - s->x1[i];
            is_proven = is_proven && (fabs(move[i]) * weight[i] < ODE_NEGLIGIBLE * tolerance ||
                                      fabs(move[i]) < gh * implicit_rounding(a, i, s->x1[i]) ||
                                      (round > 1 && fabs(move[i] - residual[i]) > 0.3 * fabs(move[i])));
            residual[i] = move[i];
        }
        implicit_solve(a, move, n);
        for (int64_t i = 0; i < n; i++) s->x1[i] += move[i];
        double size = implicit_norm(move, weight, n) / tolerance, rate = round > 1 ? size / last : 0.5;
        if (round > 1) *slowest = ode_max(*slowest, size > 0.01 ? rate : 0);
        if (is_proven && (size < 0.02 || (rate < 1 && size * rate / (1 - rate) < ODE_NEGLIGIBLE))) {
            for (int64_t i = 0; i < n; i++) s->k[(stage - 1) * n + i] = (s->x1[i] - known[i]) / gh;
            return ODE_FINE;
        }
        if (round > 1 && size >= 0.02 && !(size * pow(rate, IMPLICIT_ROUNDS - round + 1) < ODE_NEGLIGIBLE * (1 - rate))) break;
        last = size;
    }
    return ODE_UNDEFINED;
}

/* Fills `out` with h times a sum over the first `count` slopes. */
static inline void implicit_sum(const struct Ode *o, const struct OdeStep *s, const double *weights, int count, double h,
                                double *out) {
    for (int64_t i = 0; i < o->n; i++) out[i] = h * weights[0] * s->dx[i];
    for (int j = 1; j < count; j++)
        for (int64_t i = 0; i < o->n; i++) out[i] += h * weights[j] * s->k[(j - 1) * o->n + i];
}

static int implicit_stages(const struct Ode *o, const struct Sparse *a, struct OdeStep *s, double tolerance) {
    const double stretch = s->h / ode_max(o->kept[IMPLICIT_STEP], DBL_MIN);
    double slowest = 0;
    if ((stretch < 0.9 || stretch > 1.1) && !implicit_factor(o, a, s->h, s->slope)) return ODE_UNDEFINED;
    for (int64_t i = 0; i < o->n; i++) s->x1[i] = s->x[i];
    for (int stage = 1; stage < 6; stage++) {
        implicit_sum(o, s, IMPLICIT_WEIGHTS[stage], stage, s->h, s->order);
        for (int64_t i = 0; i < o->n; i++) s->order[i] += s->x[i];
        int status = implicit_stage(o, a, s, stage, stage > 1 ? s->k + (stage - 2) * o->n : s->dx, tolerance, &slowest);
        if (status) return status;
    }
    if (slowest > 0.25) o->kept[IMPLICIT_USABLE] = 0;
    return ODE_FINE;
}

static inline int implicit_is_usable(const struct Ode *o) {
    return o->kept[IMPLICIT_USABLE] && o->kept[IMPLICIT_AGE]++ <= IMPLICIT_OLDEST;
}

static int implicit_step(const struct Ode *o, struct OdeStep *s, double tolerance) {
    static const double errors[6] = {82889.0 / 524892 - 4586570599.0 / 29645900160, 0,
                                     15625.0 / 83664 - 178811875.0 / 945068544, 69875.0 / 102672 - 814220225.0 / 1159782912,
                                     -2260.0 / 8211 + 3700637.0 / 11593932, 0.25 - 61727.0 / 225920};
    const struct Sparse a = implicit_layout(o);
    const double *last_slope = s->k + 4 * o->n;
    double *weight = s->jacobian;
    for (int64_t i = 0; i < o->n; i++) weight[i] = 1 / ode_size(o, i, s->x[i]);
    int fresh = o->kept[IMPLICIT_AGE] > 0 && o->kept[IMPLICIT_TIME] == s->t;
    int status = fresh || implicit_is_usable(o) ? implicit_stages(o, &a, s, tolerance) : ODE_UNDEFINED;
    if (status == ODE_UNDEFINED && !fresh && !(status = implicit_linearise(o, &a, s)))
        status = implicit_stages(o, &a, s, tolerance);
    if (status || (status = ode_evaluate(o, s->t + s->h, s->x1, s->dx1, s->z1))) return status;
    implicit_sum(o, s, errors, 6, s->h, s->defect);
    for (int64_t i = 0; i < o->n; i++) s->defect[i] += s->h * (s->dx1[i] - last_slope[i]);
    s->error = 0;
    s->nodes = IMPLICIT_NODES + 2;
    s->stiffness = INFINITY; /* a large model that has been stiff once stays with this method */
    return ODE_FINE;
}

/* A step for a model that is nearly at rest: a linearly implicit Euler step, which one evaluation on the way corrects
 * to the second order. That correction counts as error, and so does the Euler step's defect at the end. */
static int implicit_cheap(const struct Ode *o, struct OdeStep *s) {
    static const double nodes[3] = {0.4871, 0.4871, 0.4871};
    const struct Sparse a = implicit_layout(o);
    const double h = s->h / ODE_DIAGONAL;
    double *move = s->k, *bend = s->k + o->n, *correction = s->k + 2 * o->n;
    int status;
    if (!implicit_is_usable(o)) return ODE_UNDEFINED;
    if (fabs(o->kept[IMPLICIT_STEP] - h) > 1e-6 * h && !implicit_factor(o, &a, h, s->slope)) return ODE_UNDEFINED;
    for (int64_t i = 0; i < o->n; i++) move[i] = s->h * s->dx[i];
    implicit_solve(&a, move, o->n);
    for (int64_t i = 0; i < o->n; i++) s->x1[i] = s->x[i] + nodes[0] * move[i];
    if ((status = ode_evaluate(o, s->t + nodes[0] * s->h, s->x1, s->dx1, s->inner))) return status;
    for (int64_t i = o->indicators; i < 3 * o->indicators; i++) s->inner[i] = s->inner[i - o->indicators];
    for (int64_t i = 0; i < o->n; i++) {
        bend[i] = s->h * (s->dx1[i] - s->dx[i]) / (2 * nodes[0]);
        correction[i] = s->h * s->dx[i] + 2 * bend[i] - move[i];
    }
    implicit_solve(&a, bend, o->n);
    for (int64_t i = 0; i < o->n; i++) correction[i] -= bend[i];
    implicit_solve(&a, correction, o->n);
    for (int64_t i = 0; i < o->n; i++) s->x1[i] = s->x[i] + move[i] + correction[i];
    if ((status = ode_evaluate(o, s->t + s->h, s->x1, s->dx1, s->z1))) return status;
    s->nodes = nodes;
    s->error = 0;
    for (int64_t i = 0; i < o->n; i++) {
        ode_count_error(o, s, i, 4 * correction[i]);
        s->defect[i] = 4 * (s->h * s->dx1[i] - move[i] - correction[i]);
    }
    return ODE_FINE;
}

/* Evaluates the model at s->h inside the step that was `taken`, on the cubic through its start and three stages. */
static int implicit_between(const struct Ode *o, struct OdeStep *s) {
    static const int through[4] = {0, 2, 3, 5};
    double weights[6] = {0};
    for (int p = 1; p < 4; p++) {
        double share = 1;
        for (int q = 0; q < 4; q++)
            if (q != p)
                share *= (s->h / s->taken - IMPLICIT_NODES[through[q]]) / (IMPLICIT_NODES[through[p]] - IMPLICIT_NODES[through[q]]);
        for (int j = 0; j < 6; j++) weights[j] += share * IMPLICIT_WEIGHTS[through[p]][j];
    }
    implicit_sum(o, s, weights, 6, s->taken, s->x1);
    for (int64_t i = 0; i < o->n; i++) s->x1[i] += s->x[i];
    return ode_evaluate(o, s->t + s->h, s->x1, s->dx1, s->z1);
}
