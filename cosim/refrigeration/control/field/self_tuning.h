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
#include "supervisor.h"

/* The two lags by which the learner sees the closed loop, as shares of its time constant and of its delay. */
#define TUNING_LOOP_LAG REAL(0.6)
#define TUNING_LOOP_DELAY REAL(1.8)
/* K. A sample for the learner is taken to be off by this much, and by a multiple of the error that it comes with. */
#define TUNING_SAMPLE_NOISE REAL(0.55)
#define TUNING_DISTRUST REAL(2.8)
/* The machine answers more strongly in step with the speed, between these logarithms of its nominal one. */
#define TUNING_SLOWEST_PACE REAL(-0.3)
#define TUNING_FASTEST_PACE REAL(0.8)
/* The machine is calm while the feed-forward's transients are below this. */
#define TUNING_CALM REAL(0.01)
/* s: how slowly `held` and `home` follow the integral, and how quickly it returns to `held` while the loop is open. */
#define TUNING_HELD_TIME REAL(120.0)
#define TUNING_HOME_TIME REAL(900.0)
#define TUNING_RETURN_TIME REAL(10.0)
/* In a start the error is the feed-forward's to learn, so the integral takes only this share of it. */
#define TUNING_STARTING_SHARE REAL(0.1)
/* s after a pause. Until then a high superheat is still the start's, and opening against it would flood. */
#define TUNING_START_OVER REAL(300.0)
/* s. The integral jumps back by the error that is expected this far ahead. */
#define TUNING_FORESIGHT REAL(5.0)
/* Above this doubt the machine counts as unknown. */
#define TUNING_UNKNOWN REAL(0.4)
/* s in which the integral gives way to the protection from low superheat. */
#define TUNING_GIVES_WAY REAL(60.0)
/* s. The travel is averaged over the first time, and the filter follows it over the second. */
#define TUNING_TRAVEL_TIME REAL(1500.0)
#define TUNING_FILTER_TIME REAL(1200.0)
#define TUNING_FIRST_FILTER REAL(1.8)
#define TUNING_SHORTEST_FILTER REAL(0.3)
#define TUNING_LONGEST_FILTER REAL(6.0)
/* Swings of less than this many critical periods come from undoing a lag that the thermometer does not have. Then the
 * second share of it is kept, and it comes back over the third's seconds. */
#define TUNING_RINGING REAL(0.5)
#define TUNING_LESS_LEAD REAL(0.7)
#define TUNING_LEAD_RECOVERY REAL(86400.0)
/* With this count of probes, the next one comes within minutes. */
#define TUNING_EAGER_PROBES 3
/* The estimate's five values and `home` are on trial. */
#define TUNING_ON_TRIAL 6

/* `output` works this out, and `advance` makes it the state. */
typedef struct {
    Readings read;
    Sensing sensed;
    real setpoint, forward; /* K, and a logarithm */
} TuningCycle;

typedef struct {
    real all, own, opening, feedback; /* strokes an hour, twice; the last opening, and the last feedback */
} TuningTravel;

/* self_tuning.py describes the ports and the parameters. */
typedef struct {
    real T_out, T_evap, dT_d, u_C, opening_map, transient, map_shift, integrate, hold;
    real disturbed, applied, overruled, too_wet, paused, guard, weak, drifts, dropped, pace, samples;
    real u_E, usual, dT_SH, steady, k_p, T_i, T_d, gain_margin, probing, mode, alarms;
    real correction, noise, integral, loop_lag, loop_delay, holds, verdict, error, feedback;
    real dt, sensor_lag, inlet_lag, margin, sensitivity, most_gain, travel, probe_pause, sure;
    real filter, caution, patience, probes, lead, back_offs;
    Response response;
    real started, frozen;                     /* switches; while it is frozen, nothing adapts */
    real calm_for, stirred_for, since_design; /* s */
    real recent_error, asked;                 /* K; the last set-point */
    real resting, shifted;                    /* logarithms: a held valve; what learning has added in this episode */
    real copies[12];
    TuningCycle now, last;
    TuningTravel travelled;
    DesignGains gains;
    FieldPid pid;
    Identifier identifier;
    Hunting hunting, ringing;
    FieldSupervisor supervisor;
} SelfTuning;

/* The estimate is of the nominal speed. A share of a larger flow moves the superheat faster. */
static inline real tuning_strength(const SelfTuning *s) {
    return real_exp(clamped(finite_or(s->pace, 0), TUNING_SLOWEST_PACE, TUNING_FASTEST_PACE));
}

static inline void tuning_design(SelfTuning *s) {
    response_bound(&s->response);
    s->filter = clamped(s->filter, TUNING_SHORTEST_FILTER, TUNING_LONGEST_FILTER);
    DesignAims aims = {s->margin, s->sensitivity, s->most_gain, s->filter, s->dt, s->caution, s->patience};
    Response here = s->response;
    here.rate *= tuning_strength(s);
    design_gains(&s->gains, &here, &aims);
    s->k_p = s->gains.k_p, s->T_i = s->gains.T_i, s->T_d = s->gains.T_d, s->gain_margin = s->gains.gain_margin;
    s->loop_lag = TUNING_LOOP_LAG / (s->k_p * here.rate + 1 / here.response_time);
    s->loop_delay = TUNING_LOOP_DELAY * s->gains.delay;
    s->since_design = 0;
}

KERNEL void self_tuning_output(SelfTuning *s) {
    TuningCycle *now = &s->now;
    const TuningCycle *last = &s->last;
    const FieldSupervisor *supervisor = &s->supervisor;
    if (!s->started) tuning_design(s);
    int goes_on = sensing_screen(&now->read, &last->read, s->T_out, s->T_evap, s->dt);
    now->sensed = sensing_step(&last->sensed, &now->read, goes_on, s->lead * s->sensor_lag, s->lead * s->inlet_lag,
                               s->filter, s->dt);
    real setpoint = finite_or(s->dT_d, last->setpoint);
    now->setpoint =
        s->started ? lagged(last->setpoint, setpoint, at_most(s->loop_lag + s->loop_delay, 60), s->dt) : setpoint;
    now->forward = finite_or(real_log(s->opening_map) + s->transient, last->forward);
    s->error = now->sensed.measured ? now->sensed.superheat - now->setpoint : 0;
    s->feedback = pid_feedback(&s->gains, s->error, now->sensed.trend);
    if (!supervisor->was_well && supervisor->running_for > TUNING_START_OVER)
        s->feedback = pid_relieved(&s->gains, s->feedback, s->error, finite_or(s->transient, 0));
    s->integral = is_on(s->integrate) ? s->pid.integral - finite_or(s->map_shift, 0) : 0;
    real law = now->forward + s->integral + s->feedback + episode_probe(&s->identifier.episode) + s->pid.handover;
    s->u_E = at_most(real_exp(is_on(s->hold) ? s->resting : law), 1);
    s->usual = at_most(real_exp(now->forward + s->integral), 1);
    s->dT_SH = now->sensed.superheat;
    s->mode = supervisor->mode, s->alarms = supervisor->alarms, s->holds = supervisor->holds;
    s->verdict = supervisor->verdict;
    s->probing = s->identifier.episode.stage == EPISODE_RECORDING;
    s->steady = s->calm_for > s->T_i && s->identifier.episode.stage == EPISODE_NONE && s->recent_error < 1;
    /* The learner gets no samples while the loop hunts, nor of errors that a probe or a held valve has made. */
    int teaches = supervisor->teaches && !s->frozen && s->stirred_for <= 0 && is_off(s->too_wet) &&
                  !hunting_is_likely(&s->hunting);
    s->correction = s->started && s->mode != FIELD_PAUSED && s->mode != FIELD_BLIND && now->sensed.measured &&
                            s->guard != PROTECTION_HOT
                        ? s->k_p * s->error
                        : REAL(NAN);
    s->noise = teaches ? s->k_p * real_hypot(TUNING_SAMPLE_NOISE, TUNING_DISTRUST * s->recent_error) : REAL(NAN);
}

static inline void tuning_control(SelfTuning *s, real applied) {
    FieldPid *pid = &s->pid;
    const real mode = s->supervisor.mode, usual = s->now.forward + s->integral;
    const int is_ours = is_off(s->overruled) && is_off(s->hold);
    pid->held += s->integral - pid->integral; /* what the feed-forward has taken over */
    pid->integral = s->integral;
    if (s->guard == PROTECTION_HOT) {
        pid->handover = 0;
        return;
    }
    if (mode == FIELD_PAUSED || mode == FIELD_BLIND) {
        if (s->supervisor.passed || s->supervisor.was_well)
            pid->integral = lagged(pid->integral, pid->held, TUNING_RETURN_TIME, s->dt);
        pid->handover = 0;
        return;
    }
    /* While the valve is not ours, the integral may only fall: with a flood, or from a valve that is fully open. */
    real share = mode == FIELD_STARTING && s->supervisor.was_well ? TUNING_STARTING_SHARE : 1;
    real opens = is_ours * share * (s->u_E < 1 || s->error > PID_STARVING);
    real closes = is_ours ? share : is_on(s->too_wet) || (applied > -REAL(1e-9) && is_off(s->hold));
    if (is_on(s->too_wet))
        pid->integral += lagged(0, clamped(applied - usual - s->feedback, REAL(-0.3), 0), TUNING_GIVES_WAY, s->dt);
    pid_integrate(pid, &s->gains, s->now.forward, s->error, opens, closes, s->dt);
    pid_track(pid, is_ours, is_on(s->too_wet), applied - (usual + s->feedback), s->dt);
    if (s->supervisor.was_well)
        pid_jump_back(pid, s->error + TUNING_FORESIGHT * s->now.sensed.trend, mode == FIELD_NO_ANSWER);
    if (s->supervisor.holds) pid->held = lagged(pid->held, pid->integral, TUNING_HELD_TIME, s->dt);
    if (s->supervisor.holds && s->supervisor.teaches)
        pid->home = lagged(pid->home, pid->integral, TUNING_HOME_TIME, s->dt);
    if (is_off(s->integrate)) pid->integral = pid->held = pid->home = 0;
}

static inline void tuning_identify(SelfTuning *s, real applied, int is_calm) {
    s->shifted = s->probing ? s->shifted + s->map_shift : 0;
    IdentifierCycle cycle = {.superheat = s->dT_SH, .calm = is_calm, .pause = s->probe_pause};
    cycle.opening = tuning_strength(s) * (applied - s->now.forward + s->shifted);
    cycle.invited = is_calm && s->response.doubt > s->sure && s->calm_for > at_most(s->T_i, 60) && s->supervisor.holds;
    cycle.jumps = real_fabs(s->dT_d - s->asked) > REAL(1.5); /* K; the steps of `seek` are too small to tell anything */
    cycle.known_delay = 2 * s->filter;
    identifier_step(&s->identifier, &s->response, &s->probes, &cycle, s->dt);
}

/* Returns whether the loop hunts wildly. */
static inline int tuning_watch(SelfTuning *s) {
    int disturbed = s->disturbed >= 3 * TUNING_CALM || s->probing || real_fabs(s->dT_d - s->now.setpoint) > REAL(0.3);
    if (s->mode == FIELD_PAUSED || s->mode == FIELD_BLIND) s->hunting = (Hunting){0};
    real quick = TUNING_RINGING * s->gains.critical_period / 2;
    real ringing = hunting_watch(&s->ringing, s->error, is_on(s->too_wet), quick, s->dt);
    if (ringing > 0 && s->sensor_lag * s->lead > REAL(0.25) * ringing) {
        s->lead *= TUNING_LESS_LEAD;
        s->hunting = s->ringing = (Hunting){0};
        s->identifier.episode.stage = EPISODE_NONE;
    }
    real period = hunting_watch(&s->hunting, s->error, disturbed, at_least(4 * s->T_i, 300), s->dt);
    if (period == 0) return 0;
    /* Swings about an opening that is far from the proven one may well be those of a fault. */
    int is_shifted = s->supervisor.was_well && real_fabs(s->supervisor.mean_away) > REAL(0.75) * SUPERVISOR_UNUSUAL;
    real certainty = hunting_is_wild(&s->hunting) ? (is_shifted ? REAL(0.1) : 1) : 0;
    if (hunting_back_off(period / s->gains.critical_period, certainty, &s->caution, &s->patience))
        s->response.doubt = at_least(s->response.doubt, RESPONSE_REOPENED);
    s->back_offs += 1;
    s->identifier.episode.stage = EPISODE_NONE;
    return hunting_is_wild(&s->hunting) && !disturbed;
}

/* A longer filter cannot save travel that stops and the feed-forward cause, so the feedback may always use a third. */
static inline void tuning_spare_valve(SelfTuning *s, real opening) {
    TuningTravel *t = &s->travelled;
    real per_hour = s->started * 3600 / s->dt;
    real own = s->mode == FIELD_PAUSED ? 0 : opening * real_fabs(s->feedback - t->feedback);
    t->all = lagged(t->all, per_hour * real_fabs(opening - t->opening), TUNING_TRAVEL_TIME, s->dt);
    t->own = lagged(t->own, per_hour * own, TUNING_TRAVEL_TIME, s->dt);
    real excess = clamped(at_most(t->all, 3 * t->own) / s->travel - 1, REAL(-0.5), 2);
    /* A shorter filter allows more gain, so that too has to wait for evidence. */
    if (s->mode == FIELD_CONTROL && s->supervisor.teaches && (excess > 0 || s->response.doubt < TUNING_UNKNOWN))
        s->filter *= 1 + excess * s->dt / TUNING_FILTER_TIME;
    t->opening = opening, t->feedback = s->feedback;
}

/* What was stored is on trial too, and is checked by one episode. */
static inline void tuning_judge(SelfTuning *s) {
    Response *r = &s->response;
    if (!s->started) {
        s->supervisor.inherits =
            s->samples > 0 || r->rate != RESPONSE_FIRST_GUESS.rate || r->delay != RESPONSE_FIRST_GUESS.delay;
        r->doubt = at_least(r->doubt, RESPONSE_REOPENED), s->probes = at_most(s->probes, TUNING_EAGER_PROBES);
        s->caution = at_least(s->caution, HUNTING_MILD_CAUTION);
        s->patience = at_most(s->patience, HUNTING_MOST_PATIENCE);
    }
    real now[TUNING_ON_TRIAL] = {r->rate, r->delay, r->response_time, r->doubt, r->episodes, s->pid.home};
    if (!s->started) trial_begin(s->copies, now, TUNING_ON_TRIAL);
    trial_judge(s->copies, now, TUNING_ON_TRIAL, s->supervisor.verdict);
    *r = (Response){now[0], now[1], now[2], now[3], now[4]};
    s->pid.home = now[5];
    if (s->supervisor.verdict == TRIAL_FAILED)
        *r = RESPONSE_FIRST_GUESS, s->filter = TUNING_FIRST_FILTER, s->caution = s->patience = 1;
    if (s->supervisor.verdict < TRIAL_GOES_ON) {
        r->doubt = at_least(r->doubt, (s->supervisor.verdict == TRIAL_REOPENED ? REAL(1.5) : 1) * RESPONSE_REOPENED);
        s->probes = at_most(s->probes, TUNING_EAGER_PROBES);
        s->identifier.episode.stage = EPISODE_NONE;
    }
}

/* What fades over hours does so once for each design. */
static inline void tuning_age(SelfTuning *s, int is_calm, real seconds) {
    s->caution = lagged(s->caution, 1, HUNTING_RECOVERY, seconds);
    s->patience = lagged(s->patience, 1, HUNTING_RECOVERY, seconds);
    s->lead = lagged(s->lead, 1, TUNING_LEAD_RECOVERY, seconds);
    identifier_age(&s->response, &s->probes, is_calm, seconds);
}

KERNEL void self_tuning_advance(SelfTuning *s) {
    const real opening = finite_or(s->applied, s->u_E), applied = real_log(at_least(opening, REAL(1e-3)));
    FieldSituation now = {.paused = is_on(s->paused) || s->u_C == 0,
                          .blind = !s->now.sensed.measured || s->guard == PROTECTION_FAULT,
                          .overruled = is_on(s->overruled),
                          .listening = is_on(s->hold),
                          .probing = s->probing,
                          .superheat = s->dT_SH,
                          .error = s->error,
                          .widest = opening > REAL(0.99) ||
                                    (is_on(s->overruled) && s->guard == PROTECTION_NONE && s->u_E > opening),
                          .away = s->integral - s->pid.home,
                          .hunts_wildly = !s->frozen && tuning_watch(s),
                          .weak = is_on(s->weak),
                          .drifts = is_on(s->drifts),
                          .cools = s->guard == PROTECTION_HOT};
    if (is_on(s->dropped)) s->supervisor.since_taking_back = SUPERVISOR_SHOWN;
    supervisor_step(&s->supervisor, &now, s->dt);
    if (s->frozen) s->supervisor.verdict = TRIAL_GOES_ON;
    const real mode = s->supervisor.mode;
    const int is_calm =
        (mode == FIELD_CONTROL || mode == FIELD_PROBING) && s->supervisor.teaches && s->disturbed < TUNING_CALM;
    tuning_control(s, applied);
    tuning_judge(s);
    if (!s->frozen) tuning_identify(s, applied, is_calm), tuning_spare_valve(s, opening);
    s->calm_for = is_calm ? s->calm_for + s->dt : 0;
    s->recent_error = at_least(lagged(s->recent_error, 0, s->T_i, s->dt), real_fabs(s->error));
    s->stirred_for = s->probing || is_on(s->hold) ? 2 * s->T_i
                     : s->disturbed < TUNING_CALM ? s->stirred_for - s->dt
                                                  : 0;
    if (is_off(s->hold)) s->resting = s->now.forward + s->pid.integral;
    s->asked = s->dT_d;
    s->last = s->now;
    s->started = 1;
    if ((s->since_design += s->dt) <= 5) return;
    if (!s->frozen) tuning_age(s, is_calm, s->since_design);
    tuning_design(s);
}
