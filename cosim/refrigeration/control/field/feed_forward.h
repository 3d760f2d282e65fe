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
 * each sample is one update of the RGPm towards e' = 0. The high-pass also removes any slow drift.
 *
 * The supervisor says which samples are evidence, and when `size` and the weights are taken back. Whatever they are,
 * the map and the transients each change the opening only within bounds. */
#pragma once
#include "health.h"
#include "served_map.h"
#include "supervisor.h"
#include "valve_law.h"

/* The lags of the transients, in s: four of the speed, two of the condenser and two of the fan. */
#define FORWARD_SPEED_LAGS 4
#define FORWARD_LAGS 8
static const real forward_lags[FORWARD_LAGS] = {REAL(2.5), 8, 25, 80, 8, 50, 10, 60};
#define FORWARD_TERMS 16
#define FORWARD_QUICK_START REAL(25.0)
#define FORWARD_SLOW_START REAL(100.0)
/* s. The map sees the suction pressure through this lag. Quicker changes of that pressure come from the valve, and
 * would teach the map the feedback's own moves. So what is learned also leaves the loop's margin as it is. */
#define FORWARD_MAP_LAG REAL(600.0)
/* The law follows the suction pressure only this far below that lag, as a logarithm. A starved evaporator's pressure
 * falls further, and closing the valve in step with it would starve it for good. */
#define FORWARD_DEEPEST_FALL REAL(0.35)
/* The suction pressure commonly falls with this power of the speed. */
#define FORWARD_SUCTION_BY_SPEED REAL(0.25)
/* A dew point that is one kelvin higher has this much more pressure, as a logarithm. */
#define FORWARD_PRESSURE_BY_KELVIN REAL(0.033)
/* The law follows the first share of what the pressure does beyond that. With a lost sensor nothing corrects the law,
 * so it follows only the second. */
#define FORWARD_QUICK_SHARE REAL(0.88)
#define FORWARD_BLIND_SHARE REAL(0.4)
/* Until the machine has been well, a blind opening stays within this factor of the configured one. */
#define FORWARD_BLIND_REACH REAL(2.0)
/* s between two samples. */
#define FORWARD_SAMPLE REAL(2.0)
/* A sample counts until the model would move by this share of its error. From then on it stays that quick to learn. */
#define FORWARD_FLOOR REAL(0.004)
/* The transients, and the map, each change the opening by at most this, as a logarithm. */
#define FORWARD_REACH REAL(0.5)
/* Opening too far floods the evaporator, so there the transients reach only this far. */
#define FORWARD_MOST_OPENING REAL(0.17)
/* The transients of the speed run ahead of it by at most this factor. */
#define FORWARD_MOST_LEAD REAL(3.0)
/* Stored weights whose RMS is this many standard deviations of their prior are of no machine. The bounds above would
 * make them mild enough to pass their trial, so they are dropped at the start, with the alarm `taken_back`. */
#define FORWARD_ABSURD REAL(10.0)
/* s. For so long after the very first start, the opening is the given one. */
#define FORWARD_ANCHOR REAL(30.0)
/* s. `size` takes over the feedback's integral this slowly. */
#define FORWARD_SIZE_TIME REAL(900.0)

/* feed_forward.py describes the ports and the parameters. */
typedef struct {
    real u_C, T_evap, p_cond, T_liquid, fan, defrost, apply, learn, pause, applied;
    real correction, noise, integral, T_i, loop_lag, loop_delay, mode, holds, verdict, error;
    real value, transient, shift, load, disturbed, samples, weak, drifts, drift, pace, dropped;
    real dt, nominal_speed, opening, elasticity, size, sized, most_drift;
    Wear wear;
    SuctionWatch watch;
    real started, running_for, since_start, since_defrost, since_sample; /* a switch, and s */
    real applies, map, steady_before, assumed, added;                    /* a switch, and logarithms */
    real slow_suction, slow_speed, sizes[2];
    real causes[FORWARD_LAGS], slow[FORWARD_LAGS];
    ValveLaw measured, now, last;
    const Fluid *fluid;
    const real *scales, *priors; /* of the terms */
    Served *served;
    real *level, *first, *second; /* each feature's three filter states */
    real *copies, *healthy_phi;   /* the weights on trial; the map's features at the healthy operating point */
} FeedForward;

static inline int forward_runs(const FeedForward *s) {
    return !(s->u_C < REAL(0.02) * s->nominal_speed) && is_off(s->defrost);
}

/* Writes the transients behind the map's features, and returns their sum as it is assumed before any learning. */
static inline real forward_transients(FeedForward *s, real *terms) {
    real fan = real_log(clamped(finite_or(s->fan, 1), REAL(0.2), 2)), prior = 0;
    for (int i = 0; i < FORWARD_LAGS; i++) {
        s->causes[i] = i < FORWARD_SPEED_LAGS ? s->now.speed : i < FORWARD_SPEED_LAGS + 2 ? s->now.condenser : fan;
        terms[i] = s->running_for > 0 ? s->causes[i] - s->slow[i] : 0;
    }
    real *more = terms + FORWARD_LAGS;
    more[0] = terms[1] * s->now.speed, more[1] = terms[2] * s->now.speed; /* they depend on the speed */
    more[2] = real_fabs(terms[1]), more[3] = real_fabs(terms[2]);         /* and on the direction */
    more[4] = real_exp(-s->since_start / FORWARD_QUICK_START), more[5] = real_exp(-s->since_start / FORWARD_SLOW_START);
    more[6] = real_exp(-s->since_defrost / FORWARD_QUICK_START),
    more[7] = real_exp(-s->since_defrost / FORWARD_SLOW_START);
    s->disturbed = real_fabs(terms[1]) + real_fabs(terms[4]) + real_fabs(terms[6]) + more[4] + more[6];
    for (int i = 0; i < FORWARD_TERMS; i++) prior += s->priors[i] * terms[i], terms[i] *= s->scales[i];
    return prior;
}

/* Returns what has to be added to the transients, so that those of the speed at most delay what the law does. Where a
 * compressor's own controller answers the valve, the samples show a faster compressor beside a narrower valve. A
 * feed-forward that followed them would starve the evaporator ever further. */
static inline real forward_unturned(const FeedForward *s, const real *terms, const real *weights) {
    const real applies = is_on(s->apply);
    real sum = 0, rise = 0, fall = 0;
    for (int i = 0; i < FORWARD_SPEED_LAGS; i++) {
        int more = FORWARD_LAGS + i; /* as many terms again depend on the speed and its direction */
        sum += terms[i] * (s->priors[i] / s->scales[i] + applies * weights[i]);
        sum += terms[more] * (s->priors[more] / s->scales[more] + applies * weights[more]);
        rise = at_least(terms[i] / s->scales[i], rise), fall = at_most(terms[i] / s->scales[i], fall);
    }
    real least = FORWARD_MOST_LEAD * fall - s->elasticity * rise;
    return clamped(sum, least, FORWARD_MOST_LEAD * rise - s->elasticity * fall) - sum;
}

/* No valve needs less than 2 % at the nominal demand, nor several times its stroke. */
static inline real forward_size(const FeedForward *s) { return clamped(s->size, -4, 2); }

static inline real forward_map(const Served *served, const real *phi, const real *weights) {
    return clamped(dot(phi, weights, served->model->basis->size), -FORWARD_REACH, FORWARD_REACH);
}

/* Returns the suction pressure that the law goes by. */
static inline real forward_suction(const FeedForward *s) {
    if (s->slow_suction == 0) return s->measured.suction;
    real expected = s->slow_suction - FORWARD_SUCTION_BY_SPEED * (s->slow[1] - s->slow_speed);
    real beyond = at_least(s->measured.suction - expected, -FORWARD_DEEPEST_FALL);
    return expected + (s->mode == FIELD_BLIND ? FORWARD_BLIND_SHARE * at_most(beyond, FORWARD_DEEPEST_FALL)
                                              : FORWARD_QUICK_SHARE * beyond);
}

KERNEL int forward_is_absurd(const FeedForward *s) {
    const RgpModel *m = s->served->model;
    return !(dot(m->weights, m->weights, m->size) <= FORWARD_ABSURD * FORWARD_ABSURD * (real)m->size);
}

KERNEL void feed_forward_output(FeedForward *s) {
    Served *served = s->served;
    const integer grid = served->model->basis->size;
    s->measured = s->last;
    if (is_off(s->defrost) || s->last.suction == 0) /* in a defrost the pressures say nothing about the next start */
        s->measured = law_step(&s->last, s->fluid, s->u_C / s->nominal_speed, s->T_evap, s->p_cond, s->T_liquid, s->dt);
    ValveLaw placed = s->now = s->measured;
    s->now.suction = forward_suction(s);
    placed.suction = s->slow_suction != 0 ? s->slow_suction : s->now.suction;
    law_complete(&s->now, s->fluid), law_complete(&placed, s->fluid);
    real point[2] = {placed.demand, placed.ratio}, *terms = served->phi + grid;
    served_place(served, point);
    real prior = forward_transients(s, terms), applies = is_on(s->apply);
    real learned = dot(terms, served->weights + grid, FORWARD_TERMS);
    s->map = forward_map(served, served->phi, served->weights);
    s->steady_before = s->elasticity * s->now.demand + applies * s->map;
    real unturned = forward_unturned(s, terms, served->weights + grid);
    s->transient = clamped(prior + applies * learned + unturned, -FORWARD_REACH, FORWARD_MOST_OPENING);
    real configured = s->opening * real_exp(REAL(0.3) * at_most(s->now.speed, 0));
    s->value = s->sized ? real_exp(forward_size(s) + s->steady_before) : configured;
    if (s->mode == FIELD_BLIND && s->wear.well_for == 0)
        s->value = clamped(s->value, configured / FORWARD_BLIND_REACH, configured * FORWARD_BLIND_REACH);
    s->shift = s->added + finite_or(applies - s->applies, 0) * s->map;
    s->load = s->now.load;
    s->pace = forward_runs(s) ? s->now.speed : 0;
    s->samples = (real)served->model->samples;
    s->assumed = prior + s->elasticity * s->now.demand;
    s->drift = real_expm1(s->wear.drift);
    s->dropped = !s->started && (forward_is_absurd(s) || (s->sized && s->size != forward_size(s)));
}

/* For figures: writes the demand and the pressure ratio at a share of the nominal speed and two dew points. */
KERNEL void forward_point(const FeedForward *s, real speed, real T_evap, real T_cond, real *point) {
    ValveLaw law = {real_log(speed), law_log_pressure(s->fluid, T_evap), law_log_pressure(s->fluid, T_cond), 0, 0, 0};
    law_complete(&law, s->fluid);
    point[0] = law.demand, point[1] = law.ratio;
}

/* Passes the features, and last the part that is not learned, through the closed loop's filter. */
static inline void forward_filter(FeedForward *s, int rests) {
    const integer n = s->served->model->size;
    real to_drift = s->dt / (s->T_i + s->dt), to_first = s->dt / (s->loop_lag + s->dt);
    real to_second = s->dt / (s->loop_delay + s->dt);
    for (integer i = 0; i <= n; i++) {
        real x = i < n ? s->served->phi[i] : s->assumed - real_log(at_least(s->applied, REAL(1e-3)));
        if (rests || isnan(s->level[i])) s->level[i] = x, s->first[i] = s->second[i] = 0;
        s->level[i] += to_drift * (x - s->level[i]);
        s->first[i] += to_first * (x - s->level[i] + (i == n && !rests ? s->correction : 0) - s->first[i]);
        s->second[i] += to_second * (s->first[i] - s->second[i]);
    }
}

/* Serves the model's weights. The integral gives up only what lasts, since a transient fades by itself. */
static inline void forward_publish(FeedForward *s) {
    Served *served = s->served;
    const RgpModel *m = served->model;
    s->added +=
        s->applies * (forward_map(served, served->phi, m->weights) - forward_map(served, served->phi, served->weights));
    assign(served->weights, m->weights, m->size);
}

static inline void forward_learn(FeedForward *s, real seconds) {
    RgpModel *m = s->served->model;
    if (!isfinite(s->noise)) return;
    real taken =
        s->applies * is_off(s->pause) * is_on(s->holds) * finite_or(s->integral, 0) * seconds / FORWARD_SIZE_TIME;
    s->size += taken, s->added += taken;
    real innovation = s->correction - s->second[m->size] - dot(s->second, m->weights, m->size);
    if (!isfinite(innovation) || !rgp_track(m, s->second, innovation, s->noise * s->noise, FORWARD_FLOOR)) return;
    rgp_constrain(m);
    forward_publish(s);
}

static inline void forward_doubt(RgpModel *m) {
    clear(m->root, m->size * m->size);
    for (integer i = 0; i < m->size; i++) m->root[i * m->size + i] = 1;
}

static inline void forward_judge(FeedForward *s) {
    RgpModel *m = s->served->model;
    real before = s->size = forward_size(s);
    if (!s->started && forward_is_absurd(s)) clear(m->weights, m->size), forward_doubt(m), forward_publish(s);
    if (!s->started) trial_begin(s->copies, m->weights, m->size);
    if (!s->started || !s->sized) trial_begin(s->sizes, &s->size, 1);
    if (s->verdict == TRIAL_GOES_ON) return;
    if (s->verdict == TRIAL_FAILED) clear(m->weights, m->size);
    if (s->verdict == TRIAL_FAILED || s->verdict == TRIAL_REOPENED) forward_doubt(m);
    trial_judge(s->copies, m->weights, m->size, s->verdict);
    trial_judge(s->sizes, &s->size, 1, s->verdict);
    s->added += s->size - before;
    forward_publish(s);
}

static inline void forward_watch(FeedForward *s, real seconds) {
    Wear *wear = &s->wear;
    Served *served = s->served;
    const real causes[HEALTH_CAUSES] = {s->slow[1], s->slow[3], s->slow[7], s->slow[4]};
    s->weak = suction_watch(&s->watch, s->measured.suction + FORWARD_PRESSURE_BY_KELVIN * s->error, causes,
                            is_on(s->holds), seconds);
    /* While a new machine settles, its pressure falls from a level that meant nothing. So the watch starts anew. */
    if (s->weak && wear->well_for < SUPERVISOR_SHOWN) s->watch.fallen_for = 2 * HEALTH_LONGEST_FALL, s->weak = 0;
    if (is_off(s->holds) || !(s->applied > REAL(0.01)) || s->disturbed > REAL(0.05) || !s->sized) return;
    if (wear->well_for == 0) wear->healthy_demand = served->at[0], wear->healthy_ratio = served->at[1], wear->drift = 0;
    const real point[2] = {wear->healthy_demand, wear->healthy_ratio};
    rgp_features(served->model->basis, point, -1, s->healthy_phi);
    real there = s->elasticity * wear->healthy_demand + forward_map(served, s->healthy_phi, served->weights);
    if (wear->well_for >= HEALTH_LEARNING || isfinite(s->noise))
        wear_watch(wear, real_log(s->applied) - s->transient - (s->elasticity * s->now.demand + s->map) + there,
                   seconds);
    s->drifts = real_fabs(wear->drift) > real_log1p(s->most_drift) * (s->drifts ? REAL(0.7) : 1);
}

KERNEL void feed_forward_advance(FeedForward *s) {
    int runs = forward_runs(s), settled = s->running_for > FORWARD_ANCHOR;
    s->applies = is_on(s->apply);
    s->added = 0;
    for (int i = 0; i < FORWARD_LAGS; i++) /* the ramp of a start is no change of speed: a start has its own terms */
        s->slow[i] = lagged(s->slow[i], s->causes[i], settled * forward_lags[i], s->dt);
    if (settled && isfinite(s->correction) && is_on(s->holds)) {
        real lag = (s->slow_suction != 0) * FORWARD_MAP_LAG;
        s->slow_suction = lagged(s->slow_suction, s->measured.suction, lag, s->dt);
        s->slow_speed = lagged(s->slow_speed, s->now.speed, lag, s->dt);
    } else if (settled && s->slow_suction == 0) {
        s->slow_suction = s->measured.suction, s->slow_speed = s->now.speed;
    }
    if (!s->sized) s->size = real_log(s->value) - s->steady_before;
    forward_judge(s);
    /* A valve that was not answered is no evidence later either, so the filter keeps no memory of it. */
    forward_filter(s, isnan(s->correction + s->applied) || s->mode == FIELD_NO_ANSWER || !s->sized || !s->started);
    s->sized = s->sized || (settled && is_off(s->pause));
    if ((s->since_sample += s->dt) > FORWARD_SAMPLE - REAL(0.5) * s->dt) {
        if (is_on(s->learn) && runs && s->sized) forward_learn(s, s->since_sample);
        forward_watch(s, s->since_sample);
        s->since_sample = 0;
    }
    s->running_for = runs ? at_most(s->running_for + s->dt, REAL(1e4)) : 0;
    s->since_defrost = is_on(s->defrost) ? 0 : at_most(s->since_defrost + s->dt, REAL(1e4));
    s->since_start = !runs && is_off(s->defrost) ? 0 : at_most(s->since_start + s->dt, REAL(1e4));
    s->last = s->measured;
    s->started = 1;
}
