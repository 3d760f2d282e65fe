/* Decides the controller's one mode, raises the alarms, and says who may learn now and what is taken back.
 *
 * No alarm latches: each follows its condition, after a delay. So healthy readings lead back from every state. */
#pragma once
#include "trial.h"

/* The first that applies counts, from PAUSED on. CONTROL is what remains. */
enum {
    FIELD_CONTROL,   /* the PID has the valve */
    FIELD_PAUSED,    /* the compressor stands, or a defrost runs */
    FIELD_BLIND,     /* a sensor is lost: the valve takes the opening that has proven itself */
    FIELD_NO_ANSWER, /* the valve has gone far, and the superheat has not followed */
    FIELD_OVERRULED, /* a protection has the valve */
    FIELD_LISTENING, /* the valve is held still for `seek` */
    FIELD_PROBING,   /* the identifier records an episode */
    FIELD_STARTING   /* the first minutes after a pause */
};

/* Each alarm's bit in the output `alarms`. alarms.py says what to check. */
enum {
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
    FIELD_ALARM_DRIFT
};
#define FIELD_ALARMS 11
/* s for which each condition has to hold before its alarm is raised. */
static const real supervisor_delays[FIELD_ALARMS] = {180, 420, 300, 240, 20, 360, 300, 1, 150, 60, 1};

/* s after a pause in which the machine is still starting. */
#define SUPERVISOR_START REAL(60.0)
/* K. Within the first the superheat counts as held. Beyond the second it is too high, and below the third too low. */
#define SUPERVISOR_HELD REAL(2.0)
#define SUPERVISOR_HIGH REAL(5.0)
#define SUPERVISOR_LOW REAL(1.5)
/* K. At rest the outlet cannot be colder than the dew point. If it seems so by this much, the set-up is wrong. */
#define SUPERVISOR_IMPOSSIBLE REAL(4.0)
/* Logarithms: an opening this far from the proven one is unusual, and one that has gone this far should be answered. */
#define SUPERVISOR_UNUSUAL REAL(0.2)
#define SUPERVISOR_FAR REAL(0.3)
/* On a machine whose opening always scatters, it is unusual only from this many times that scatter. */
#define SUPERVISOR_DEVIATIONS REAL(4.5)
/* s of running well that end a trial. */
#define SUPERVISOR_TRIAL REAL(900.0)
/* s. A machine that is held well for this long, though in an unusual way, has changed. Then learning goes on.
 * One that has proven itself for long gets a share of that time, up to the longest. */
#define SUPERVISOR_ACCEPTANCE REAL(5400.0)
#define SUPERVISOR_TRUST REAL(0.45)
#define SUPERVISOR_LONGEST_ACCEPTANCE REAL(86400.0)
/* s of poor control after which a machine that has not yet been well starts from the first guess. A second of
 * good control makes up for this many. */
#define SUPERVISOR_PATIENCE REAL(600.0)
#define SUPERVISOR_FORGIVING REAL(0.15)
/* s for which an alarm stays on that tells of a moment. */
#define SUPERVISOR_SHOWN REAL(600.0)

/* What the supervisor is told in each cycle. */
typedef struct {
    real paused, blind, overruled, listening, probing; /* switches */
    real superheat, error;                             /* K */
    real widest;                                       /* the valve can open no further */
    real away;                                         /* the integral's distance from `home`, as a logarithm */
    real hunts_wildly, weak, drifts;                   /* switches, from the watches */
    real cools;                                        /* the superheat is given up, to cool the discharge */
} FieldSituation;

typedef struct {
    real mode, alarms;
    real holds, teaches;  /* the superheat is held; nothing looks wrong, so a sample is evidence */
    real verdict, passed; /* of this cycle; how many trials have been passed in a row, up to two */
    real inherits;        /* it began with what an earlier run had learned */
    real proven_for;      /* s of all trials that it has passed */
    real was_well;        /* 1 once it has passed two */
    real running_for, well_for, odd_for, poor_for, since_hunting, since_taking_back; /* s */
    real worst, away_then;      /* of the present excursion: its largest error, and `away` when it began */
    real scatter;               /* the mean square of `away` while all is well */
    real mean_away;             /* `away`, without its swings */
    real pending[FIELD_ALARMS]; /* s */
} FieldSupervisor;

static inline int supervisor_has(const FieldSupervisor *s, int alarm) { return (int)s->alarms >> alarm & 1; }

static inline real supervisor_mode(const FieldSupervisor *s, const FieldSituation *now) {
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
    if (real_fabs(now->error) < REAL(0.5) * SUPERVISOR_HELD || now->error * s->worst < 0)
        s->worst = 0, s->away_then = now->away;
    else if (real_fabs(now->error) > real_fabs(s->worst)) s->worst = now->error;
    int has_gone_far = real_fabs(now->away - s->away_then) > SUPERVISOR_FAR;
    return has_gone_far &&
           real_fabs(now->error) > at_least(REAL(0.4) * real_fabs(s->worst), REAL(0.5) * SUPERVISOR_HELD);
}

/* Writes 1 for each condition that holds and 0 for each that does not. −1 stays where nothing can be told now. */
static inline void supervisor_conditions(FieldSupervisor *s, const FieldSituation *now, int *is) {
    is[FIELD_ALARM_SENSOR] = now->paused && now->blind ? -1 : now->blind != 0;
    is[FIELD_ALARM_HUNTING] = s->since_hunting > 0;
    is[FIELD_ALARM_TAKEN_BACK] = s->since_taking_back > 0;
    is[FIELD_ALARM_DRIFT] = now->drifts != 0;
    if (now->paused && now->superheat < -SUPERVISOR_IMPOSSIBLE && s->running_for < -SUPERVISOR_SHOWN / 2)
        is[FIELD_ALARM_SET_UP] = 1;
    if (now->paused || now->blind || now->cools) return;
    real usual = at_least(SUPERVISOR_UNUSUAL, SUPERVISOR_DEVIATIONS * real_sqrt(s->scatter));
    is[FIELD_ALARM_NO_ANSWER] = supervisor_unanswered(s, now);
    is[FIELD_ALARM_HIGH_SUPERHEAT] = now->error > SUPERVISOR_HIGH && (!now->overruled || now->widest);
    is[FIELD_ALARM_LOW_SUPERHEAT] = now->superheat < SUPERVISOR_LOW && now->error < -REAL(0.5) * SUPERVISOR_HELD;
    is[FIELD_ALARM_LACK_OF_CAPACITY] = now->widest && now->error > SUPERVISOR_HELD;
    if (s->running_for > SUPERVISOR_START)
        is[FIELD_ALARM_UNUSUAL_OPENING] = s->passed >= 2 && real_fabs(now->away) > usual;
    is[FIELD_ALARM_WEAK_EVAPORATOR] = s->passed >= 2 && now->weak;
    int fails = supervisor_has(s, FIELD_ALARM_NO_ANSWER) || supervisor_has(s, FIELD_ALARM_LACK_OF_CAPACITY);
    is[FIELD_ALARM_SET_UP] = fails && !s->was_well;
}

/* Returns whether any condition that speaks against learning has begun to hold. */
static inline int supervisor_alarm(FieldSupervisor *s, const FieldSituation *now, real dt) {
    int is[FIELD_ALARMS], alarms = 0, suspects = 0;
    for (int i = 0; i < FIELD_ALARMS; i++) is[i] = -1;
    supervisor_conditions(s, now, is);
    for (int i = 0; i < FIELD_ALARMS; i++) {
        s->pending[i] = clamped(s->pending[i] + (is[i] > 0 ? dt : is[i] ? 0 : -2 * dt), 0, supervisor_delays[i]);
        alarms |= (s->pending[i] >= supervisor_delays[i] || (supervisor_has(s, i) && s->pending[i] > 0)) << i;
        if (i != FIELD_ALARM_DRIFT && i != FIELD_ALARM_TAKEN_BACK)
            suspects |= s->pending[i] > REAL(0.25) * supervisor_delays[i];
    }
    s->alarms = alarms;
    return suspects;
}

/* Trouble takes back what is on trial. Running well for long enough lets it pass. */
static inline void supervisor_judge(FieldSupervisor *s, int is_new_trouble, int suspects, real dt) {
    s->verdict = TRIAL_GOES_ON;
    s->well_for += s->holds && !suspects && real_fabs(s->mean_away) < REAL(0.5) * SUPERVISOR_UNUSUAL ? dt : 0;
    s->odd_for = suspects ? s->odd_for + s->holds * dt : 0;
    if (s->odd_for > clamped(SUPERVISOR_TRUST * s->proven_for, SUPERVISOR_ACCEPTANCE, SUPERVISOR_LONGEST_ACCEPTANCE)) {
        s->verdict = TRIAL_REOPENED, s->inherits = 1;
        s->passed = s->was_well = s->proven_for = s->odd_for = s->poor_for = 0;
    } else if (s->poor_for > SUPERVISOR_PATIENCE) {
        s->verdict = TRIAL_FAILED, s->since_taking_back = SUPERVISOR_SHOWN;
        s->inherits = s->poor_for = s->well_for = s->passed = 0;
    } else if (is_new_trouble) { /* until the machine has been well, there is nothing better to go back to */
        if (s->was_well) s->verdict = TRIAL_TAKEN_BACK, s->since_taking_back = SUPERVISOR_SHOWN;
        s->well_for = 0;
    } else if (s->well_for > SUPERVISOR_TRIAL) {
        s->verdict = TRIAL_PASSED;
        s->proven_for += s->well_for;
        s->well_for = 0;
        s->passed = at_most(s->passed + 1, 2);
        s->was_well = s->was_well || s->passed >= 2;
    }
}

KERNEL void supervisor_step(FieldSupervisor *s, const FieldSituation *now, real dt) {
    const int harmless = 1 << FIELD_ALARM_DRIFT | 1 << FIELD_ALARM_TAKEN_BACK, before = (int)s->alarms & ~harmless;
    s->running_for = now->paused ? at_least(at_most(s->running_for, 0) - dt, REAL(-1e4))
                                 : clamped(s->running_for + dt, dt, REAL(1e4));
    s->since_hunting = now->hunts_wildly ? SUPERVISOR_SHOWN / 2 : at_least(s->since_hunting - dt, 0);
    s->since_taking_back = at_least(s->since_taking_back - dt, 0);
    int suspects = supervisor_alarm(s, now, dt);
    s->mode = supervisor_mode(s, now);
    int is_settled = s->mode != FIELD_PAUSED && s->mode != FIELD_BLIND && s->running_for > SUPERVISOR_START;
    is_settled = is_settled && !now->cools;
    s->holds = is_settled && real_fabs(now->error) < SUPERVISOR_HELD;
    if (is_settled) s->mean_away = lagged(s->mean_away, now->away, SUPERVISOR_SHOWN / 2, dt);
    /* Poor control speaks against what was stored only while the machine answers. */
    int counts = is_settled && s->inherits && !s->was_well && !s->pending[FIELD_ALARM_NO_ANSWER] && !now->widest;
    if (counts) s->poor_for = at_least(s->poor_for + (s->holds ? -SUPERVISOR_FORGIVING : 1) * dt, 0);
    s->teaches = !suspects && !now->paused && !now->blind && !now->widest && !now->cools;
    if (s->holds && !suspects)
        s->scatter = lagged(s->scatter, real_pow(at_most(real_fabs(now->away), REAL(0.12)), 2), 7200, dt);
    supervisor_judge(s, !before && ((int)s->alarms & ~harmless), suspects, dt);
}
