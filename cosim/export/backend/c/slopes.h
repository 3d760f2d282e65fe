/* Exact directional derivatives. The equations stand once more on a tape, which is far smaller than their derivatives
 * would be as code. Each operation's rule gives its value and its two partial derivatives. */
#pragma once
#include "runtime.h"

typedef struct {
    double value, slope;
} Dual;

/* What does not move, or does not count, adds nothing. So sqrt(max(x, 0)) has the slope 0 below zero. */
static inline double chained(double partial, double slope) { return partial == 0 || slope == 0 ? 0 : partial * slope; }

/* A loop's unknowns move so that its residuals stay zero. `residuals` holds how those would move if they did not. */
static void slopes_of_loop(Instance *m, Loop *loop, const int *torn, int n, double *residuals, double *slopes) {
    double *matrix = m->scratch.newton + n, *order = matrix + n * n;
    bool moved = false;
    for (int i = 0; i < n; i++) moved |= residuals[i] != 0;
    if (!moved) return;
    loop(m->now.values, m->scratch.newton);
    bool regular = ode_factor(matrix, order, n);
    if (regular) ode_solve(matrix, order, residuals, n);
    for (int i = 0; i < n; i++) slopes[torn[i]] = regular ? -residuals[i] : NAN;
}

/* `slopes` has one entry for each value. Behind them lie those of a loop's residuals, and in the end the indicators'. */
static void play_tape(Instance *m, Dual *work, double *slopes) {
    const int *torn = TAPE_TORN;
    for (const unsigned *step = TAPE; step < TAPE + N_TAPE; step += 4) {
        const unsigned kind = step[0], to = step[1], a = step[2], b = step[3];
        if (kind == TAPE_LOAD) work[to] = (Dual){m->now.values[a], slopes[a]};
        else if (kind == TAPE_CONSTANT) work[to] = (Dual){TAPE_CONSTANTS[a], 0};
        else if (kind == TAPE_STORE) slopes[to] = work[a].slope;
        else if (kind == TAPE_LOOP) slopes_of_loop(m, TAPE_LOOPS[a], torn, (int)b, slopes + N_VALUES, slopes), torn += b;
        else {
            double given[2] = {work[a].value, work[b].value}, out[3];
            TAPE_RULES[kind - TAPE_RULE](given, out);
            work[to] = (Dual){out[0], chained(out[1], work[a].slope) + chained(out[2], work[b].slope)};
        }
    }
}

static bool is_known(unsigned r) {
    if (r >= N_VALUES || VARIABLES[r].type != REAL) return false;
    return r == TIME || (r >= STATES && r < DERIVATIVES) || VARIABLES[r].kind == INPUT || VARIABLES[r].kind == PARAMETER;
}

/* Between events, as the knowns move along `seed`. `finite` tells whether all results are. */
static bool directional_derivative(Instance *m, const unsigned *unknowns, size_t unknown_count, const unsigned *knowns,
                                   size_t known_count, const double *seed, double *out, bool *finite) {
    if (!allowed(m, RUNNING | TERMINATED, "a directional derivative") || !refresh(m)) return false;
    for (size_t i = 0; i < known_count; i++)
        if (!is_known(knowns[i])) return fail(m, "value reference %u is no real input, state or parameter", knowns[i]);
    for (size_t i = 0; i < unknown_count; i++)
        if (unknowns[i] >= N_VALUES + N_INDICATORS) return fail(m, "there is no value reference %u", unknowns[i]);
    struct { Dual work[TAPE_REGISTERS + 1]; double slopes[N_VALUES + N_INDICATORS + LARGEST_LOOP]; } *s = calloc(1, sizeof *s);
    if (!s) return fail(m, "out of memory");
    for (size_t i = 0; i < known_count; i++) s->slopes[knowns[i]] += seed[i];
    play_tape(m, s->work, s->slopes);
    *finite = m->scratch.unsolved == SOLVED;
    for (size_t i = 0; i < unknown_count; i++) out[i] = s->slopes[unknowns[i]], *finite = *finite && isfinite(out[i]);
    free(s);
    return true;
}
