/* An integrator with error control and state events, for exported FMUs and for Model Exchange. It allocates nothing.
 *
 * It takes Dormand-Prince 5(4) steps, and changes to the Rosenbrock method RODAS 4(3) while stability limits those.
 * A large model changes to the method of implicit.h instead.
 * Where one step covers a whole communication interval with ease, a third-order method does it at half the cost. */
#pragma once

#include "implicit.h"

/* As a share of the communication step. One wild trial can occupy an FMU's nonlinear solver longer than the run. */
#define ODE_FIRST_STEP 1e-4
#define ODE_MOST_PROBES 12

/* Decomposes a square matrix in place, with row exchanges. Returns 0 if it is singular. */
static inline int ode_factor(double *a, double *order, int64_t n) {
    for (int64_t j = 0; j < n; j++) {
        int64_t pivot = j;
        for (int64_t i = j + 1; i < n; i++)
            if (fabs(a[i * n + j]) > fabs(a[pivot * n + j])) pivot = i;
        order[j] = (double)pivot;
        if (a[pivot * n + j] == 0 || !isfinite(a[pivot * n + j])) return 0;
        for (int64_t c = 0; c < n && pivot != j; c++) {
            double kept = a[j * n + c];
            a[j * n + c] = a[pivot * n + c];
            a[pivot * n + c] = kept;
        }
        for (int64_t i = j + 1; i < n; i++) {
            double share = a[i * n + j] /= a[j * n + j];
            for (int64_t c = j + 1; c < n && share != 0; c++) a[i * n + c] -= share * a[j * n + c];
        }
    }
    return 1;
}

static inline void ode_solve(const double *a, const double *order, double *b, int64_t n) {
    for (int64_t i = 0; i < n; i++) {
        double value = b[(int64_t)order[i]];
        b[(int64_t)order[i]] = b[i];
        for (int64_t c = 0; c < i; c++) value -= a[i * n + c] * b[c];
        b[i] = value;
    }
    for (int64_t i = n - 1; i >= 0; i--) {
        for (int64_t c = i + 1; c < n; c++) b[i] -= a[i * n + c] * b[c];
        b[i] /= a[i * n + i];
    }
}

/* Kutta's three-stage family. The nodes are no simple fractions, so that no round frequency hides between them.
 * Two estimates of the third derivative give the error, since each alone has a blind spot. */
ODE_HOT int ode_cheap(const struct Ode *o, struct OdeStep *s) {
    static const double nodes[3] = {0.4871, 0.7593, 0.7593};
    const double c2 = 0.4871, c3 = 0.7593, a32 = c3 * (c3 - c2) / (c2 * (2 - 3 * c2)), h = s->h;
    const double b2 = (3 * c3 - 2) / (6 * c2 * (c3 - c2)), b3 = (2 - 3 * c2) / (6 * c3 * (c3 - c2));
    const int64_t n = o->n;
    const double *k1 = s->dx;
    double *k2 = s->k, *k3 = s->k + n;
    int status;
    for (int64_t i = 0; i < n; i++) s->x1[i] = s->x[i] + h * c2 * k1[i];
    if ((status = ode_evaluate(o, s->t + c2 * h, s->x1, k2, s->inner))) return status;
    for (int64_t i = 0; i < n; i++) s->x1[i] = s->x[i] + h * ((c3 - a32) * k1[i] + a32 * k2[i]);
    if ((status = ode_evaluate(o, s->t + c3 * h, s->x1, k3, s->inner + o->indicators))) return status;
    for (int64_t i = 0; i < n; i++) s->x1[i] = s->x[i] + h * (k1[i] + b2 * (k2[i] - k1[i]) + b3 * (k3[i] - k1[i]));
    if ((status = ode_evaluate(o, s->t + h, s->x1, s->dx1, s->z1))) return status;
    for (int64_t i = 0; i < o->indicators; i++) s->inner[2 * o->indicators + i] = s->inner[o->indicators + i];
    s->nodes = nodes;
    s->error = 0;
    for (int64_t i = 0; i < n; i++) {
        double early = k3[i] - k1[i] - c3 / c2 * (k2[i] - k1[i]), late = s->dx1[i] - k1[i] - (k3[i] - k1[i]) * (1 / c3);
        ode_count_error(o, s, i, h * ode_max(fabs(early) * (1.0 / 18), fabs(late) * (1.0 / 6)));
    }
    return ODE_FINE;
}

static int ode_dormand_prince(const struct Ode *o, struct OdeStep *s) {
    static const double c[6] = {1.0 / 5, 3.0 / 10, 4.0 / 5, 8.0 / 9, 1, 1};
    static const double a[6][6] = {
        {1.0 / 5},
        {3.0 / 40, 9.0 / 40},
        {44.0 / 45, -56.0 / 15, 32.0 / 9},
        {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
        {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
        {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84}};
    static const double e[6] = {0, -71.0 / 16695, 71.0 / 1920, -17253.0 / 339200, 22.0 / 525, -1.0 / 40};
    const int64_t n = o->n;
    double moved = 0, turned = 0;
    for (int stage = 0; stage < 6; stage++) {
        double *x = stage == 4 ? s->slope : s->x1;
        double *z = stage >= 1 && stage <= 3 ? s->inner + (stage - 1) * o->indicators : s->z1;
        for (int64_t i = 0; i < n; i++) {
            double slope = c[stage] * s->dx[i];
            for (int j = 1; j <= stage; j++) slope += a[stage][j] * (s->k[(j - 1) * n + i] - s->dx[i]);
            x[i] = s->x[i] + s->h * slope;
        }
        int status = ode_evaluate(o, s->t + c[stage] * s->h, x, s->k + stage * n, z);
        if (status) return status;
    }
    s->nodes = c + 1;
    s->error = 0;
    for (int64_t i = 0; i < n; i++) {
        double error = 0, size = ode_size(o, i, s->x1[i]);
        double apart = (s->x1[i] - s->slope[i]) / size, across = (s->k[5 * n + i] - s->k[4 * n + i]) / size;
        for (int j = 1; j < 6; j++) error += e[j] * (s->k[j * n + i] - s->dx[i]);
        ode_count_error(o, s, i, 2 * s->h * error);
        s->dx1[i] = s->k[5 * n + i];
        moved += apart * apart;
        turned += across * across;
    }
    s->stiffness = moved > 0 ? s->h * sqrt(turned / moved) : 0;
    return ODE_FINE;
}

/* Fills `jacobian` at the step's start. Without the model's own, it takes differences towards a side that is defined. */
static int ode_linearise(const struct Ode *o, struct OdeStep *s) {
    const int64_t n = o->n;
    if (o->jacobian) {
        int status = ode_evaluate(o, s->t, s->x, s->dx1, s->z1);
        if (status || o->jacobian(o->model, s->jacobian)) return status;
    }
    for (int64_t j = 0; j <= n; j++) {
        double at = j < n ? s->x[j] : s->t;
        double size = j < n ? ode_max(ode_size(o, j, at), ode_min(o->history[j], o->nominal[j]) * 1e-3) : s->h;
        double nudge = (at + ode_max(1e-8 * (j < n && !o->history[j] ? o->nominal[j] : size), 1e-13 * fabs(at))) - at;
        int status = ODE_UNDEFINED;
        for (int side = 0; side < 2 && status == ODE_UNDEFINED; side++) {
            if (side) nudge = -nudge;
            for (int64_t i = 0; i < n; i++) s->x1[i] = s->x[i] + (i == j) * nudge;
            status = ode_evaluate(o, s->t + (j == n) * nudge, s->x1, s->dx1, s->z1);
        }
        if (status == ODE_FAILED) return status;
        for (int64_t i = 0; i < n; i++) s->jacobian[i * (n + 1) + j] = status ? 0 : (s->dx1[i] - s->dx[i]) / nudge;
    }
    return ODE_FINE;
}

/* Decomposes 4/h - J. Returns 0 if that is singular. */
static inline int ode_factor_step(const struct Ode *o, const struct OdeStep *s) {
    const int64_t n = o->n;
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j < n; j++) s->factors[i * n + j] = (i == j) / (ODE_DIAGONAL * s->h) - s->jacobian[i * (n + 1) + j];
    return ode_factor(s->factors, s->order, n);
}

/* The coefficients are Hairer and Wanner's. */
static int ode_rosenbrock(const struct Ode *o, struct OdeStep *s) {
    static const double c[6] = {0, 0.386, 0.21, 0.63, 1, 1}, d[6] = {0.25, -0.1043, 0.1035, -0.0362, 0, 0};
    static const double a[7][6] = {
        {0},
        {1.544},
        {0.9466785280815826, 0.2557011698983284},
        {3.314825187068521, 2.896124015972201, 0.9986419139977817},
        {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950},
        {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1},
        {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1, 1}};
    static const double b[6][5] = {
        {0},
        {-5.6688},
        {-2.430093356833875, -0.2063599157091915},
        {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
        {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160},
        {8.083246795922522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054}};
    const int64_t n = o->n;
    s->stiffness = 0;
    for (int64_t i = 0; i < n; i++) {
        s->stiffness = ode_max(s->stiffness, s->h * fabs(s->jacobian[i * (n + 1) + i]));
        for (int64_t j = 0; j < n; j++) {
            double slope = s->jacobian[i * (n + 1) + j];
            if (slope != 0) s->stiffness = ode_max(s->stiffness, s->h * sqrt(fabs(slope * s->jacobian[j * (n + 1) + i])));
        }
    }
    if (!ode_factor_step(o, s)) return ODE_UNDEFINED;
    for (int stage = 0; stage < 7; stage++) {
        double *k = s->k + stage * n, *z = stage >= 1 && stage <= 3 ? s->inner + (stage - 1) * o->indicators : s->z1;
        for (int64_t i = 0; i < n; i++) {
            double move = 0;
            for (int j = 0; j < stage; j++) move += a[stage][j] * s->k[j * n + i];
            s->x1[i] = s->x[i] + move;
        }
        int status = stage ? ode_evaluate(o, s->t + (stage < 6 ? c[stage] : 1) * s->h, s->x1, s->dx1, z) : ODE_FINE;
        if (status) return status;
        if (stage == 6) break;
        for (int64_t i = 0; i < n; i++) {
            k[i] = (stage ? s->dx1[i] : s->dx[i]) + s->h * d[stage] * s->jacobian[i * (n + 1) + n];
            for (int j = 0; j < stage; j++) k[i] += b[stage][j] / s->h * s->k[j * n + i];
            s->defect[i] = ODE_DIAGONAL * s->h * k[i];
        }
        ode_solve(s->factors, s->order, k, n);
    }
    s->nodes = c + 1;
    s->error = 0;
    return ODE_FINE;
}

static inline int ode_attempt(const struct Ode *o, const Solver *solver, struct OdeStep *s, double h) {
    s->h = h;
    if (!solver->stiff) return ode_dormand_prince(o, s);
    if (!o->plan) return ode_rosenbrock(o, s);
    return s->taken ? implicit_between(o, s) : implicit_step(o, s, solver->tolerance);
}

/* Solves (1 - h J/4) move = defect with the factors at hand: what dies away at once is no error. */
static inline void ode_damp(const struct Ode *o, const struct OdeStep *s, const double *defect, double *move) {
    for (int64_t i = 0; i < o->n; i++) move[i] = o->plan ? defect[i] : defect[i] / (ODE_DIAGONAL * s->h);
    if (o->plan) {
        const struct Sparse a = implicit_layout(o);
        implicit_solve(&a, move, o->n);
    } else {
        ode_solve(s->factors, s->order, move, o->n);
    }
}

/* Replaces the factors by those of the Jacobian at the step's end. A small model keeps that of the start for a retry. */
static int ode_factor_at_end(const struct Ode *o, const struct OdeStep *s, double h) {
    struct OdeStep end = *s;
    end.t = s->t + s->h, end.x = s->x1, end.dx = s->dx1, end.x1 = s->spare, end.dx1 = s->spare + o->n, end.z1 = 0;
    if (!o->plan) {
        end.jacobian = s->factors + o->n * o->n;
        int status = ode_linearise(o, &end);
        return status ? status : ode_factor_step(o, &end) ? ODE_FINE : ODE_UNDEFINED;
    }
    const struct Sparse a = implicit_layout(o);
    int status = implicit_linearise(o, &a, &end);
    o->kept[IMPLICIT_TIME] = -DBL_MAX; /* an event may come before the next step */
    return status ? status : implicit_factor(o, &a, h, s->slope) ? ODE_FINE : ODE_UNDEFINED;
}

/* Adds a stiff step's defect to its error, damped as the model damps it at the step's end. The factors, which are for
 * the step length `h`, may be from a time when the model was far stiffer. They would then hide any error, and hold the
 * states still. So the model itself is probed along the damped defect, and what it does not undo is damped again, until
 * the rest is negligible. If that goes slowly, a new Jacobian decides. */
static int ode_count_defect(const struct Ode *o, struct OdeStep *s, double h, double tolerance) {
    const int64_t n = o->n, most = (int64_t)ode_min((double)(o->plan ? o->plan[1] : n), ODE_MOST_PROBES);
    double *x = s->spare, *dx = x + n, *rest = dx + n, *error = rest + n, *move = s->slope, last = INFINITY;
    int status = ODE_FINE, probes = 0;
    for (int64_t i = 0; i < n; i++) rest[i] = s->defect[i], error[i] = 0;
    for (;; probes++) {
        ode_damp(o, s, rest, move);
        for (int64_t i = 0; i < n; i++) error[i] += move[i], rest[i] -= move[i];
        const double unproven = ode_share(o, s, rest), nudge = 1e-7 / ode_share(o, s, move);
        if (unproven <= ODE_NEGLIGIBLE * tolerance || (!probes && ode_share(o, s, error) > tolerance)) break;
        for (int64_t i = 0; i < n; i++) x[i] = s->x1[i] + nudge * move[i];
        status = probes < most && (probes < 2 || unproven < 0.7 * last) ? ode_evaluate(o, s->t + s->h, x, dx, 0) : ODE_UNDEFINED;
        if (status) break;
        for (int64_t i = 0; i < n; i++) rest[i] += ODE_DIAGONAL * h * (dx[i] - s->dx1[i]) / nudge;
        last = unproven;
    }
    const int has_left_the_end = probes || status;
    if (status == ODE_UNDEFINED && !(status = ode_factor_at_end(o, s, h))) ode_damp(o, s, s->defect, error);
    if (status) return status;
    for (int64_t i = 0; i < n; i++) ode_count_error(o, s, i, error[i]);
    return has_left_the_end ? ode_evaluate(o, s->t + s->h, s->x1, s->dx1, s->z1) : ODE_FINE;
}

static inline int ode_attempt_with_error(const struct Ode *o, const Solver *solver, struct OdeStep *s, double h) {
    int status = ode_attempt(o, solver, s, h);
    return status || !solver->stiff ? status : ode_count_defect(o, s, o->plan ? o->kept[IMPLICIT_STEP] : h, solver->tolerance);
}

ODE_HOT int ode_crossed(const struct Ode *o, const double *before, const double *after) {
    int crossed = 0;
    for (int64_t i = 0; i < o->indicators; i++)
        crossed |= ode_side(before[i]) != ode_side(after[i]) && !isnan(before[i]) && !isnan(after[i]);
    return crossed;
}

/* Tells whether every indicator runs so straight that it cannot have crossed zero and come back. With `learn`, the
 * step is already tiny, and so a bend that is left is noise or a jump. It is not minded from then on. */
ODE_HOT int ode_resolved(const struct Ode *o, const Solver *solver, const struct OdeStep *s, int learn) {
    double *peak = o->history + 2 * o->n, *noise = peak + o->indicators;
    int resolved = 1;
    for (int64_t i = 0; i < o->indicators; i++) {
        double first = s->z[i], rise = s->z1[i] - first, nearest = ode_min(fabs(first), fabs(s->z1[i])), bend = 0;
        for (int j = 0; j < 3; j++) {
            double z = s->inner[j * o->indicators + i];
            bend = ode_max(fabs(z - first - s->nodes[j] * rise), bend);
            nearest = ode_min(fabs(z), nearest);
        }
        if (!(bend > 0.25 * nearest)) continue;
        if (fabs(first) <= 1e-6 * (bend + fabs(rise)) && (solver->after_event || first == 0)) continue;
        if (ode_side(first) != ode_side(s->z1[i]) && bend <= 0.1 * fabs(rise)) continue;
        if (bend <= noise[i] + 1e-9 * peak[i]) continue;
        if (learn) noise[i] = 4 * bend;
        resolved = learn;
    }
    return resolved;
}

/* Shortens the step until it ends just past the first crossing, by the Illinois method. */
static int ode_locate(const struct Ode *o, const Solver *solver, struct OdeStep *s, double interval) {
    const int64_t m = o->indicators;
    double *left = s->inner + 3 * m, *right = left + m, low = 0, high = s->h, lean = 1;
    const double close = 4 * DBL_EPSILON * (fabs(s->t) + high) + 1e-14 * interval;
    int last = 0;
    for (int64_t i = 0; i < m; i++) left[i] = s->z[i], right[i] = s->z1[i];
    for (int round = 0; high - low > 2 * close; round++) {
        double share = 1;
        for (int64_t i = 0; i < m; i++)
            if (ode_side(left[i]) != ode_side(right[i])) share = ode_min(left[i] / (left[i] - lean * right[i]), share);
        double h = low + (high - low) * (round % 6 == 5 || round > 30 ? 0.5 : share);
        h = (s->t + ode_min(ode_max(h, low + close), high - close)) - s->t;
        int status = ode_attempt(o, solver, s, h);
        if (status) return status;
        int side = ode_crossed(o, s->z, s->z1) ? 1 : -1;
        for (int64_t i = 0; i < m; i++) (side > 0 ? right : left)[i] = s->z1[i];
        *(side > 0 ? &high : &low) = h;
        lean = side != last ? 1 : side > 0 ? 2 * lean : lean / 2;
        last = side;
    }
    return last < 0 ? ode_attempt(o, solver, s, high) : ODE_FINE;
}

/* An error that falls only in proportion to the step is rounding noise. The floor of that state is raised. */
static int ode_probe_noise(const struct Ode *o, const Solver *solver, struct OdeStep *s) {
    double h = s->h, error = s->error;
    int64_t worst = s->worst;
    int status = ode_attempt_with_error(o, solver, s, h / 8);
    if (!status && s->error > error / 32 && error > 0.01 * solver->tolerance)
        o->history[o->n + worst] = ode_min(100 * (o->history[o->n + worst] + 1e-12), 1e-2);
    return status ? status : ode_attempt_with_error(o, solver, s, h);
}

static inline void ode_choose_method(const struct Ode *o, Solver *solver, const struct OdeStep *s, double interval) {
    double costs_as_much = o->plan ? 2 : 3 + 0.3 * (double)o->n; /* explicit steps, for one implicit step */
    int out_of_place = solver->stiff ? s->stiffness < 1 : s->stiffness > (o->plan ? 1 : 2) && interval > costs_as_much * s->h;
    solver->stiff_steps = out_of_place ? solver->stiff_steps + 1 : ode_max(solver->stiff_steps - 0.5, 0);
    if (solver->stiff_steps < 12) return;
    solver->stiff = !solver->stiff;
    solver->stiff_steps = 0;
}

/* Repeats a step, smaller each time, until its error and its indicators allow it. */
static int ode_controlled_step(const struct Ode *o, Solver *solver, struct OdeStep *s, double left, double interval) {
    const double least = 16 * DBL_EPSILON * fabs(s->t) + 1e-30 * interval, tiny = least + 1e-11 * interval;
    double h = solver->h > 0 ? solver->h : ODE_FIRST_STEP * interval, growth = 8;
    int status, linearised = 0, aimed = 0;
    for (int tries = 0;; tries++, growth = 1) {
        int whole = 1.01 * h >= left;
        s->h = h = whole ? left : (s->t + ode_max(ode_min(h, left / 2), least)) - s->t;
        if (solver->stiff && !o->plan && !linearised++ && (status = ode_linearise(o, s))) return status;
        status = ode_attempt_with_error(o, solver, s, h);
        if (!status && !whole && ++solver->short_steps >= 100) {
            solver->short_steps = 0;
            status = ode_probe_noise(o, solver, s);
        }
        double error = s->error / solver->tolerance;
        double ratio = 0.9 * pow(ode_max(error, 1e-10), solver->stiff ? -0.25 : -0.2);
        if (!status && (error <= 1 || (h <= 2 * least && error < 1e4))) {
            if (!ode_resolved(o, solver, s, h < 1e4 * tiny)) {
                h *= 0.4;
                continue;
            }
            solver->h = ode_max(h * ode_min(ratio, growth), whole && !tries ? ode_min(solver->h, h * ratio) : 0);
            if (!ode_crossed(o, s->z, s->z1)) {
                ode_choose_method(o, solver, s, interval);
                return ODE_FINE;
            }
            solver->h = ode_min(solver->h, h); /* the next step begins at a zero, where `ode_resolved` is blind */
            s->taken = solver->stiff && o->plan ? h : 0;
            status = ode_locate(o, solver, s, interval);
            int is_rough = s->taken && !aimed++ && s->h > 0.02 * h && s->h < 0.98 * h;
            s->taken = 0;
            if (!status && !is_rough) return ODE_CROSSED;
            if (!status) { /* the interpolation is as good as a step only near its ends */
                h = 1.005 * s->h;
                continue;
            }
        }
        if (status == ODE_FAILED) return status;
        if ((status && h < tiny) || h <= 2 * least) {
            /* The model may be undefined just past a relation that is about to change. Then an event is due. */
            s->h = ode_min(8 * h, left);
            for (int64_t i = 0; i < o->n; i++) s->x1[i] = s->x[i] + s->h * s->dx[i];
            for (int64_t i = 0; i < o->indicators; i++) s->z1[i] = s->z[i];
            if (o->evaluate(o->model, s->t + s->h, s->x1, s->dx1, s->z1) == ODE_FAILED) return ODE_FAILED;
            if (ode_crossed(o, s->z, s->z1)) return ODE_CROSSED;
            if (h <= 2 * least) return status ? status : ODE_STUCK;
            /* Or a state has jumped from zero, where no step is small enough for a relative error. */
        }
        if (!status && tries >= 12 && tries % 2 && fabs(s->x[s->worst]) < 1e-9 * o->nominal[s->worst])
            o->history[o->n + s->worst] = ode_min(10 * (o->history[o->n + s->worst] + 1e-12), 1e-2);
        h *= status ? 0.25 : ode_max(ratio, 0.1);
    }
}

/* Takes one step towards `end` from a point that has been evaluated, and leaves the model evaluated at the new one.
 * After ODE_CROSSED the caller handles the event, evaluates the point anew, and calls `solver_chatters`. */
ODE_HOT int solver_step(const struct Ode *o, Solver *solver, double *t, double *x, double *dx, double *z, double end,
                        double interval) {
    const int64_t n = o->n, m = o->indicators;
    double *w = o->work, *more = w + 16 * n + 6 * m, left = end - *t, *peak = o->history + 2 * n;
    struct OdeStep s = {*t, left, 0, 0, 0, x, dx, z, 0, w, w + n, w + 16 * n, w + 2 * n, w + 9 * n, w + 10 * n,
                        w + 11 * n, w + 12 * n, w + 16 * n + m, more, more + n * (o->plan ? 1 : n + 1), 0};
    int status = ODE_STUCK;
    if (n + m == 0) {
        status = o->evaluate(o->model, end, x, dx, z);
    } else if (solver->h >= 2 * left && (!solver->stiff || o->plan) && solver->wait-- <= 0) {
        status = solver->stiff ? implicit_cheap(o, &s) : ode_cheap(o, &s);
        if (!status && solver->stiff && s.error <= solver->tolerance)
            status = ode_count_defect(o, &s, o->kept[IMPLICIT_STEP], solver->tolerance);
        if (status == ODE_FAILED) return status;
        if (status || s.error > solver->tolerance || ode_crossed(o, z, s.z1) || !ode_resolved(o, solver, &s, 0))
            status = ODE_STUCK;
        solver->wait = status ? 4 : 0;
    }
    if (status && n + m) status = ode_controlled_step(o, solver, &s, left, interval);
    if (status && status != ODE_CROSSED) return status;
    for (int64_t i = 0; i < n; i++) {
        x[i] = s.x1[i];
        dx[i] = s.dx1[i];
        o->history[i] = ode_max(fabs(x[i]), o->history[i]);
    }
    for (int64_t i = 0; i < m; i++) {
        z[i] = s.z1[i];
        if (isfinite(z[i])) peak[i] = ode_max(fabs(z[i]), peak[i]);
    }
    solver->after_event = 0;
    *t = s.h == left ? end : *t + s.h;
    return status;
}

/* Notes an event. Tells whether too many have followed each other with next to no time between. */
static inline int solver_chatters(Solver *solver, double t, double interval) {
    int quick = t - solver->last_event < 1e-9 * interval + 1e3 * DBL_EPSILON * fabs(t);
    solver->quick_events = quick ? solver->quick_events + 1 : 0;
    solver->last_event = t;
    solver->after_event = 1;
    return solver->quick_events > 24;
}
