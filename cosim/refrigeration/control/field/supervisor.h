/* Decides the controller's one mode, raises the alarms, and says who may learn now and what is taken back.
 *
 * No alarm latches: each follows its condition, after a delay. So healthy readings lead back from every state. */
#pragma once
#include "trial.h"

/* The first that applies counts, from PAUSED on. CONTROL is what remains. */
typedef enum {
    FIELD_CONTROL,   /* the PID has the valve */
    FIELD_PAUSED,    /* the compressor stands, or a defrost runs */
    FIELD_BLIND,     /* a sensor is lost: the valve takes the opening that has proven itself */
    FIELD_NO_ANSWER, /* the valve has gone far, and the superheat has not followed */
    FIELD_OVERRULED, /* a protection has the valve */
    FIELD_LISTENING, /* the valve is held still for `seek` */
    FIELD_PROBING,   /* the identifier records an episode */
    FIELD_STARTING   /* the first minutes after a pause */
} FieldMode;

/* Each alarm's bit in the output `alarms`. alarms.py says what to check. */
typedef enum {
    FIELD_ALARM_NO_ANSWER,
    FIELD_ALARM_HIGH_SUPERHEAT,
    FIELD_ALARM_LOW_SUPERHEAT,
    FIELD_ALARM_LACK_OF_CAPACITY,
    FIELD_ALARM_SENSOR,
    FIELD_ALARM_HUNTING,
    FIELD_ALARM_SET_UP,
    FIELD_ALARM_TAKEN_BACK,
    FIELD_ALARM_UNUSUAL_OPENING,
    FIELD_ALARM_WEAK_EVAPORATOR,
    FIELD_ALARM_DRIFT,
    FIELD_ALARM_SETPOINT_RAISED
} FieldAlarm;
#define FIELD_ALARMS 12
/* These alarms only tell. They do not stop the learning. */
enum { FIELD_NOTICES = 1 << FIELD_ALARM_TAKEN_BACK | 1 << FIELD_ALARM_DRIFT | 1 << FIELD_ALARM_SETPOINT_RAISED };
/* s for which each condition has to hold before its alarm is raised. */
static const real supervisor_delays[FIELD_ALARMS] = {180, 420, 300, 240, 20, 360, 300, 1, 150, 60, 1, 1};

/* The machine is calm while the feed-forward's `disturbed` is below this. */
#define FIELD_CALM REAL(0.01)
/* s after a pause in which the machine is still starting. */
#define SUPERVISOR_START REAL(60.0)
/* K. Within the first the superheat counts as held. Beyond the second it is too high, and below the third too low. */
#define SUPERVISOR_HELD REAL(2.0)
#define SUPERVISOR_HIGH REAL(5.0)
#define SUPERVISOR_LOW REAL(1.5)
/* Logarithms: an opening this far from the proven one is unusual, and one that has gone this far should be answered. */
#define SUPERVISOR_UNUSUAL REAL(0.2)
#define SUPERVISOR_FAR REAL(0.3)
/* s of running well that end a trial. All that adapts slowly takes as long. */
#define SUPERVISOR_TRIAL REAL(900.0)
/* s. A machine that is held well for the first, though in an unusual way, has changed. Then learning goes on.
 * One that has proven itself for long gets half of that time, up to the second. That is also the time over
 * which the probes and the backing off from hunting are forgotten. */
#define SUPERVISOR_ACCEPTANCE REAL(5400.0)
#define SUPERVISOR_MEMORY REAL(86400.0)
/* s for which an alarm stays on that tells of a moment. */
#define SUPERVISOR_SHOWN REAL(600.0)

/* What the supervisor is told in each cycle. */
typedef struct {
    integer paused, blind, overruled, listening, probing;  /* switches, as are all integers here */
    integer widest, cools;                                 /* the valve can open no further; it cools the discharge */
    integer weak, drifts, retreats, dropped;               /* from the watches and the learner */
    real superheat, error, wild_period;                    /* K; K; s, each time that wild hunting is found */
    real away;                                             /* the integral's distance from `home`, as a logarithm */
} FieldSituation;

typedef struct {
    integer mode, alarms;                /* a FieldMode, and the bits of FieldAlarm */
    integer holds, teaches;              /* the superheat is held; nothing looks wrong, so a sample is evidence */
    integer verdict, passed;             /* of this cycle; how many trials have been passed */
    integer inherits;                    /* it began with what an earlier run had learned */
    real running_for, well_for, odd_for; /* s; the first is below 0 in a pause */
    real poor; /* the share of the last two trials' time in which the superheat was not held */
    real shows_hunting, shows_taking_back; /* s for which these alarms' conditions still hold */
    real worst, away_then;                 /* of the present excursion: its largest error, and `away` when it began */
    real mean_away;                        /* `away`, without its swings */
    real pending[FIELD_ALARMS];            /* s */
} FieldSupervisor;

static inline int supervisor_has(const FieldSupervisor *s, FieldAlarm alarm) { return s->alarms >> alarm & 1; }

static inline int supervisor_controls(const FieldSupervisor *s) {
    return s->mode != FIELD_PAUSED && s->mode != FIELD_BLIND;
}

/* Only the second trial that is passed leaves a copy to go back to. */
static inline int supervisor_was_well(const FieldSupervisor *s) { return s->passed >= 2; }

static inline FieldMode supervisor_mode(const FieldSupervisor *s, const FieldSituation *now) {
    if (now->paused) return FIELD_PAUSED;
    if (now->blind) return FIELD_BLIND;
    if (supervisor_has(s, FIELD_ALARM_NO_ANSWER)) return FIELD_NO_ANSWER;
    if (now->overruled) return FIELD_OVERRULED;
    if (now->listening) return FIELD_LISTENING;
    if (now->probing) return FIELD_PROBING;
    return s->running_for < SUPERVISOR_START ? FIELD_STARTING : FIELD_CONTROL;
}

/* The valve has gone far since the error left its band, or as far as it can, and the error has not come down. */
static inline int supervisor_unanswered(FieldSupervisor *s, const FieldSituation *now) {
    if (real_fabs(now->error) < SUPERVISOR_HELD / 2 || now->error * s->worst < 0)
        s->worst = 0, s->away_then = now->away;
    else if (real_fabs(now->error) > real_fabs(s->worst)) s->worst = now->error;
    int has_gone_far = real_fabs(now->away - s->away_then) > SUPERVISOR_FAR;
    return has_gone_far && 2 * real_fabs(now->error) > at_least(real_fabs(s->worst), SUPERVISOR_HELD);
}

/* Writes 1 for each condition that holds and 0 for each that does not. −1 stays where nothing can be told now. */
static inline void supervisor_conditions(FieldSupervisor *s, const FieldSituation *now, int *is) {
    is[FIELD_ALARM_SENSOR] = now->paused && now->blind ? -1 : now->blind != 0;
    is[FIELD_ALARM_HUNTING] = s->shows_hunting > 0;
    is[FIELD_ALARM_TAKEN_BACK] = s->shows_taking_back > 0;
    is[FIELD_ALARM_DRIFT] = now->drifts != 0;
    is[FIELD_ALARM_SETPOINT_RAISED] = now->retreats != 0;
    /* At rest the outlet cannot be colder than the dew point. */
    if (now->superheat < -SUPERVISOR_HIGH && s->running_for < -SUPERVISOR_SHOWN / 2) is[FIELD_ALARM_SET_UP] = 1;
    if (now->paused || now->blind || now->cools) return;
    is[FIELD_ALARM_NO_ANSWER] = supervisor_unanswered(s, now);
    is[FIELD_ALARM_HIGH_SUPERHEAT] = now->error > SUPERVISOR_HIGH && (!now->overruled || now->widest);
    is[FIELD_ALARM_LOW_SUPERHEAT] = now->superheat < SUPERVISOR_LOW && now->error < -SUPERVISOR_HELD / 2;
    is[FIELD_ALARM_LACK_OF_CAPACITY] = now->widest && now->error > SUPERVISOR_HELD;
    if (s->running_for > SUPERVISOR_START)
        is[FIELD_ALARM_UNUSUAL_OPENING] = supervisor_was_well(s) && real_fabs(now->away) > SUPERVISOR_UNUSUAL;
    is[FIELD_ALARM_WEAK_EVAPORATOR] = supervisor_was_well(s) && now->weak;
    int fails = supervisor_has(s, FIELD_ALARM_NO_ANSWER) || supervisor_has(s, FIELD_ALARM_LACK_OF_CAPACITY);
    is[FIELD_ALARM_SET_UP] = fails && !supervisor_was_well(s);
}

/* Returns whether any condition that speaks against learning has begun to hold. */
static inline int supervisor_alarm(FieldSupervisor *s, const FieldSituation *now, real dt) {
    int is[FIELD_ALARMS], alarms = 0, suspects = 0;
    for (int i = 0; i < FIELD_ALARMS; i++) is[i] = -1;
    supervisor_conditions(s, now, is);
    for (int i = 0; i < FIELD_ALARMS; i++) {
        s->pending[i] = clamped(s->pending[i] + (is[i] > 0 ? dt : is[i] ? 0 : -2 * dt), 0, supervisor_delays[i]);
        alarms |= (s->pending[i] >= supervisor_delays[i] || (s->alarms >> i & 1 && s->pending[i] > 0)) << i;
        suspects |= !(FIELD_NOTICES >> i & 1) && 4 * s->pending[i] > supervisor_delays[i];
    }
    s->alarms = alarms;
    return suspects;
}

/* Trouble takes back what is on trial. Running well for long enough lets it pass. */
static inline void supervisor_judge(FieldSupervisor *s, int is_new_trouble, int suspects, real dt) {
    s->verdict = TRIAL_GOES_ON;
    s->well_for += s->holds && !suspects && real_fabs(s->mean_away) < SUPERVISOR_UNUSUAL / 2 ? dt : 0;
    s->odd_for = suspects ? s->odd_for + (real)s->holds * dt : 0;
    real proven_for = (real)s->passed * SUPERVISOR_TRIAL;
    if (s->odd_for > clamped(proven_for / 2, SUPERVISOR_ACCEPTANCE, SUPERVISOR_MEMORY)) {
        s->verdict = TRIAL_REOPENED, s->inherits = 1, s->passed = 0;
        s->odd_for = s->poor = 0;
    } else if (4 * s->poor > 1) {
        s->verdict = TRIAL_FAILED, s->inherits = s->passed = 0;
        s->poor = s->well_for = 0, s->shows_taking_back = SUPERVISOR_SHOWN;
    } else if (is_new_trouble) { /* until the machine has been well, there is nothing better to go back to */
        if (supervisor_was_well(s)) s->verdict = TRIAL_TAKEN_BACK, s->shows_taking_back = SUPERVISOR_SHOWN;
        s->well_for = 0;
    } else if (s->well_for > SUPERVISOR_TRIAL) {
        s->verdict = TRIAL_PASSED, s->passed += 1;
        s->well_for = 0;
    }
}

KERNEL void supervisor_step(FieldSupervisor *s, const FieldSituation *now, real dt) {
    const integer troubles = s->alarms & ~FIELD_NOTICES;
    s->running_for = now->paused ? at_most(s->running_for, 0) - dt : at_least(s->running_for, 0) + dt;
    s->shows_hunting = at_least(s->shows_hunting - dt, 2 * now->wild_period);
    s->shows_taking_back = now->dropped ? SUPERVISOR_SHOWN : at_least(s->shows_taking_back - dt, 0);
    int suspects = supervisor_alarm(s, now, dt);
    s->mode = supervisor_mode(s, now);
    int is_settled = supervisor_controls(s) && s->running_for > SUPERVISOR_START && !now->cools;
    s->holds = is_settled && real_fabs(now->error) < SUPERVISOR_HELD;
    if (is_settled) s->mean_away = lagged(s->mean_away, now->away, SUPERVISOR_SHOWN / 2, dt);
    /* Poor control speaks against what was stored only while the machine answers. */
    int is_on_trial = s->inherits && !supervisor_was_well(s);
    if (is_settled && is_on_trial && !s->pending[FIELD_ALARM_NO_ANSWER] && !now->widest)
        s->poor = lagged(s->poor, !s->holds, 2 * SUPERVISOR_TRIAL, dt);
    s->teaches = !suspects && supervisor_controls(s) && !now->widest && !now->cools;
    supervisor_judge(s, !troubles && s->alarms & ~FIELD_NOTICES, suspects, dt);
}
