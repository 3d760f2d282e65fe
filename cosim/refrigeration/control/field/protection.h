/* What stands between a superheat controller and the valve. The first four exclude each other, in this order:
 *   stopped         the valve is shut while the compressor stands, after a while for the pressures to meet
 *   defrost         the opening that the valve had before, whichever controller had it and whatever that asks for now
 *   sensor fault    a safe opening while a sensor is lost, frozen or out of range
 *   start-up        a fixed share of the usual opening, until there is superheat to control
 * The limiters then apply in turn, and only the last of them also in a start-up:
 *   low pressure    opens the valve further, as far as the superheat allows
 *   low superheat   caps the opening, by a PI of its own
 *   hot discharge   lowers the set-point; it takes the valve only where cooling with liquid is asked for
 *   maximum operating pressure   caps the opening likewise */
#pragma once
#include "kernel.h"

/* Who has the valve. The numbers are those of the output `state`. */
typedef enum {
    PROTECTION_NONE,
    PROTECTION_STOPPED,
    PROTECTION_FAULT,
    PROTECTION_START,
    PROTECTION_LOW,
    PROTECTION_MOP,
    PROTECTION_DEFROST,
    PROTECTION_LOP,
    PROTECTION_HOT
} ProtectionHolder;

/* Per kelvin below the limit, and per relative excess of pressure: the share by which the cap falls at once, and again
 * in each `response_time`. Evaporators gain 30 to 100 K, and lose about all of their pressure, per unit of flow. */
#define LOW_SUPERHEAT_GAIN REAL(0.04)
#define PRESSURE_GAIN REAL(1.5)
/* A cap falls by shares of itself, so it could not rise again from less than this opening. */
#define PROTECTION_LEAST_CAP REAL(0.02)
/* K by which a temperature has to be on the safe side of its limit before a limiter lets go. */
#define PROTECTION_RELEASE REAL(1.0)
/* s after a start or a defrost from which the machine counts as `settled`. */
#define PROTECTION_SETTLING REAL(180.0)
/* K. It starves if the superheat is above the first, with the dew point and the outlet below the other two. */
#define PROTECTION_STARVED REAL(30.0)
#define PROTECTION_STARVED_DEW REAL(248.0)
#define PROTECTION_STARVED_OUTLET REAL(323.0)
/* A reading is frozen only once it has been still for this many times as long as it has been before. */
#define PROTECTION_PATIENCE REAL(5.0)
/* s. The integral time of the discharge's PI, which is about that in which a compressor's shell warms up. */
#define DISCHARGE_TIME REAL(240.0)
/* The share by which the valve opens for each kelvin of cooling that the superheat cannot give. */
#define DISCHARGE_LIQUID_GAIN REAL(0.02)
/* K. A broken wire or a short circuit reads above this. */
#define DISCHARGE_HOTTEST REAL(473.0)

typedef struct {
    integer active;
    real cap; /* the integral of its PI */
} Limiter;

typedef struct {
    real value, opening, speed;      /* the reading; the valve and the speed when it last changed */
    real still_for, waited, longest; /* s: since then; since either of those has moved; the longest sound stillness */
    integer frozen;
} Stillness;

typedef struct {
    integer before;                                 /* a ProtectionHolder */
    integer started, starting, thawing, is_too_hot; /* switches; it thaws from a defrost until it has settled */
    integer stop_count, start_count, low_count, mop_count, fault_count, defrost_count, lop_count, hot_count;
    real opening_before, running_opening;              /* the valve's, and that lagged by `defrost_memory` */
    real speed;                                        /* Hz: the last one that was known */
    real running_for, stood_for, since_pause, wet_for; /* s */
    real lop_boost;                                    /* a logarithm */
    Limiter low, mop, cooling;                         /* the last one caps the superheat, in K */
    Stillness thermometer, manometer, discharge;
} ProtectionState;

/* protection.py describes the ports and the parameters. Firmware sets those by name, so they are not grouped. */
typedef struct {
    /* inputs */
    real wanted, usual, u_C, T_out, T_evap, p_evap, dT_d, defrost, T_discharge;
    /* outputs */
    real u_E, overruled, state, too_wet, paused, running, settled, stands, ceiling, cools, too_hot;
    real stops, starts, low_superheat, high_pressure, sensor_faults, defrosts, low_pressure, hot_discharges;
    /* parameters */
    real dt, least_speed, full_speed, start_share, start_time, start_held, standstill_opening, standstill_time;
    real least_superheat, below_setpoint, least_pressure, most_pressure, most_discharge, liquid_cooling, response_time;
    real defrost_memory, defrost_share, defrost_opening, least_opening, most_opening;
    real safe_share, safe_opening, frozen_time, frozen_wait, frozen_move, superheat_low, superheat_high;
    /* `output` works out the second from the first, and `advance` takes that step */
    ProtectionState last, next;
} Protection;

/* A reading is frozen once it has not changed at all for long, although the valve or the speed has. One that reads in
 * coarse steps is often still, and gets more time. */
static inline int protection_frozen(const Protection *s, Stillness *w, real value) {
    const real opening = s->last.started ? s->last.opening_before : s->wanted, speed = s->next.speed;
    if (value != w->value || is_on(s->paused)) {
        real longest = w->frozen ? w->longest : clamped(w->still_for, w->longest, s->frozen_time);
        *w = (Stillness){.value = value, .opening = opening, .speed = speed, .longest = longest};
        return 0;
    }
    int moved = real_fabs(opening - w->opening) >= s->frozen_move * w->opening ||
                real_fabs(speed - w->speed) >= s->frozen_move * w->speed;
    w->still_for += s->dt;
    int is_long = w->still_for >= at_least(s->frozen_time, PROTECTION_PATIENCE * w->longest);
    w->frozen |= is_long && moved && w->waited >= s->frozen_wait;
    w->waited = moved ? w->waited + s->dt : 0;
    return w->frozen != 0;
}

/* Returns who has the valve before any limiter. */
static inline ProtectionHolder protection_holder(Protection *s) {
    const real superheat = s->T_out - s->T_evap;
    int frozen = protection_frozen(s, &s->next.thermometer, s->T_out);
    frozen |= protection_frozen(s, &s->next.manometer, finite_or(s->p_evap, s->T_evap));
    if (is_on(s->paused)) return is_on(s->stands) ? PROTECTION_STOPPED : PROTECTION_DEFROST;
    /* An evaporator with no flow has a huge superheat and readings that stand still. Taking that for a sensor's fault
     * would keep a valve that is too far shut as it is, for good. */
    int starves =
        superheat > PROTECTION_STARVED && s->T_evap < PROTECTION_STARVED_DEW && s->T_out < PROTECTION_STARVED_OUTLET;
    if (!isfinite(s->u_C) || !isfinite(superheat) || (frozen && !starves)) return PROTECTION_FAULT;
    /* After a defrost the pressure jumps ahead of the thermometer, so a superheat out of range is no fault yet. */
    if (superheat < s->superheat_low || (superheat > s->superheat_high && !starves))
        return s->last.thawing ? PROTECTION_START : PROTECTION_FAULT;
    return s->last.starting ? PROTECTION_START : PROTECTION_NONE;
}

/* Returns the opening `u`, capped by a PI. `excess` is above zero while the limit is passed. */
static inline real protection_limit(const Protection *s, const Limiter *last, Limiter *next, real excess, real u) {
    if (!last->active && !(excess > 0)) return u;
    real cap = last->active ? last->cap : s->last.started ? s->last.opening_before : u;
    next->active = excess > -LOW_SUPERHEAT_GAIN * PROTECTION_RELEASE;
    next->cap = clamped(cap * (1 - excess * s->dt / s->response_time), PROTECTION_LEAST_CAP, 1);
    return at_most(u, cap * at_least(1 - excess, 0));
}

/* Returns the factor by which low pressure opens the valve. It fades as the superheat's `room` is used up. */
static inline real protection_boost(Protection *s, real room) {
    real lack = s->least_pressure > 0 ? PRESSURE_GAIN * finite_or(1 - s->p_evap / s->least_pressure, -1) : -1;
    lack = at_most(lack, LOW_SUPERHEAT_GAIN * (room - PROTECTION_RELEASE));
    s->next.lop_boost = clamped(s->last.lop_boost + lack * s->dt / s->response_time, 0, 1);
    return real_exp(s->next.lop_boost > 0 ? at_least(s->next.lop_boost + lack, 0) : 0);
}

/* A kelvin less of superheat cools the discharge by about a kelvin. So a PI of gain 1 puts a ceiling on the set-point,
 * and the controller keeps the valve. Returns the least opening for what `least_superheat` cannot give, or 0. */
static inline real protection_cool(Protection *s, real excess) {
    const Limiter *last = &s->last.cooling;
    if (!isfinite(excess) || s->next.discharge.frozen || (!last->active && excess <= 0)) return 0;
    real asked = at_least(finite_or(s->dT_d, s->T_out - s->T_evap), s->least_superheat);
    real cap = last->active ? last->cap : asked;
    real lowest = s->least_superheat - s->liquid_cooling / DISCHARGE_LIQUID_GAIN;
    s->next.cooling.cap = at_least(cap - excess * s->dt / DISCHARGE_TIME, lowest);
    s->next.cooling.active = excess > 0 || cap < asked + PROTECTION_RELEASE;
    s->ceiling = at_least(cap - excess, s->least_superheat);
    real liquid = at_most(DISCHARGE_LIQUID_GAIN * (s->least_superheat - (cap - excess)), s->liquid_cooling);
    return liquid > 0 || cap < s->least_superheat ? s->usual * (1 + liquid) : 0;
}

/* Returns the controller's opening after the first three limiters, and notes which of them has changed it. */
static inline real protection_limited(Protection *s, real overheat) {
    const real superheat = s->T_out - s->T_evap;
    const real room = superheat - at_most(s->least_superheat, s->dT_d - s->below_setpoint);
    /* However deep a flood is, its superheat is 0. So only its length tells, and the gain rises with that. */
    s->next.wet_for = room < 0 && superheat < 2 * PROTECTION_RELEASE ? s->last.wet_for + s->dt : 0;
    const real length = at_least(s->next.wet_for / s->response_time, 1);
    real u = s->wanted * protection_boost(s, room), cooling = protection_cool(s, overheat);
    if (u > s->wanted) s->next.before = PROTECTION_LOP;
    u = protection_limit(s, &s->last.low, &s->next.low, -LOW_SUPERHEAT_GAIN * length * length * room, u);
    if (u < s->wanted || room < 0) s->next.before = PROTECTION_LOW;
    if (cooling > u) u = cooling, s->next.before = PROTECTION_HOT, s->next.low.active = 0, s->next.wet_for = 0;
    return u;
}

/* Returns the opening. `overheat` is by how much the discharge is above where it is to be held. */
static inline real protection_opening(Protection *s, real overheat) {
    const ProtectionHolder holder = protection_holder(s);
    const real usual = s->usual * at_most(s->next.speed / s->full_speed, 1), held = s->last.running_opening;
    s->next.before = holder;
    if (holder == PROTECTION_STOPPED) return s->last.stood_for < s->standstill_time ? s->standstill_opening : 0;
    if (holder == PROTECTION_DEFROST)
        return finite_or(s->defrost_opening, s->defrost_share * (held > 0 ? held : usual));
    if (holder == PROTECTION_FAULT) return finite_or(s->safe_opening, s->safe_share * usual);
    real u = holder == PROTECTION_START ? s->start_share * usual : protection_limited(s, overheat);
    real excess = PRESSURE_GAIN * (finite_or(s->p_evap, 0) / s->most_pressure - 1);
    real capped = protection_limit(s, &s->last.mop, &s->next.mop, excess, u);
    if (capped < u || (excess > 0 && s->next.before == PROTECTION_NONE)) s->next.before = PROTECTION_MOP;
    return capped;
}

static inline void protection_count(Protection *s) {
    const ProtectionState *last = &s->last;
    ProtectionState *next = &s->next;
    const int changes = next->before != last->before;
    s->stops = next->stop_count += changes && next->before == PROTECTION_STOPPED;
    s->starts = next->start_count += changes && last->before == PROTECTION_STOPPED;
    s->defrosts = next->defrost_count += changes && next->before == PROTECTION_DEFROST;
    s->sensor_faults = next->fault_count += changes && next->before == PROTECTION_FAULT;
    s->low_superheat = next->low_count += next->low.active && !last->low.active;
    s->high_pressure = next->mop_count += next->mop.active && !last->mop.active;
    s->hot_discharges = next->hot_count += next->cooling.active && !last->cooling.active;
    s->low_pressure = next->lop_count += next->lop_boost > 0 && !(last->lop_boost > 0);
}

KERNEL void protection_output(Protection *s) {
    const real discharge = s->T_discharge < DISCHARGE_HOTTEST ? s->T_discharge : REAL(NAN);
    const real overheat = discharge - (s->most_discharge - PROTECTION_RELEASE);
    ProtectionState *next = &s->next;
    *next = s->last;
    next->speed = finite_or(s->u_C, s->last.speed);
    next->low.active = next->mop.active = next->cooling.active = 0, next->lop_boost = next->wet_for = 0;
    s->stands = next->speed < s->least_speed;
    s->paused = is_on(s->stands) || is_on(s->defrost);
    s->running = is_off(s->paused);
    s->settled = is_on(s->running) && s->last.since_pause >= PROTECTION_SETTLING;
    s->ceiling = REAL(NAN);
    protection_frozen(s, &next->discharge, discharge);
    real u = protection_opening(s, overheat);
    s->u_E = next->opening_before = clamped(u, s->least_opening, s->most_opening);
    s->state = next->before;
    s->overruled = next->before != PROTECTION_NONE || s->u_E != u;
    s->too_wet = next->before == PROTECTION_LOW;
    s->cools = next->cooling.active;
    s->too_hot = next->is_too_hot = overheat > (s->last.is_too_hot ? 0 : PROTECTION_RELEASE);
    protection_count(s);
}

KERNEL void protection_advance(Protection *s) {
    ProtectionState *next = &s->next;
    const int paused = is_on(s->paused), stands = is_on(s->stands);
    next->running_for = paused ? 0 : next->running_for + s->dt * at_most(next->speed / s->full_speed, 1);
    next->stood_for = stands ? at_most(next->stood_for + s->dt, s->standstill_time) : 0;
    next->since_pause = paused ? 0 : at_most(next->since_pause + s->dt, PROTECTION_SETTLING);
    int has_superheat = s->T_out - s->T_evap > s->dT_d && next->running_for >= s->start_held * s->start_time;
    next->starting = paused || (next->starting && next->running_for < s->start_time && !has_superheat);
    if (next->defrost_count > s->last.defrost_count) next->thawing = s->last.before != PROTECTION_FAULT;
    if (is_on(s->settled)) next->thawing = 0;
    if (s->defrost_memory == 0) next->running_opening = 0;
    else if (next->running_opening == 0) next->running_opening = stands ? 0 : s->usual;
    else if (!paused) next->running_opening = lagged(next->running_opening, s->u_E, s->defrost_memory, s->dt);
    next->started = 1;
    s->last = *next;
}
