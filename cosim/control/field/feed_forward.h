/* The opening that the machine needs, before any error shows:
 *
 *     ln opening = size + elasticity · demand + map(demand, pressure ratio) + Σ coefficient · transient
 *
 * The first two are physics (valve_law.h). One RGPm learns the map and the coefficients together. A transient is a
 * signal that fades after a change of speed, condenser or fan, after a start, or after a defrost.
 *
 * Learning needs no steady state. Had the feed-forward been f, the error e would have been given by
 *
 *     k_p e' = k_p e − lags(k_p e) + lags(high-pass(ln opening − f))
 *
 * where the high-pass is the integral's and the two lags are the closed loop's. That is linear in the weights, so
 * each sample is one update of the RGPm towards e' = 0. The high-pass also removes any slow drift. */
#pragma once
#include "served_map.h"
#include "valve_law.h"

/* The lags of the transients, in s: four of the speed, two of the condenser and two of the fan. */
#define FORWARD_SPEED_LAGS 4
#define FORWARD_LAGS 8
static const double forward_lags[FORWARD_LAGS] = {2.5, 8, 25, 80, 8, 50, 10, 60};
#define FORWARD_TERMS 16
#define FORWARD_QUICK_START 25.0
#define FORWARD_SLOW_START 100.0
/* s. The map sees the suction pressure through this lag. Quicker changes of that pressure come from the valve, and
 * would teach the map the feedback's own moves. So what is learned also leaves the loop's margin as it is. */
#define FORWARD_MAP_LAG 600.0
/* The law follows the suction pressure only this far below that lag, as a logarithm. A starved evaporator's pressure
 * falls further, and closing the valve in step with it would starve it for good. */
#define FORWARD_DEEPEST_FALL 0.3
/* s between two samples. */
#define FORWARD_SAMPLE 2.0
/* A sample counts until the model would move by this share of its error. From then on it stays that quick to learn. */
#define FORWARD_FLOOR 0.004
/* The transients change the opening by at most this, as a logarithm. */
#define FORWARD_REACH 0.5
/* s. For so long after the very first start, the opening is the given one. */
#define FORWARD_ANCHOR 30.0
/* s. `size` takes over the feedback's integral this slowly. */
#define FORWARD_SIZE_TIME 900.0

typedef struct {
    double u_C, T_evap, p_cond, T_liquid, fan, defrost, apply; /* in: Hz, K, Pa, K, a share, two switches */
    double learn, pause, applied;                              /* in: two switches, and the valve's opening */
    double correction, noise, integral; /* in, from the feedback: k_p e, how far to trust it, and the integral */
    double T_i, loop_lag, loop_delay; /* in, from the feedback: s */
    double value, transient, shift;  /* out: the steady opening; logarithms of the transient and of what learning added */
    double load, disturbed, samples; /* out: see valve_law.h; how much the transients move; a count */
    double dt, nominal_speed, opening, elasticity; /* s, Hz, the opening to begin with, and a power */
    double size, sized;                /* ln of the opening at a demand of 0; 1 once that has been found */
    double running_for, since_start, since_defrost, since_sample; /* s */
    double applies, steady_before, assumed, added; /* a switch, and logarithms */
    double slow_suction;
    double causes[FORWARD_LAGS], slow[FORWARD_LAGS];
    ValveLaw now, last;
    const Fluid *fluid;
    const double *scales, *priors; /* of the terms */
    Served *served;
    double *drift, *first, *second; /* each feature's three filter states */
} FeedForward;

static inline int forward_runs(const FeedForward *s) { return !(s->u_C < 0.02 * s->nominal_speed) && s->defrost < 0.5; }

/* Writes the transients behind the map's features, and returns their sum as it is assumed before any learning. */
static inline double forward_transients(FeedForward *s, double *terms) {
    double fan = log(clamped(finite_or(s->fan, 1), 0.2, 2)), prior = 0;
    for (int i = 0; i < FORWARD_LAGS; i++) {
        s->causes[i] = i < FORWARD_SPEED_LAGS ? s->now.speed : i < FORWARD_SPEED_LAGS + 2 ? s->now.condenser : fan;
        terms[i] = s->running_for > 0 ? s->causes[i] - s->slow[i] : 0;
    }
    double *more = terms + FORWARD_LAGS;
    more[0] = terms[1] * s->now.speed, more[1] = terms[2] * s->now.speed; /* they depend on the speed */
    more[2] = fabs(terms[1]), more[3] = fabs(terms[2]);                   /* and on the direction */
    more[4] = exp(-s->since_start / FORWARD_QUICK_START), more[5] = exp(-s->since_start / FORWARD_SLOW_START);
    more[6] = exp(-s->since_defrost / FORWARD_QUICK_START), more[7] = exp(-s->since_defrost / FORWARD_SLOW_START);
    s->disturbed = fabs(terms[1]) + fabs(terms[4]) + fabs(terms[6]) + more[4] + more[6];
    for (int i = 0; i < FORWARD_TERMS; i++) prior += s->priors[i] * terms[i], terms[i] *= s->scales[i];
    return prior;
}

KERNEL void feed_forward_output(FeedForward *s) {
    Served *served = s->served;
    const int64_t grid = served->model->basis->size;
    s->now = s->last;
    if (s->defrost < 0.5 || s->last.suction == 0) /* in a defrost the pressures say nothing about the next start */
        s->now = law_step(&s->last, s->fluid, s->u_C / s->nominal_speed, s->T_evap, s->p_cond, s->T_liquid, s->dt);
    if (s->sized && s->slow_suction != 0 && s->now.suction < s->slow_suction - FORWARD_DEEPEST_FALL)
        s->now.suction = s->slow_suction - FORWARD_DEEPEST_FALL, law_complete(&s->now, s->fluid);
    ValveLaw placed = s->now;
    placed.suction = s->sized && s->slow_suction != 0 ? s->slow_suction : s->now.suction;
    law_complete(&placed, s->fluid);
    double point[2] = {placed.demand, placed.ratio}, *terms = served->phi + grid;
    served_place(served, point);
    double prior = forward_transients(s, terms), applies = s->apply >= 0.5;
    double map = dot(served->phi, served->weights, grid), learned = dot(terms, served->weights + grid, FORWARD_TERMS);
    s->steady_before = s->elasticity * s->now.demand + applies * map;
    s->transient = clamped(prior + applies * learned, -FORWARD_REACH, FORWARD_REACH);
    s->value = s->sized ? exp(s->size + s->steady_before) : s->opening * exp(0.3 * at_most(s->now.speed, 0));
    s->shift = s->added + finite_or(applies - s->applies, 0) * map;
    s->load = s->now.load;
    s->samples = (double)served->model->samples;
    s->assumed = prior + s->elasticity * s->now.demand;
}

/* Passes the features, and last the part that is not learned, through the closed loop's filter. */
static inline void forward_filter(FeedForward *s, int rests) {
    const int64_t n = s->served->model->size;
    double to_drift = s->dt / (s->T_i + s->dt), to_first = s->dt / (s->loop_lag + s->dt);
    double to_second = s->dt / (s->loop_delay + s->dt);
    for (int64_t i = 0; i <= n; i++) {
        double x = i < n ? s->served->phi[i] : s->assumed - log(at_least(s->applied, 1e-3));
        if (rests || isnan(s->drift[i])) s->drift[i] = x, s->first[i] = s->second[i] = 0;
        s->drift[i] += to_drift * (x - s->drift[i]);
        s->first[i] += to_first * (x - s->drift[i] + (i == n && !rests ? s->correction : 0) - s->first[i]);
        s->second[i] += to_second * (s->first[i] - s->second[i]);
    }
}

static inline void forward_learn(FeedForward *s) {
    Served *served = s->served;
    RgpModel *m = served->model;
    double innovation = s->correction - s->second[m->size] - dot(s->second, m->weights, m->size);
    if (!isfinite(innovation + s->noise) || !rgp_track(m, s->second, innovation, s->noise * s->noise, FORWARD_FLOOR)) return;
    rgp_constrain(m);
    const int64_t grid = m->basis->size; /* the integral gives up only what lasts: a transient fades by itself */
    s->added += s->applies * (dot(served->phi, m->weights, grid) - dot(served->phi, served->weights, grid));
    assign(served->weights, m->weights, m->size);
}

KERNEL void feed_forward_advance(FeedForward *s) {
    int runs = forward_runs(s), settled = s->running_for > FORWARD_ANCHOR;
    s->applies = s->apply >= 0.5;
    s->added = 0;
    for (int i = 0; i < FORWARD_LAGS; i++) /* the ramp of a start is no change of speed: a start has its own terms */
        s->slow[i] = lagged(s->slow[i], s->causes[i], settled * forward_lags[i], s->dt);
    if (!s->sized || s->slow_suction == 0) s->slow_suction = s->now.suction;
    if (settled) s->slow_suction = lagged(s->slow_suction, s->now.suction, FORWARD_MAP_LAG, s->dt);
    if (!s->sized) s->size = log(s->value) - s->steady_before;
    forward_filter(s, isnan(s->correction + s->applied) || !s->sized);
    s->sized = s->sized || (settled && s->pause < 0.5);
    s->since_sample += s->dt;
    if (s->learn >= 0.5 && runs && s->sized && s->since_sample > FORWARD_SAMPLE - 0.5 * s->dt) {
        s->added = s->applies * (s->pause < 0.5) * finite_or(s->integral, 0) * s->since_sample / FORWARD_SIZE_TIME;
        s->size += s->added;
        forward_learn(s);
    }
    if (s->since_sample > FORWARD_SAMPLE - 0.5 * s->dt) s->since_sample = 0;
    s->running_for = runs ? at_most(s->running_for + s->dt, 1e4) : 0;
    s->since_defrost = s->defrost >= 0.5 ? 0 : at_most(s->since_defrost + s->dt, 1e4);
    s->since_start = !runs && s->defrost < 0.5 ? 0 : at_most(s->since_start + s->dt, 1e4);
    s->last = s->now;
}
