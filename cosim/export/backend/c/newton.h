/* Solves the loops of a generated model. Each is a function that gives the residuals, and then their Jacobian. */
#pragma once
#include "integrator.h"
#include "model.h"

/* The solve_* functions return this, or the index of an unknown that could not be found. */
#define SOLVED (-1)
#define NEWTON_WORK (2 * LARGEST_LOOP * LARGEST_LOOP + 8 * LARGEST_LOOP + 1)

enum { LOW, HIGH, NOMINAL };

/* With `search`, other guesses are tried if the last solution leads nowhere. Between events that could change branch. */
typedef struct {
    const double *limits;
    double *work;
    bool search;
} Newton;

typedef void Loop(double *values, double *out);

/* Unlike fmin and fmax, these keep a NaN in either argument. */
static inline double smaller(double a, double b) { return a < b || a != a ? a : b; }
static inline double larger(double a, double b) { return a > b || a != a ? a : b; }

/* Where the tangent is flat or upright, as at zero flow through an orifice, a secant takes its place. */
static inline bool newton_secant(const Newton *newton, Loop *loop, double *v, const int *torn, int n, const double *at,
                                 double *matrix, double *scratch) {
    for (int j = 0; j < n; j++) {
        double kept = v[torn[j]], nudge = 1e-3 * (fabs(kept) + newton->limits[NOMINAL * N_VALUES + torn[j]]);
        nudge = kept + nudge > newton->limits[HIGH * N_VALUES + torn[j]] ? -nudge : nudge;
        v[torn[j]] = kept + nudge;
        loop(v, scratch);
        v[torn[j]] = kept;
        for (int i = 0; i < n; i++) matrix[i * n + j] = (scratch[i] - at[i]) / nudge;
    }
    return true;
}

/* Damped: a step counts if the next one, by the same Jacobian, would be shorter. That needs no scale for residuals. */
static inline bool newton_iterate(const Newton *newton, Loop *loop, double *v, const int *torn, int n) {
    double *out = newton->work, *matrix = out + n * n + n, *order = matrix + n * n, *step = order + n;
    double *from = step + n, *next = from + n, *scale = next + n, before = 0;
    loop(v, out);
    for (int round = 0; round < 300; round++) {
        bool exact = true, close = true, tiny = true;
        double size = 0, share = 1;
        for (int i = 0; i < n; i++) exact &= (step[i] = out[i]) == 0;
        if (exact) return true;
        for (int i = 0; i < n * n; i++) matrix[i] = out[n + i];
        if (!ode_factor(matrix, order, n) &&
            !(newton_secant(newton, loop, v, torn, n, step, matrix, out) && ode_factor(matrix, order, n)))
            return false;
        ode_solve(matrix, order, step, n);
        for (int i = 0; i < n; i++) {
            double nominal = newton->limits[NOMINAL * N_VALUES + torn[i]];
            from[i] = v[torn[i]];
            scale[i] = 1 / (fabs(from[i]) + nominal);
            size += fabs(step[i]) * scale[i];
            close &= fabs(step[i]) <= 1e-6 * fabs(from[i]);
            tiny &= fabs(step[i]) <= 1e-7 * fabs(from[i]) + 1e-15 * nominal;
        }
        if (!isfinite(size)) return false;
        for (;; share *= 0.5) {
            double left = 0;
            for (int i = 0; i < n; i++) v[torn[i]] = from[i] - share * step[i];
            if (close || (tiny && size <= before)) return true;
            loop(v, out);
            for (int i = 0; i < n; i++) next[i] = out[i];
            ode_solve(matrix, order, next, n);
            for (int i = 0; i < n; i++) left += fabs(next[i]) * scale[i];
            if (left <= (1 - 0.25 * share) * size || (size < 1e-12 && left < size)) break;
            if (share * size < 1e-17 || share < 1e-30) return size < 1e-9 && isfinite(left); /* only rounding is left */
        }
        before = size;
    }
    return before < 1e-11;
}

static inline bool newton_in_range(const Newton *newton, const double *v, const int *torn, int n) {
    bool inside = true;
    for (int i = 0; i < n; i++) {
        const double *limit = newton->limits + torn[i], slack = 1e-6 * limit[NOMINAL * N_VALUES];
        inside &= v[torn[i]] >= limit[LOW * N_VALUES] - slack && v[torn[i]] <= limit[HIGH * N_VALUES] + slack;
    }
    return inside;
}

/* If it fails, the guess is put back. */
static bool newton_solve(const Newton *newton, Loop *loop, double *v, const int *torn, int n) {
    static const double MOVES[] = {0.1, -0.1, 1, -1, 3, -3, 30, -30, 300, -300, 1e5, 1e-5};
    double *guess = newton->work + 2 * n * n + 7 * n;
    for (int i = 0; i < n; i++) guess[i] = v[torn[i]];
    if (newton_iterate(newton, loop, v, torn, n) && (!newton->search || newton_in_range(newton, v, torn, n))) return true;
    for (int k = 0; newton->search && k < 24; k++) {
        for (int i = 0; i < n; i++) {
            double spread = 1 + 0.37 * (k < 12 ? i % 3 : -2.9 * (i % 2)) + 0.11 * (k >= 12);
            v[torn[i]] = guess[i] + MOVES[k % 12] * spread * newton->limits[NOMINAL * N_VALUES + torn[i]];
        }
        if (newton_iterate(newton, loop, v, torn, n) && newton_in_range(newton, v, torn, n)) return true;
    }
    for (int i = 0; i < n; i++) v[torn[i]] = guess[i];
    if (newton->search && newton_iterate(newton, loop, v, torn, n)) return true; /* the range check will name it */
    for (int i = 0; i < n; i++) v[torn[i]] = guess[i];
    return false;
}

/* The usual case: one unknown that has hardly moved. Convergence is quadratic, so a last step of 1e-6 leaves 1e-12. */
ODE_HOT bool solve_loop(const Newton *newton, Loop *loop, double *v, const int *torn, int n) {
    double out[2], guess = v[*torn], bound = 0.01 * fabs(guess);
    for (int round = 0; n == 1 && round < 3; round++) {
        loop(v, out);
        double step = out[0] / out[1];
        if (!(fabs(step) < bound && isfinite(out[1]))) break;
        v[*torn] -= step;
        if (fabs(step) <= 1e-6 * fabs(guess)) return true;
        bound = 0.1 * fabs(step);
    }
    v[*torn] = guess;
    return newton_solve(newton, loop, v, torn, n);
}
