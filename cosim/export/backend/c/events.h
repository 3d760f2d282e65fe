/* Evaluates a generated model, checks its ranges and assertions, and carries out its events. */
#pragma once
#include "equations.h"

enum { TIME, INITIAL, LOOSE, STATES, DERIVATIVES = STATES + N_STATES };

#define DEFAULT_TOLERANCE 1e-7
#define MOST_EVENT_ROUNDS 1000
#define HOMOTOPY_STEPS 8
#define MOST_SWITCHES (500 + 50 * N_HELD)
#define N_ROWS (N_PLAN ? 0 : N_STATES + N_TORN) /* of the dense Jacobian, which a large model does without */

/* All that getting and setting the FMU state copies. `accepted` holds the loops' solutions at the last good point. */
typedef struct {
    double values[N_VALUES], limits[3 * N_VALUES], indicators[N_INDICATORS + 1], sides[N_INDICATORS + 1], accepted[N_TORN + 1], next_time;
    double lowest[N_VALUES], highest[N_VALUES]; /* the limits, with the slack that a solver's error needs */
    double history[ODE_HISTORY(N_STATES, N_INDICATORS)], kept[N_KEPT + 1];
    Solver solver;
    Mode mode;
    bool stale, stale_parameters, ended;
} Snapshot;

typedef struct {
    double newton[NEWTON_WORK], ode[ODE_WORK(N_STATES, N_INDICATORS, N_PLAN)], x[N_STATES + 1], dx[N_STATES + 1];
    double live[N_HELD + 1], entries[N_JACOBIAN + 1], matrix[N_ROWS * (N_ROWS + 1) + 1];
    int unsolved;
} Scratch;

#include "instance.h"

static inline bool within_limits(const Snapshot *s, int i) {
    return (s->values[i] >= s->lowest[i]) & (s->values[i] <= s->highest[i]);
}

/* Names a finite value outside its range if there is one, since that is the likely cause of any that is not finite. */
static bool complain(Instance *m) {
    const double *values = m->now.values, *limits = m->now.limits;
    for (int i = 0; i < N_ASSERTIONS; i++)
        if (values[ASSERTIONS[i]] == 0)
            return fail(m, "an assertion failed at t = %g s: %s", values[TIME], VARIABLES[ASSERTIONS[i]].label);
    for (int finite = 1; finite >= 0; finite--) {
        for (int i = N_VALUES - 1; i >= 0; i--) {
            if (within_limits(&m->now, i) || (finite && !isfinite(values[i]))) continue;
            if (!finite) return fail(m, "%s is not a finite number at t = %g s", VARIABLES[i].label, values[TIME]);
            bool below = values[i] < limits[LOW * N_VALUES + i];
            return fail(m, "%s = %g is %s %g, the model's valid range, at t = %g s", VARIABLES[i].label, values[i],
                        below ? "below" : "above", limits[(below ? LOW : HIGH) * N_VALUES + i], values[TIME]);
        }
    }
    return true;
}

/* Checks a point that counts, as opposed to one that a solver only tries. */
static inline bool accept(Instance *m) {
    Snapshot *s = &m->now;
    int64_t outside = 0;
    if (m->scratch.unsolved != SOLVED)
        return fail(m, "the equations have no solution for %s at t = %g s", VARIABLES[m->scratch.unsolved].label,
                    s->values[TIME]);
    for (int i = 0; i < N_VALUES; i++) outside += !within_limits(s, i);
    for (int i = 0; i < N_ASSERTIONS; i++) outside += s->values[ASSERTIONS[i]] == 0;
    for (int i = 0; i < N_TORN; i++) s->accepted[i] = s->values[TORN[i]];
    return outside == 0 || complain(m);
}

static inline void solve(Instance *m, bool search) {
    const Newton newton = {m->now.limits, m->scratch.newton, search};
    m->scratch.unsolved = solve_dynamics(m->now.values, &newton);
}

static void update_parameters(Instance *m) {
    Snapshot *s = &m->now;
    const Newton newton = {s->limits, m->scratch.newton, true};
    solve_parameters(s->values, &newton);
    compute_limits(s->values, s->limits);
    for (int i = 0; i < N_VALUES; i++) {
        double *limit = s->limits + i, nominal = fabs(limit[NOMINAL * N_VALUES]);
        limit[NOMINAL * N_VALUES] = nominal = nominal > 0 && isfinite(nominal) ? nominal : 1;
        s->lowest[i] = ode_max(limit[LOW * N_VALUES] - 1e-6 * nominal, -DBL_MAX);
        s->highest[i] = ode_min(limit[HIGH * N_VALUES] + 1e-6 * nominal, DBL_MAX);
    }
    s->stale_parameters = false;
}

static inline bool differ(double a, double b) { return a != b && (a == a || b == b); }

/* Counts the relations that no longer have the value they hold. A rounded NaN is held as 0. */
static inline int changed_relations(Instance *m) {
    int count = 0;
    compute_relations(m->now.values, m->scratch.live);
    for (int i = 0; i < N_HELD; i++) {
        if (!isfinite(m->scratch.live[i])) m->scratch.live[i] = 0;
        count += m->scratch.live[i] != m->now.values[HELD[i]];
    }
    return count;
}

/* Solves the equations until the relations agree with them. If switching all at once goes round in a circle, as it
 * can among ideal diodes, they are switched one at a time in a scrambled order. In the end others are switched too,
 * since the only solution may lie far away, as for a trigger that flips. */
static inline bool relations_agree(Instance *m) {
    Snapshot *s = &m->now;
    const Newton newton = {s->limits, m->scratch.newton, true};
    unsigned scrambled = 1;
    for (int round = 0; round < 2 * MOST_SWITCHES; round++) {
        m->scratch.unsolved = s->values[INITIAL] ? solve_start(s->values, &newton) : solve_dynamics(s->values, &newton);
        int count = changed_relations(m);
        if (!count) return true;
        int chosen = round < 12 ? -1 : (int)((scrambled = 1103515245u * scrambled + 12345u) >> 16) % count;
        for (int i = 0; i < N_HELD; i++)
            if (m->scratch.live[i] != s->values[HELD[i]] && (round < 12 || chosen-- == 0)) s->values[HELD[i]] = m->scratch.live[i];
        for (int i = 0; i < N_HELD && round >= MOST_SWITCHES && round % 8 == 0; i++)
            if (((scrambled = 1103515245u * scrambled + 12345u) >> 16) % (N_HELD + 1) < 2) s->values[HELD[i]] = !s->values[HELD[i]];
    }
    return false;
}

static inline bool settle_relations(Instance *m) {
    return relations_agree(m) ||
           fail(m, "the equations have no solution that agrees with their own conditions at t = %g s", m->now.values[TIME]);
}

/* Makes the present values those of `pre`. Tells whether a discrete one was different. */
static inline bool remember(Snapshot *s) {
    bool changed = false;
    for (int i = 0; i < N_PRE; i++) {
        changed |= i < N_DISCRETE && differ(s->values[PRE[i]], s->values[REMEMBERED[i]]);
        s->values[PRE[i]] = s->values[REMEMBERED[i]];
    }
    return changed;
}

/* reinit() acts only where a condition has just turned true, so there is always a further round after it. */
static inline bool run_event(Instance *m) {
    Snapshot *s = &m->now;
    if (s->stale_parameters) update_parameters(m);
    for (int round = 0;; round++) {
        if (round == MOST_EVENT_ROUNDS) return fail(m, "an event at t = %g s does not settle", s->values[TIME]);
        if (!settle_relations(m)) return false;
        compute_reinits(s->values, 0);
        if (!remember(s)) break;
    }
    compute_indicators(s->values, s->indicators);
    for (int i = 0; i < N_INDICATORS; i++) s->sides[i] = s->indicators[i];
    compute_next_time(s->values, &s->next_time);
    for (int i = 0; i < N_TERMINATIONS; i++) s->ended |= s->values[TERMINATIONS[i]] != 0;
    s->stale = false;
    return accept(m);
}

static void guess_start(Instance *m) {
    Snapshot *s = &m->now;
    for (int i = STATES; i < N_VALUES; i++)
        if (VARIABLES[i].kind == COMPUTED) s->values[i] = VARIABLES[i].start;
    update_parameters(m);
    compute_guesses(s->values, 0);
    changed_relations(m);
    for (int i = 0; i < N_HELD; i++) s->values[HELD[i]] = m->scratch.live[i];
    s->stale = false;
}

/* homotopy() leads from its simplified equations to the actual ones. If that path is lost, those are solved alone. */
static bool run_start(Instance *m) {
    bool on_path = N_SIMPLICITY > 0;
    if (on_path) guess_start(m);
    for (int left = HOMOTOPY_STEPS; on_path && left >= 0; left--) {
        m->now.values[SIMPLICITY[0]] = (double)left / HOMOTOPY_STEPS;
        on_path = relations_agree(m) && m->scratch.unsolved == SOLVED;
    }
    if (on_path) return true;
    guess_start(m);
    return settle_relations(m);
}
