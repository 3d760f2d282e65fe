/* The feedback: a PID on the logarithm of the opening, so that one gain suits a valve of any size.
 *
 *     ln opening = feed-forward + k_p (e + T_d de/dt) + integral + probe + hand-over
 *
 * It tunes itself. k_p keeps the gain margin `margin` on a machine that answers more strongly than identified
 * (response.h), by two standard deviations of that estimate. Hunting (hunting.h) lowers it further. The noise filter
 * (sensing.h) is as short as the limit on the valve's travel allows; it is part of the model that the margin is of. */
#pragma once
#include "hunting.h"
#include "response.h"
#include "sensing.h"

/* The two lags by which the learner sees the closed loop, as shares of its time constant and of its delay. */
#define TUNING_LOOP_LAG 0.7
#define TUNING_LOOP_DELAY 0.8
#define TUNING_DEVIATIONS 2.0
/* T_d as a share of the loop's delay. T_i is the shorter of these multiples of 1/(k_p rate) and of the response time. */
#define TUNING_DERIVATIVE 0.33
#define TUNING_INTEGRAL 3.7
#define TUNING_INTEGRAL_OF_RESPONSE 1.2
/* s. On a flooded evaporator the valve acts far later than on a dry one, whatever has been identified. */
#define TUNING_SHORTEST_INTEGRAL 20.0
/* The feedback opens the valve by at most this, as a logarithm, and closes it by twice that. */
#define TUNING_REACH 0.2
/* K. A larger error comes from an upset, and must not wind the integral up. */
#define TUNING_LARGE_ERROR 3.0
/* K. With this error and no upset, the evaporator starves: its pressure falls, and the feed-forward falls with it. */
#define TUNING_STARVING 9.0
/* s: how quickly the offset of a hand-over fades, and the integral gives way to the protection from low superheat. */
#define TUNING_HANDOVER 15.0
#define TUNING_GIVES_WAY 60.0
/* The doubt's square grows by this much in each hour of running. */
#define TUNING_AGEING 0.00003
/* Each probe lengthens the pause before the next by this factor. That is forgotten over this many seconds. */
#define TUNING_WEARY 1.4
#define TUNING_MOST_PROBES 20
#define TUNING_PROBE_MEMORY 86400.0
/* Each time that it hunts, the gain falls by this factor. It comes back over this many seconds. */
#define TUNING_BACK_OFF 0.7
#define TUNING_LEAST_CAUTION 0.25
#define TUNING_RECOVERY 14400.0
/* Swings are quick up to this many critical periods. Slower ones lengthen T_i, by at most the second factor. */
#define TUNING_QUICK 1.8
#define TUNING_MOST_PATIENCE 2.2
/* s. The travel is averaged over the first time, and the filter follows it over the second. */
#define TUNING_TRAVEL_TIME 1500.0
#define TUNING_FILTER_TIME 1200.0
#define TUNING_SHORTEST_FILTER 0.3
#define TUNING_LONGEST_FILTER 6.0
/* K. A sample for the learner is taken to be off by this much, and by a multiple of the error that it comes with. */
#define TUNING_SAMPLE_NOISE 0.5
#define TUNING_DISTRUST 1.7
/* The machine is calm while the feed-forward's transients are below this. */
#define TUNING_CALM 0.01

/* `output` works this out, and `advance` makes it the state. */
typedef struct {
    Sensing sensed;
    double setpoint, error;           /* K */
    double forward, feedback, summed; /* logarithms; `summed` is the integral */
    double command;                   /* its logarithm */
} TuningCycle;

typedef struct {
    double T_out, T_evap, dT_d, u_C;             /* in: K, K, K, Hz */
    double opening_map, transient, map_shift;    /* in, from the feed-forward: an opening and two logarithms */
    double integrate, hold, disturbed;           /* in: two switches, and see TUNING_CALM */
    double applied, overruled, too_wet, paused;  /* in, from the protection: an opening and switches */
    double u_E, usual, dT_SH, steady;            /* out: two openings, K, and a switch */
    double k_p, T_i, T_d, gain_margin, probing;  /* out: 1/K, s, s, a factor on the identified model, and a switch */
    double correction, noise, integral, loop_lag, loop_delay; /* out: see feed_forward.h */
    double dt, sensor_lag, inlet_lag, margin;    /* s, s, s, and a factor */
    double travel, probe_pause, sure;            /* strokes an hour; s between probes; the doubt that ends them */
    double filter, caution, patience, back_offs; /* s; factors on k_p and on T_i; a count */
    double critical_period;                      /* s: of the swings that too much gain would bring */
    Response response;
    double started, handover, calm_for, since_episode, since_hunting, since_stirring, since_design; /* times in s */
    double last_applied, travelled, own_travelled, recent_error; /* an opening; strokes an hour, twice; K */
    double resting;                              /* where a held valve stays, as a logarithm */
    double asked, probes;                        /* the last set-point in K; a fading count */
    double shifted;                          /* what learning has added to the feed-forward in this episode */
    TuningCycle now, last;
    Episode episode;
    Hunting hunting;
} SelfTuning;

/* Returns the phase of the open loop at a frequency, and writes its magnitude for k_p = 1. */
static inline double tuning_open_loop(const SelfTuning *s, double w, double *magnitude) {
    const Response *r = &s->response;
    double lag = w * SENSING_TREND_LAG * s->filter, lead = w * s->T_d / (1 + lag * lag);
    double real = 1 + lead * lag, imaginary = lead - 1 / (w * s->T_i), half = 0.5 * w * r->delay, own = w * s->filter;
    *magnitude = r->rate * hypot(real, imaginary) / (hypot(w, 1 / r->response_time) * hypot(1, half) * (1 + own * own));
    return atan2(imaginary, real) - atan(w * r->response_time) - half - atan(half) - 2 * atan(own) - 0.5 * w * s->dt;
}

static inline void tuning_design(SelfTuning *s) {
    const Response *r = &s->response;
    double delay = r->delay + 2 * s->filter + 0.5 * s->dt, doubt = exp(TUNING_DEVIATIONS * r->doubt), magnitude = 1;
    s->T_d = TUNING_DERIVATIVE * delay;
    s->T_i = 6 * delay;
    for (int round = 0; round < 2; round++) { /* T_i has little say in k_p, so two rounds settle both */
        double low = 0.5 / delay, high = 20 / delay;
        for (int i = 0; i < 12; i++) {
            double w = sqrt(low * high);
            *(tuning_open_loop(s, w, &magnitude) > -3.141592653589793 ? &low : &high) = w;
        }
        s->critical_period = 2 * 3.141592653589793 / low;
        s->gain_margin = s->margin * doubt / s->caution;
        s->k_p = 1 / (magnitude * s->gain_margin);
        double slow = TUNING_INTEGRAL_OF_RESPONSE * r->response_time * doubt / s->caution + delay;
        s->T_i = s->patience * at_least(at_most(TUNING_INTEGRAL / (s->k_p * r->rate), slow), TUNING_SHORTEST_INTEGRAL);
    }
    s->loop_lag = TUNING_LOOP_LAG / (s->k_p * r->rate + 1 / r->response_time);
    s->loop_delay = TUNING_LOOP_DELAY * delay;
    s->since_design = 0;
}

KERNEL void self_tuning_output(SelfTuning *s) {
    TuningCycle *now = &s->now;
    const TuningCycle *last = &s->last;
    if (!s->started) tuning_design(s);
    now->sensed = sensing_step(&last->sensed, s->T_out, s->T_evap, s->sensor_lag, s->inlet_lag, s->filter, s->dt);
    double setpoint = finite_or(s->dT_d, last->setpoint);
    now->setpoint = s->started ? lagged(last->setpoint, setpoint, s->loop_lag + s->loop_delay, s->dt) : setpoint;
    now->error = now->sensed.measured ? now->sensed.superheat - now->setpoint : 0;
    now->summed = s->integrate >= 0.5 ? last->summed - finite_or(s->map_shift, 0) : 0;
    now->forward = finite_or(log(s->opening_map) + s->transient, last->forward);
    now->feedback = clamped(s->k_p * (now->error + s->T_d * now->sensed.trend), -2 * TUNING_REACH, TUNING_REACH);
    double law = now->forward + now->summed + now->feedback + episode_probe(&s->episode) + s->handover;
    now->command = s->hold >= 0.5 ? s->resting : law;
    s->u_E = at_most(exp(now->command), 1);
    s->usual = at_most(exp(now->forward + now->summed), 1);
    s->dT_SH = now->sensed.superheat;
    s->steady = s->calm_for > s->T_i && s->episode.stage == EPISODE_NONE && s->recent_error < 1;
    s->probing = s->episode.stage == EPISODE_RECORDING;
    s->integral = now->summed;
    /* Nothing is learned while it stands, defrosts or hunts, nor from errors that a probe or a held valve has made. */
    int stirred = s->since_stirring < 2 * s->T_i;
    int hunts = s->hunting.swings >= HUNTING_SWINGS - 2 || s->since_hunting < 4 * s->critical_period;
    s->correction = s->started && now->sensed.measured && s->paused < 0.5 && s->u_C != 0 ? s->k_p * now->error : NAN;
    s->noise = hunts || stirred ? NAN : s->k_p * hypot(TUNING_SAMPLE_NOISE, TUNING_DISTRUST * s->recent_error);
}

/* While the valve is not ours, an offset takes up the difference. It fades afterwards, so there is no bump. */
static inline void tuning_integrate(SelfTuning *s, double applied, int ours) {
    TuningCycle *now = &s->now;
    int starves = now->error > TUNING_STARVING && s->disturbed < 3 * TUNING_CALM;
    double growth = s->k_p * (starves ? TUNING_STARVING : clamped(now->error, -TUNING_LARGE_ERROR, TUNING_LARGE_ERROR)) * s->dt / s->T_i;
    int eases = growth * (now->command - applied) <= 0 && s->paused < 0.5 && s->hold < 0.5;
    int blocked = (now->command >= 0 && growth > 0) || now->forward + now->summed + growth < -6;
    if (s->integrate >= 0.5 && !blocked && (ours || (s->too_wet >= 0.5 && eases) || (applied > -1e-9 && eases)))
        now->summed += growth;
    double offset = ours ? s->handover : applied - (now->forward + now->summed + now->feedback);
    /* Else a usual opening that is too wide would come back with each hand-over, and flood the evaporator again. */
    if (s->integrate >= 0.5 && s->too_wet >= 0.5) now->summed += lagged(0, clamped(offset, -0.3, 0), TUNING_GIVES_WAY, s->dt);
    s->handover = s->paused >= 0.5 ? 0 : lagged(clamped(offset, -1, 1), 0, TUNING_HANDOVER, s->dt);
    if (!ours && s->paused < 0.5) now->command = applied;
}

/* A change of the set-point is an episode for free. The probe fills in while the estimate is unsure. */
static inline void tuning_identify(SelfTuning *s, double applied, int calm) {
    Episode *e = &s->episode;
    Response *r = &s->response;
    s->shifted = e->stage == EPISODE_RECORDING ? s->shifted + s->map_shift : 0;
    if (e->stage == EPISODE_FITTING) episode_fit(e, r);
    else if (e->stage == EPISODE_RECORDING && !calm) episode_end(e);
    else if (e->stage == EPISODE_RECORDING) episode_record(e, applied - s->now.forward + s->shifted, s->dT_SH, s->dt);
    else if (calm && r->doubt > s->sure && s->calm_for > at_most(s->T_i, 60) && fabs(s->now.error) < 2) {
        int jumps = fabs(s->dT_d - s->asked) > 1.5; /* K; the steps of `seek` are too small to tell anything */
        if (jumps || s->since_episode > s->probe_pause * pow(TUNING_WEARY, s->probes)) {
            episode_begin(e, r, !jumps, 2 * s->filter, s->dt);
            s->probes = at_most(s->probes + !jumps, TUNING_MOST_PROBES);
        }
    }
    s->probes = lagged(s->probes, 0, TUNING_PROBE_MEMORY, s->dt);
    s->since_episode = e->stage == EPISODE_NONE ? s->since_episode + s->dt : 0;
    r->doubt = at_most(sqrt(r->doubt * r->doubt + calm * TUNING_AGEING * s->dt / 3600), 0.6);
}

/* Quick swings come from too much gain. Slow ones come from the integral, and less gain would make them worse. */
static inline void tuning_watch(SelfTuning *s, int disturbed) {
    s->since_hunting += s->dt;
    s->caution = lagged(s->caution, 1, TUNING_RECOVERY, s->dt);
    s->patience = lagged(s->patience, 1, TUNING_RECOVERY, s->dt);
    if (s->paused >= 0.5) s->hunting = (Hunting){0};
    double period = hunting_watch(&s->hunting, s->now.error, disturbed, 4 * s->T_i, s->dt);
    if (period == 0) return;
    int unexplained = s->patience > 0.9 * TUNING_MOST_PATIENCE && (hunting_is_wild(&s->hunting) || s->response.doubt > 0.3);
    if (period < TUNING_QUICK * s->critical_period || unexplained) {
        s->caution = at_least(TUNING_BACK_OFF * s->caution, TUNING_LEAST_CAUTION);
        s->response.doubt = at_least(s->response.doubt, 1.1 * s->sure);
    } else {
        s->patience = at_most(s->patience / TUNING_BACK_OFF, TUNING_MOST_PATIENCE);
    }
    s->back_offs += 1;
    s->since_hunting = 0;
    s->episode.stage = EPISODE_NONE;
}

/* A longer filter cannot save travel that stops and the feed-forward cause, so the feedback may always use a third. */
static inline void tuning_spare_valve(SelfTuning *s, double opening) {
    double per_hour = 3600 / s->dt, own = s->paused < 0.5 ? opening * fabs(s->now.feedback - s->last.feedback) : 0;
    s->travelled = lagged(s->travelled, s->started * per_hour * fabs(opening - s->last_applied), TUNING_TRAVEL_TIME, s->dt);
    s->own_travelled = lagged(s->own_travelled, s->started * per_hour * own, TUNING_TRAVEL_TIME, s->dt);
    double excess = clamped(at_most(s->travelled, 3 * s->own_travelled) / s->travel - 1, -0.5, 2);
    if (s->paused < 0.5 && s->episode.stage == EPISODE_NONE)
        s->filter = clamped(s->filter * (1 + excess * s->dt / TUNING_FILTER_TIME), TUNING_SHORTEST_FILTER, TUNING_LONGEST_FILTER);
    s->last_applied = opening;
}

KERNEL void self_tuning_advance(SelfTuning *s) {
    TuningCycle *now = &s->now;
    double opening = finite_or(s->applied, s->u_E), applied = log(at_least(opening, 1e-3));
    int ours = s->overruled < 0.5 && s->u_C != 0 && s->hold < 0.5 && s->paused < 0.5;
    int calm = ours && now->sensed.measured && s->disturbed < TUNING_CALM && opening < 1;
    tuning_integrate(s, applied, ours);
    tuning_identify(s, applied, calm);
    tuning_watch(s, s->disturbed >= 3 * TUNING_CALM || s->probing || fabs(s->dT_d - now->setpoint) > 0.3);
    tuning_spare_valve(s, opening);
    s->calm_for = calm ? s->calm_for + s->dt : 0;
    s->recent_error = at_least(lagged(s->recent_error, 0, s->T_i, s->dt), fabs(now->error));
    if (s->hold < 0.5) s->resting = now->forward + now->summed;
    s->since_stirring = s->probing || s->hold >= 0.5 ? 0 : s->since_stirring + s->dt;
    if (s->disturbed >= TUNING_CALM) s->since_stirring = INFINITY; /* what follows is the feed-forward's to learn */
    s->asked = s->dT_d;
    s->last = *now;
    s->started = 1;
    if ((s->since_design += s->dt) > 10) tuning_design(s);
}
