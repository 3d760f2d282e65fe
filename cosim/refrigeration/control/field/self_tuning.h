/* The feedback. It only passes values between its parts:
 *
 *     readings -> sensing.h -> identifier.h -> design.h -> pid.h -> the protections
 *                     \-> hunting.h, supervisor.h: the mode, the alarms, and who may learn now
 *
 * The noise filter is as short as the limit on the valve's travel allows. */
#pragma once
#include "hunting.h"
#include "pid.h"
#include "protection.h"
#include "retreat.h"

/* The two lags by which the learner sees the closed loop, as shares of its time constant and of its delay. */
#define TUNING_LOOP_LAG REAL(0.5)
#define TUNING_LOOP_DELAY REAL(1.8)
/* K. A sample for the learner is taken to be off by this much, and by a multiple of the error that it comes with. */
#define TUNING_SAMPLE_NOISE REAL(0.75)
#define TUNING_DISTRUST REAL(3.0)
/* The machine answers more strongly in step with the speed, from this logarithm of its nominal one on. */
#define TUNING_SLOWEST_PACE REAL(-0.45)
/* s: how slowly `held` follows the integral. */
#define TUNING_HELD_TIME REAL(120.0)
/* This share of a change of the set-point acts at once, and the rest with the integral. So it does not overshoot. */
#define TUNING_PROMPT_SHARE REAL(0.7)
/* K. It probes only while the error stays below this. */
#define TUNING_SMALL_ERROR REAL(0.4)
#define TUNING_UNKNOWN_PATIENCE REAL(2.0) /* the share by which T_i is longer while the machine may be a slow one */
/* s: the shortest and the longest lag of the noise filter. */
#define TUNING_SHORTEST_FILTER REAL(0.3)
#define TUNING_LONGEST_FILTER REAL(3.5)

/* self_tuning.py describes the ports and the parameters. */
typedef struct {
    real T_out, T_evap, dT_d, u_C, opening_map, transient, map_shift, integrate, hold;
    real disturbed, applied, overruled, too_wet, paused, guard, weak, drifts, dropped, pace, samples;
} TuningInputs;

typedef struct {
    real u_E, usual, dT_SH, steady, k_p, T_i, T_d, gain_margin, probing, mode, alarms, error, feedback;
    real correction, noise, integral, loop_lag, loop_delay, holds, verdict, back_offs;
} TuningOutputs;

/* `output` works this out, and `advance` makes it the state. */
typedef struct {
    Readings read;
    Sensing sensed;
    real asked, settling, forward; /* K: the set-point, and that through the integral's lag; a logarithm */
} TuningCycle;

typedef struct {
    integer started;
    real calm_for, seeks_for, rested, since_design; /* s; `rested` counts from the last episode */
    real recent_error;                              /* K */
    real resting, shifted, moved[2]; /* logarithms: a held valve, all that learning has added, the filtered opening */
    real travelled, own_travel;      /* strokes an hour: of the valve, and of the feedback alone */
    real last_opening, last_feedback;
    TuningCycle now, last;
} TuningState;

/* Firmware sets the parameters by name, so they and what is learned are not grouped. */
typedef struct {
    TuningInputs in;
    TuningOutputs out;
    real dt, sensor_lag, inlet_lag, margin, sensitivity, most_gain, travel, probe_pause, sure, frozen;
    Response response;
    real filter, caution, patience, probes;
    TuningState state;
    DesignAims aims;
    DesignGains gains;
    FieldPid pid;
    Episode episode;
    Hunting hunting;
    Retreat retreat;
    FieldSupervisor supervisor;
} SelfTuning;

/* The estimate is of the nominal speed. A share of a larger flow moves the superheat faster. */
static inline real tuning_strength(const SelfTuning *s) {
    return real_exp(at_least(finite_or(s->in.pace, 0), TUNING_SLOWEST_PACE));
}

/* Undoing a lag that the thermometer does not have would make the loop ring, so that waits for evidence. A peak
 * sensitivity of m/(m − 1) assures a gain margin of m. */
static inline void tuning_design(SelfTuning *s) {
    TuningOutputs *out = &s->out;
    response_bound(&s->response);
    s->filter = clamped(s->filter, TUNING_SHORTEST_FILTER, TUNING_LONGEST_FILTER);
    s->patience = at_most(s->patience, 2);
    Response here = s->response;
    here.rate *= tuning_strength(s);
    const real unknown = here.doubt / RESPONSE_MOST_DOUBT, undone = here.lead * (1 - unknown * unknown);
    const real sensitivity = at_most(s->sensitivity, s->margin / (s->margin - 1)), lag = here.lead * s->sensor_lag;
    const SensingLags lags = {undone * s->sensor_lag, undone * s->inlet_lag, s->filter};
    const real patience = s->patience * (1 + TUNING_UNKNOWN_PATIENCE * unknown * unknown * unknown);
    s->aims = (DesignAims){sensitivity, s->most_gain, s->caution, patience, lag, s->dt, lags};
    design_gains(&s->gains, &here, &s->aims);
    out->k_p = s->gains.k_p, out->T_i = s->gains.T_i, out->T_d = s->gains.T_d, out->gain_margin = s->gains.gain_margin;
    out->loop_lag = TUNING_LOOP_LAG / (out->k_p * here.rate + 1 / here.response_time);
    out->loop_delay = TUNING_LOOP_DELAY * s->gains.delay;
    s->state.since_design = 0;
}

KERNEL void self_tuning_output(SelfTuning *s) {
    const TuningInputs *in = &s->in;
    const TuningCycle *last = &s->state.last;
    const FieldSupervisor *supervisor = &s->supervisor;
    const real dt = s->dt;
    TuningOutputs *out = &s->out;
    TuningCycle *now = &s->state.now;
    if (!s->state.started && s->sensor_lag != RESPONSE_GUESSED_LAG) s->response.lead = 1; /* it was of the guess */
    if (!s->state.started) tuning_design(s);
    int goes_on = sensing_screen(&now->read, &last->read, in->T_out, in->T_evap, dt);
    now->sensed = sensing_step(&last->sensed, &now->read, goes_on, &s->aims.lags, dt);
    now->asked = finite_or(at_least(in->dT_d, s->retreat.floor), last->asked);
    now->settling = s->state.started ? lagged(last->settling, now->asked, out->T_i, dt) : now->asked;
    now->forward = finite_or(real_log(in->opening_map) + in->transient, last->forward);
    real setpoint = now->settling + TUNING_PROMPT_SHARE * (now->asked - now->settling);
    out->dT_SH = now->sensed.superheat;
    out->error = now->sensed.measured ? out->dT_SH - setpoint : 0;
    out->feedback = pid_feedback(&s->gains, out->error, now->sensed.trend, finite_or(in->transient, 0));
    out->integral = is_on(in->integrate) ? s->pid.integral - finite_or(in->map_shift, 0) : 0;
    real law = now->forward + out->integral + out->feedback + episode_probe(&s->episode);
    out->u_E = at_most(real_exp(is_on(in->hold) ? s->state.resting : law), 1);
    /* The protection starts with the usual opening. With the lag undone, the superheat already tells enough then. */
    real starting = in->guard == PROTECTION_START ? out->feedback : 0;
    out->usual = at_most(real_exp(now->forward + out->integral + starting), 1);
    out->mode = (real)supervisor->mode, out->alarms = (real)supervisor->alarms;
    out->holds = (real)supervisor->holds, out->verdict = (real)supervisor->verdict;
    out->probing = s->episode.stage == EPISODE_RECORDING;
    out->steady = s->state.calm_for > out->T_i && s->episode.stage == EPISODE_NONE && s->state.recent_error < 1;
    int is_closed = s->state.started && supervisor_controls(supervisor) && now->sensed.measured;
    out->correction = is_closed && in->guard != PROTECTION_HOT ? out->k_p * out->error : REAL(NAN);
    int teaches = supervisor->teaches && is_off(s->frozen) && is_off(in->too_wet) && !hunting_is_likely(&s->hunting);
    real noise = real_hypot(TUNING_SAMPLE_NOISE, TUNING_DISTRUST * s->state.recent_error);
    out->noise = teaches ? out->k_p * noise : REAL(NAN);
}

static inline void tuning_integrate(SelfTuning *s, real opening) {
    const TuningInputs *in = &s->in;
    const TuningOutputs *out = &s->out;
    const FieldSupervisor *supervisor = &s->supervisor;
    const real dt = s->dt;
    FieldPid *pid = &s->pid;
    pid->held += out->integral - pid->integral; /* what the feed-forward has taken over */
    pid->integral = out->integral;
    if (!supervisor_controls(supervisor) && supervisor->passed) pid->integral = pid->held;
    if (supervisor->mode == FIELD_BLIND && supervisor_was_well(supervisor)) /* too dry is the lesser harm */
        pid->integral = at_most(pid->held, pid->home);
    if (!supervisor_controls(supervisor) || in->guard == PROTECTION_HOT) return;
    /* For two integral times in a start the integral may only fall, since a high superheat is the feed-forward's to
     * learn. While the valve is not ours, it may only fall with a flood, or from a valve that is fully open. */
    const int is_ours = is_off(in->overruled) && is_off(in->hold);
    const int opens = is_ours && supervisor->running_for > at_most(2 * out->T_i, SUPERVISOR_START) && out->u_E < 1;
    const int closes = is_ours || is_on(in->too_wet) || (opening >= 1 && is_off(in->hold));
    const real band = HUNTING_BAND * (s->patience - 1), error = out->error - clamped(out->error, -band, band);
    if (error > 0 ? opens : closes) pid_integrate(pid, &s->gains, s->state.now.forward, error, dt);
    /* A flood's error is small however much is too much. So the integral also follows the protection that ends it. */
    const real cut = is_on(in->too_wet) ? clamped(1 - opening / out->u_E, 0, SUPERVISOR_FAR) : 0;
    pid->integral -= cut * dt / SUPERVISOR_START;
    /* The liquid that a pause has left says nothing of the opening that a known machine needs. */
    const int is_known = supervisor->inherits || supervisor_was_well(supervisor);
    if (is_known && supervisor->running_for < SUPERVISOR_START && out->error > 0)
        pid->integral = at_least(pid->integral, pid->held);
    if (supervisor_was_well(supervisor))
        pid_jump_back(pid, out->error, SUPERVISOR_FAR, supervisor->mode == FIELD_NO_ANSWER);
    if (supervisor->holds) pid->held = lagged(pid->held, pid->integral, TUNING_HELD_TIME, dt);
    if (supervisor->holds && supervisor->teaches) pid->home = lagged(pid->home, pid->integral, SUPERVISOR_TRIAL, dt);
    if (is_off(in->integrate)) *pid = (FieldPid){0};
}

/* The opening passes the same filter as the readings, so that the identifier sees the machine alone. Each probe
 * doubles the pause before the next. A compressor with a controller of its own may answer a probe a little. */
static inline void tuning_identify(SelfTuning *s, real opening, int is_free) {
    const Sensing *sensed = &s->state.now.sensed;
    TuningState *state = &s->state;
    Episode *e = &s->episode;
    state->shifted += s->in.map_shift;
    real moved = real_log(at_least(opening, real_exp(PID_LEAST_USUAL))) - state->now.forward + state->shifted;
    for (int i = 0; i < 2; i++) moved = state->moved[i] = plain_lagged(state->moved[i], moved, s->filter, s->dt);
    state->rested = e->stage == EPISODE_NONE ? state->rested + s->dt : 0;
    int is_invited =
        s->response.doubt > s->sure && state->calm_for > SUPERVISOR_START && state->recent_error < TUNING_SMALL_ERROR;
    if (e->stage == EPISODE_FITTING) { /* at a pace that a microcontroller can keep */
        for (int i = 0; i < EPISODE_PACE * s->dt && e->stage == EPISODE_FITTING; i++) episode_fit(e, &s->response);
    } else if (e->stage == EPISODE_RECORDING && !(is_free && s->in.disturbed < EPISODE_PROBE)) {
        episode_end(e);
    } else if (e->stage == EPISODE_RECORDING) {
        episode_record(e, tuning_strength(s) * moved, sensed->outlet[1], sensed->dew[1], s->dt);
    } else if (is_invited && state->rested > s->probe_pause * raised(2, s->probes)) {
        episode_begin(e, &s->response, s->sensor_lag, s->inlet_lag, s->dt);
        s->probes += 1;
    }
}

/* The gas is never much colder than its dew point. So a reading that plunges in a start shows how quick the
 * thermometer is at least. What that takes off its lag was partly the machine's own. */
static inline void tuning_bound_lag(SelfTuning *s) {
    Response *r = &s->response;
    const real lead = s->aims.lags.outlet / s->sensor_lag / s->state.now.sensed.overdone;
    const int starts = s->supervisor.teaches && s->supervisor.running_for < SUPERVISOR_START;
    if (!starts || !(lead > 0 && lead < REAL(0.9) * r->lead)) return; /* less is not worth another probe */
    r->doubt = real_hypot(r->doubt, RESPONSE_SCATTER * real_log(r->lead / lead));
    r->delay += (r->lead - lead) * s->sensor_lag / 2, r->lead = r->longest = lead;
}

/* Returns the period of wild hunting, or 0. Swings about an opening far above the proven one are a fault's, which
 * needs all of the gain. Swings that come near to flooding are those of droplets. Wild ones put the estimate in doubt.
 * While `seek` is at work, the floods are its own to judge. */
static inline real tuning_watch(SelfTuning *s) {
    const FieldSupervisor *supervisor = &s->supervisor;
    const TuningState *state = &s->state;
    int disturbed = s->in.disturbed >= 3 * FIELD_CALM || s->episode.stage == EPISODE_RECORDING ||
                    real_fabs(state->now.asked - state->now.settling) > HUNTING_SWING;
    int is_shifted = supervisor_was_well(supervisor) && supervisor->mean_away > SUPERVISOR_UNUSUAL / 2;
    if (supervisor->mode == FIELD_PAUSED) s->hunting = (Hunting){0};
    int is_wild = hunting_size(&s->hunting) > SUPERVISOR_HELD; /* such swings count whatever else goes on */
    real period = hunting_watch(&s->hunting, s->out.error, disturbed && !is_wild, at_least(4 * s->out.T_i, 300), s->dt);
    int hunts = period > 0 && !is_shifted;
    int flutters = hunts && !is_wild && state->now.asked - hunting_size(&s->hunting) < 2 * SUPERVISOR_LOW;
    int counts = supervisor->teaches && supervisor->running_for > 3 * SUPERVISOR_START && state->seeks_for <= 0;
    retreat_watch(&s->retreat, s->out.dT_SH, s->in.dT_d, counts && !disturbed && is_off(s->frozen), flutters, s->dt);
    if (!hunts || flutters) return 0;
    if (is_off(s->frozen)) hunting_back_off(&s->hunting, period / s->out.T_i, &s->caution, &s->patience);
    if (is_off(s->frozen) && is_wild) s->response.doubt = at_least(s->response.doubt, RESPONSE_SCATTER);
    s->out.back_offs += is_off(s->frozen);
    return is_wild && !disturbed ? period : 0;
}

/* A longer filter cannot save travel that stops and the feed-forward cause, so the feedback may always use a third. */
static inline void tuning_spare_valve(SelfTuning *s, real opening) {
    const real dt = s->dt, per_hour = (real)s->state.started * 3600 / dt;
    TuningState *t = &s->state;
    real own = s->supervisor.mode == FIELD_PAUSED ? 0 : opening * real_fabs(s->out.feedback - t->last_feedback);
    t->travelled = lagged(t->travelled, per_hour * real_fabs(opening - t->last_opening), SUPERVISOR_TRIAL, dt);
    t->own_travel = lagged(t->own_travel, per_hour * own, SUPERVISOR_TRIAL, dt);
    real excess = clamped(at_most(t->travelled, 3 * t->own_travel) / s->travel - 1, REAL(-0.5), 2);
    if (s->supervisor.mode == FIELD_CONTROL && s->supervisor.teaches) s->filter *= 1 + excess * dt / SUPERVISOR_TRIAL;
    t->last_opening = opening, t->last_feedback = s->out.feedback;
}

/* What was stored is on trial. An estimate that has failed it, or whose machine has changed, is found anew. */
static inline void tuning_judge(SelfTuning *s) {
    const integer verdict = s->supervisor.verdict;
    if (!s->state.started) s->supervisor.inherits = s->in.samples > 0 || s->response.episodes > 0;
    if (verdict == TRIAL_FAILED) s->response = RESPONSE_FIRST_GUESS, s->caution = s->patience = 1;
    if (verdict == TRIAL_FAILED || verdict == TRIAL_REOPENED)
        s->response.doubt = RESPONSE_FIRST_GUESS.doubt, s->probes = 0, s->episode.stage = EPISODE_NONE;
}

KERNEL void self_tuning_advance(SelfTuning *s) {
    const TuningInputs *in = &s->in;
    const TuningOutputs *out = &s->out;
    const real opening = finite_or(in->applied, out->u_E), dt = s->dt;
    TuningState *state = &s->state;
    FieldSupervisor *supervisor = &s->supervisor;
    FieldSituation now = {.paused = is_on(in->paused) || in->u_C == 0,
                          .blind = !state->now.sensed.measured || in->guard == PROTECTION_FAULT,
                          .overruled = is_on(in->overruled),
                          .listening = is_on(in->hold),
                          .probing = is_on(out->probing),
                          .widest = opening > REAL(0.99) ||
                                    (is_on(in->overruled) && in->guard == PROTECTION_NONE && out->u_E > opening),
                          .wild_period = tuning_watch(s),
                          .weak = is_on(in->weak),
                          .drifts = is_on(in->drifts),
                          .retreats = s->retreat.floor > in->dT_d,
                          .dropped = is_on(in->dropped),
                          .cools = in->guard == PROTECTION_HOT,
                          .superheat = out->dT_SH,
                          .error = out->error,
                          .away = out->integral - s->pid.home};
    supervisor_step(supervisor, &now, dt);
    if (is_on(s->frozen)) supervisor->verdict = TRIAL_GOES_ON, supervisor->poor = 0, s->episode.stage = EPISODE_NONE;
    const int is_free = supervisor->teaches && (supervisor->mode == FIELD_CONTROL || supervisor->mode == FIELD_PROBING);
    state->calm_for = is_free && in->disturbed < FIELD_CALM ? state->calm_for + dt : 0;
    tuning_integrate(s, opening);
    tuning_judge(s);
    if (is_off(s->frozen)) tuning_identify(s, opening, is_free), tuning_bound_lag(s), tuning_spare_valve(s, opening);
    state->recent_error = at_least(lagged(state->recent_error, 0, out->T_i, dt), real_fabs(out->error));
    state->seeks_for = now.listening ? SUPERVISOR_ACCEPTANCE : at_least(state->seeks_for - dt, 0);
    if (is_off(in->hold)) state->resting = state->now.forward + s->pid.integral;
    /* A slow thermometer still reads high when the gas has long cooled, and hurrying it would flood the machine. So
     * at first and after a pause the set-point starts halfway up to the superheat, and then stays below it. */
    const real asked = state->now.asked, excess = at_least(finite_or(out->dT_SH - asked, 0), 0);
    const real reached = asked + excess / (1 - TUNING_PROMPT_SHARE);
    if (now.paused || !state->started) state->now.settling = (asked + reached) / 2;
    if (supervisor->running_for < SUPERVISOR_START) state->now.settling = at_most(state->now.settling, reached);
    state->last = state->now;
    state->started = 1;
    if ((state->since_design += dt) <= 5) return;
    const real forgets = is_off(s->frozen) * state->since_design; /* one cycle's worth would be lost in a float */
    s->caution = lagged(s->caution, 1, 2 * SUPERVISOR_TRIAL, forgets);
    s->patience = lagged(s->patience, 1, 2 * SUPERVISOR_TRIAL, forgets);
    s->probes = lagged(s->probes, 0, SUPERVISOR_MEMORY, forgets);
    retreat_forget(&s->retreat, forgets);
    tuning_design(s);
}
