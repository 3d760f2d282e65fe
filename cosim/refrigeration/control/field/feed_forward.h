/* The opening that the machine needs, before any error shows:
 *
 *     ln opening = size + elasticity · demand + map(demand, pressure ratio) + dose + Σ coefficient · transient
 *
 * The first two are physics (valve_law.h). The dose refills the evaporator, which a pause leaves short of liquid. One
 * RGPm learns the map and the coefficients together. A transient is a signal that fades after a change of speed,
 * condenser or fan, after a start, or after a defrost.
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

/* The transients, in the order of TERMS in feed_forward.py. Each of the first eight is a cause less its own lag. */
typedef enum {
    TERM_SPEED_2,
    TERM_SPEED_8,
    TERM_SPEED_25,
    TERM_SPEED_80,
    TERM_CONDENSER_8,
    TERM_CONDENSER_50,
    TERM_FAN_10,
    TERM_FAN_60,
    TERM_BY_SPEED_8,
    TERM_BY_SPEED_25,
    TERM_EITHER_WAY_8,
    TERM_EITHER_WAY_25,
    TERM_START_25,
    TERM_START_100,
    TERM_DEFROST_25,
    TERM_DEFROST_100,
    TERM_COUNT
} ForwardTerm;
#define FORWARD_LAGS 8
static const real forward_lags[FORWARD_LAGS] = {REAL(2.5), 8, 25, 80, 8, 50, 10, 60};
/* s in which the transients of a start or a defrost fade. */
#define FORWARD_QUICK_START REAL(25.0)
#define FORWARD_SLOW_START REAL(100.0)
/* After a pause the evaporator is owed the first's seconds of the usual flow. It gets them over the second. */
#define FORWARD_DOSE REAL(5.0)
#define FORWARD_DOSE_TIME REAL(8.0)
/* The suction pressure commonly falls with this power of the speed. */
#define FORWARD_SUCTION_BY_SPEED REAL(0.25)
/* The law follows the first share of what the pressure does beyond that. With a lost sensor nothing corrects the law,
 * so it follows only the second, and a rise hardly at all: the manometer may be the one that is lost. */
#define FORWARD_QUICK_SHARE REAL(0.85)
#define FORWARD_BLIND_SHARE REAL(0.66)
/* s between two samples. */
#define FORWARD_SAMPLE REAL(2.0)
/* A sample counts until the model would move by this share of its error. From then on it stays that quick to learn. */
#define FORWARD_FLOOR REAL(0.004)
/* The transients, the map and a quick change of the pressure each count for at most this, as a logarithm.
 * Opening too far floods the evaporator, so the transients do that by only a third of it. */
#define FORWARD_REACH REAL(0.5)
/* The transients of the speed run ahead of it by at most this factor. */
#define FORWARD_MOST_LEAD REAL(3.0)
/* Stored weights whose RMS is this many standard deviations of their prior are of no machine. The bounds above would
 * make them mild enough to pass their trial, so they are dropped at the start, with the alarm `taken_back`. */
#define FORWARD_ABSURD REAL(10.0)

/* feed_forward.py describes the ports and the parameters. */
typedef struct {
    real u_C, T_evap, p_cond, T_liquid, fan, defrost, apply, learn, pause, applied;
    real correction, noise, integral, T_i, loop_lag, loop_delay, mode, holds, verdict, error;
} ForwardInputs;

typedef struct {
    real value, transient, shift, load, disturbed, samples, weak, drifts, drift, pace, dropped;
} ForwardOutputs;

typedef struct {
    integer started, applied;                                   /* switches; the second is the last cycle's `apply` */
    real running_for, since_start, since_defrost, since_sample; /* s */
    real map, steady, assumed, added;                           /* logarithms */
    real slow_suction, slow_speed, sizes[2];                    /* likewise; the last are on trial */
    real causes[FORWARD_LAGS], slow[FORWARD_LAGS];
    ValveLaw measured, now, last;
} ForwardState;

/* Firmware sets the parameters by name, so they and what is learned are not grouped. */
typedef struct {
    ForwardInputs in;
    ForwardOutputs out;
    real dt, nominal_speed, opening, most_drift, elasticity, size, sized;
    ForwardState state;
    Wear wear;
    SuctionWatch watch;
    const Fluid *fluid;
    const real *scales, *priors; /* of the terms */
    Served *served;
    real *level, *first, *second; /* each feature's three filter states */
    real *copies, *healthy_phi;   /* the weights on trial; the map's features at the healthy operating point */
} FeedForward;

static inline int forward_runs(const FeedForward *s) {
    return !(s->in.u_C < REAL(0.02) * s->nominal_speed) && is_off(s->in.defrost);
}

/* Writes the transients, before their scales. */
static inline void forward_transients(ForwardState *state, real fan, real *terms) {
    for (int i = 0; i < FORWARD_LAGS; i++) {
        state->causes[i] = i < TERM_CONDENSER_8 ? state->now.speed : i < TERM_FAN_10 ? state->now.condenser : fan;
        terms[i] = state->running_for > 0 ? state->causes[i] - state->slow[i] : 0;
    }
    for (int i = 0; i < 2; i++) {
        const real fades = i ? FORWARD_SLOW_START : FORWARD_QUICK_START;
        terms[TERM_BY_SPEED_8 + i] = terms[TERM_SPEED_8 + i] * state->now.speed;
        terms[TERM_EITHER_WAY_8 + i] = real_fabs(terms[TERM_SPEED_8 + i]);
        terms[TERM_START_25 + i] = real_exp(-state->since_start / fades);
        terms[TERM_DEFROST_25 + i] = real_exp(-state->since_defrost / fades);
    }
}

/* Returns the sum of the transients. Those of the speed at most delay what the law does. Where a compressor's own
 * controller answers the valve, the samples show a faster compressor beside a narrower valve. A feed-forward that
 * followed them would starve the evaporator ever further. */
static inline real forward_sum(const FeedForward *s, const real *terms, const real *weights) {
    real of_speed = 0, others = 0, rise = 0, fall = 0;
    for (int i = 0; i < TERM_COUNT; i++) {
        const int is_of_speed = i < TERM_CONDENSER_8 || (i >= TERM_BY_SPEED_8 && i < TERM_START_25);
        *(is_of_speed ? &of_speed : &others) +=
            terms[i] * (s->priors[i] + is_on(s->in.apply) * s->scales[i] * weights[i]);
        if (i < TERM_CONDENSER_8) rise = at_least(terms[i], rise), fall = at_most(terms[i], fall);
    }
    const real least = FORWARD_MOST_LEAD * fall - s->elasticity * rise;
    return others + clamped(of_speed, least, FORWARD_MOST_LEAD * rise - s->elasticity * fall);
}

static inline real forward_bounded(real x) { return clamped(x, -FORWARD_REACH, FORWARD_REACH); }

/* No valve needs less than 2 % at the nominal demand, nor several times its stroke. */
static inline real forward_size(const FeedForward *s) { return clamped(s->size, -4, 2); }

static inline real forward_map(const Served *served, const real *phi, const real *weights) {
    return forward_bounded(dot(phi, weights, served->model->basis->size));
}

/* Moves the map to the operating point of `law`, and returns its value there. */
static inline real forward_place(FeedForward *s, ValveLaw *law) {
    law_complete(law, s->fluid);
    served_place(s->served, (real[]){law->demand, law->ratio});
    return forward_map(s->served, s->served->phi, s->served->weights);
}

/* Returns the suction pressure that the law goes by. */
static inline real forward_suction(const FeedForward *s) {
    const ForwardState *state = &s->state;
    if (state->slow_suction == 0) return state->measured.suction;
    real expected = state->slow_suction - FORWARD_SUCTION_BY_SPEED * (state->slow[TERM_SPEED_8] - state->slow_speed);
    real beyond = forward_bounded(state->measured.suction - expected), if_blind = at_most(beyond, FORWARD_REACH / 12);
    return expected + (s->in.mode == FIELD_BLIND ? FORWARD_BLIND_SHARE * if_blind : FORWARD_QUICK_SHARE * beyond);
}

KERNEL int forward_is_absurd(const FeedForward *s) {
    const RgpModel *m = s->served->model;
    return !(dot(m->weights, m->weights, m->size) <= FORWARD_ABSURD * FORWARD_ABSURD * (real)m->size);
}

KERNEL void feed_forward_output(FeedForward *s) {
    const ForwardInputs *in = &s->in;
    const integer grid = s->served->model->basis->size;
    const int applies = is_on(in->apply);
    ForwardOutputs *out = &s->out;
    ForwardState *state = &s->state;
    Served *served = s->served;
    state->measured = state->last;
    if (is_off(in->defrost) || !state->started) /* in a defrost the pressures say nothing about the next start */
        state->measured =
            law_step(&state->last, s->fluid, in->u_C / s->nominal_speed, in->T_evap, in->p_cond, in->T_liquid, s->dt);
    ValveLaw placed = state->now = state->measured;
    state->now.suction = forward_suction(s);
    placed.suction = state->slow_suction != 0 ? state->slow_suction : state->now.suction;
    state->map = forward_place(s, &state->now);
    real quick = applies * (state->map - forward_place(s, &placed)), terms[TERM_COUNT];
    real owed = FORWARD_DOSE * real_exp(-at_most(state->since_start, state->since_defrost) / FORWARD_DOSE_TIME);
    real dose = forward_runs(s) * real_log1p(owed / FORWARD_DOSE_TIME);
    forward_transients(state, real_log(clamped(finite_or(in->fan, 1), LAW_LEAST_SPEED, 2)), terms);
    for (int i = 0; i < TERM_COUNT; i++) served->phi[grid + i] = s->scales[i] * terms[i];
    state->steady = s->elasticity * state->now.demand + applies * state->map;
    state->assumed = s->elasticity * state->now.demand + quick + dose + dot(s->priors, terms, TERM_COUNT);
    out->transient = dose + clamped(forward_sum(s, terms, served->weights + grid), -FORWARD_REACH, FORWARD_REACH / 3);
    real configured = real_log(s->opening) + REAL(0.3) * at_most(state->now.speed, 0);
    real beyond = s->sized ? forward_size(s) + state->steady - configured : 0;
    int is_unproven = in->mode == FIELD_BLIND && s->wear.well_for == 0;
    out->value = real_exp(configured + (is_unproven ? forward_bounded(beyond) : beyond));
    out->shift = state->added + (real)(state->started * (applies - state->applied)) * state->map;
    out->disturbed = real_fabs(terms[TERM_SPEED_8]) + real_fabs(terms[TERM_CONDENSER_8]) +
                     real_fabs(terms[TERM_FAN_10]) + terms[TERM_START_25] + terms[TERM_DEFROST_25];
    out->load = state->now.load, out->pace = forward_runs(s) ? state->now.speed : 0;
    out->samples = (real)served->model->samples, out->drift = real_expm1(s->wear.drift);
    out->dropped = !state->started && (forward_is_absurd(s) || (s->sized && s->size != forward_size(s)));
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
    const real dt = s->dt, to_drift = dt / (s->in.T_i + dt);
    const real to_first = dt / (s->in.loop_lag + dt), to_second = dt / (s->in.loop_delay + dt);
    for (integer i = 0; i <= n; i++) {
        real x = i < n ? s->served->phi[i] : s->state.assumed - real_log(at_least(s->in.applied, REAL(1e-3)));
        if (rests || isnan(s->level[i])) s->level[i] = x, s->first[i] = s->second[i] = 0;
        s->level[i] += to_drift * (x - s->level[i]);
        s->first[i] += to_first * (x - s->level[i] + (i == n && !rests ? s->in.correction : 0) - s->first[i]);
        s->second[i] += to_second * (s->first[i] - s->second[i]);
    }
}

/* Serves the model's weights. The integral gives up only what lasts, since a transient fades by itself. */
static inline void forward_publish(FeedForward *s) {
    Served *served = s->served;
    const RgpModel *m = served->model;
    if (s->state.applied)
        s->state.added +=
            forward_map(served, served->phi, m->weights) - forward_map(served, served->phi, served->weights);
    assign(served->weights, m->weights, m->size);
}

static inline void forward_learn(FeedForward *s, real seconds) {
    const ForwardInputs *in = &s->in;
    RgpModel *m = s->served->model;
    if (s->state.applied && is_off(in->pause) && is_on(in->holds)) {
        real taken = finite_or(in->integral, 0) * seconds / SUPERVISOR_TRIAL;
        s->size += taken, s->state.added += taken;
    }
    real innovation = in->correction - s->second[m->size] - dot(s->second, m->weights, m->size);
    if (!isfinite(innovation) || !rgp_track(m, s->second, innovation, in->noise * in->noise, FORWARD_FLOOR)) return;
    rgp_constrain(m);
    forward_publish(s);
}

static inline void forward_judge(FeedForward *s) {
    RgpModel *m = s->served->model;
    const real before = s->size = forward_size(s);
    const real verdict = !s->state.started && forward_is_absurd(s) ? TRIAL_FAILED : s->in.verdict;
    if (verdict == TRIAL_FAILED) clear(m->weights, m->size);
    if (verdict == TRIAL_FAILED || verdict == TRIAL_REOPENED)
        for (integer i = 0; i < m->size * m->size; i++) m->root[i] = i % (m->size + 1) == 0;
    if (!s->state.started) trial_begin(s->copies, m->weights, m->size);
    if (!s->state.started || !s->sized) trial_begin(s->state.sizes, &s->size, 1);
    if (verdict == TRIAL_GOES_ON) return;
    trial_judge(s->copies, m->weights, m->size, verdict);
    trial_judge(s->state.sizes, &s->size, 1, verdict);
    s->state.added += s->size - before;
    forward_publish(s);
}

/* The suction pressure is watched as it would be with the superheat at its set-point, and not just after a pause. */
static inline void forward_watch(FeedForward *s, real seconds) {
    const ForwardInputs *in = &s->in;
    const ForwardState *state = &s->state;
    const real *slow = state->slow, elasticity = s->elasticity;
    const real causes[HEALTH_CAUSES] = {slow[TERM_SPEED_8], slow[TERM_SPEED_80], slow[TERM_FAN_60],
                                        slow[TERM_CONDENSER_8]};
    const real suction = law_log_pressure(s->fluid, in->T_evap + in->error);
    ForwardOutputs *out = &s->out;
    Wear *wear = &s->wear;
    const int counts = is_on(in->holds) && state->running_for > 3 * SUPERVISOR_START;
    if (isfinite(suction)) out->weak = suction_watch(&s->watch, suction, causes, counts, seconds);
    /* While a new machine settles, its pressure falls from a level that meant nothing. So the watch starts anew. */
    if (out->weak && wear->well_for < SUPERVISOR_SHOWN) s->watch.level = out->weak = 0;
    if (is_off(in->holds) || !(in->applied > REAL(0.01)) || out->disturbed > REAL(0.05) || !s->sized) return;
    if (wear->well_for == 0) *wear = (Wear){.healthy_demand = s->served->at[0], .healthy_ratio = s->served->at[1]};
    const real point[2] = {wear->healthy_demand, wear->healthy_ratio};
    rgp_features(s->served->model->basis, point, -1, s->healthy_phi);
    real there = elasticity * wear->healthy_demand + forward_map(s->served, s->healthy_phi, s->served->weights);
    real here = elasticity * state->now.demand + state->map + out->transient;
    if (wear->well_for >= HEALTH_LEARNING || isfinite(in->noise))
        wear_watch(wear, real_log(in->applied) - here + there, seconds);
    out->drifts = real_fabs(wear->drift) > real_log1p(s->most_drift) * (out->drifts ? REAL(0.7) : 1);
}

/* A start has its own terms, so its ramp is no change of speed, and the warming of the condenser is none of that.
 * Through the very first ramp the opening is the given one, which fixes `size`. */
KERNEL void feed_forward_advance(FeedForward *s) {
    const ForwardInputs *in = &s->in;
    const real dt = s->dt;
    ForwardState *state = &s->state;
    const int runs = forward_runs(s), is_up = state->running_for > SUPERVISOR_START / 2;
    state->applied = is_on(in->apply), state->added = 0;
    for (int i = 0; i < FORWARD_LAGS; i++) {
        int is_warming = i >= TERM_CONDENSER_8 && i < TERM_FAN_10 && state->running_for < 2 * SUPERVISOR_START;
        state->slow[i] = lagged(state->slow[i], state->causes[i], (is_up && !is_warming) * forward_lags[i], dt);
    }
    /* The map is served at the present pressure, but learns at a slow one. Quicker changes come from the valve, and
     * would teach it the feedback's own moves. */
    if (is_up && (state->slow_suction == 0 || (isfinite(in->correction) && is_on(in->holds)))) {
        const real lag = state->slow_suction == 0 ? 0 : SUPERVISOR_TRIAL / 3;
        state->slow_suction = lagged(state->slow_suction, state->measured.suction, lag, dt);
        state->slow_speed = lagged(state->slow_speed, state->now.speed, lag, dt);
    }
    if (!s->sized) s->size = real_log(s->out.value) - state->steady;
    forward_judge(s);
    /* A valve that was not answered is no evidence later either, so the filter keeps no memory of it. */
    int is_open = isnan(in->correction + in->applied) || in->mode == FIELD_NO_ANSWER;
    forward_filter(s, is_open || !s->sized || !state->started);
    s->sized = s->sized || (is_up && is_off(in->pause));
    if ((state->since_sample += dt) > FORWARD_SAMPLE - dt / 2) {
        if (is_on(in->learn) && runs && s->sized && isfinite(in->noise)) forward_learn(s, state->since_sample);
        forward_watch(s, state->since_sample);
        state->since_sample = 0;
    }
    state->running_for = runs ? state->running_for + dt : 0;
    state->since_defrost = is_on(in->defrost) ? 0 : state->since_defrost + dt;
    state->since_start = !runs && is_off(in->defrost) ? 0 : state->since_start + dt;
    state->last = state->measured;
    state->started = 1;
}
