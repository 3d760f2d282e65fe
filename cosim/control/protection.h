/* What stands between a superheat controller and the valve. In the order of their rank:
 *   stopped         the valve is shut while the compressor stands
 *   sensor fault    a safe opening while a sensor is lost, frozen or out of range
 *   start-up        a fixed share of the usual opening, until the evaporator has settled into running
 *   low superheat, maximum operating pressure   each caps the opening, by a PI of its own */
#pragma once
#include "kernel.h"

enum { PROTECTION_NONE, PROTECTION_STOPPED, PROTECTION_FAULT, PROTECTION_START, PROTECTION_LOW, PROTECTION_MOP };

/* Per kelvin below the limit, and per relative excess of pressure: the share by which the cap falls at once, and again
 * in each `response_time`. Evaporators gain 30 to 100 K, and lose about all of their pressure, per unit of flow. */
#define LOW_SUPERHEAT_GAIN 0.04
#define PRESSURE_GAIN 1.5
/* How far, in K, the superheat has to recover before a further dip counts as a new event. */
#define LOW_SUPERHEAT_RELEASE 1.0

typedef struct {
    double active, cap;
} Limiter;

typedef struct {
    double value, still_for, opening, speed;
} Stillness;

typedef struct {
    double wanted, usual, u_C, T_out, T_evap, p_evap, dT_d;
    double u_E, overruled, state, too_wet, stops, starts, low_superheat, high_pressure, sensor_faults;
    double dt, least_speed, start_share, start_time, full_speed, least_superheat, most_pressure, response_time;
    double safe_share, safe_opening, frozen_time, frozen_move, superheat_low, superheat_high;
    double least_opening, most_opening;
    double started, speed, starting, running_for, before, opening_before, stop_count, start_count, low_count, mop_count;
    double fault_count;
    Limiter low, mop, low_now, mop_now;
    Stillness thermometer, manometer;
} Protection;

/* A reading is frozen once it has not changed at all for a while, although the valve or the speed has. */
static inline int protection_frozen(const Protection *s, const Stillness *w, double value, double speed) {
    int moved = fabs(s->opening_before - w->opening) >= s->frozen_move * w->opening ||
                fabs(speed - w->speed) >= s->frozen_move * w->speed;
    return value == w->value && w->still_for >= s->frozen_time && (moved || s->before == PROTECTION_FAULT);
}

static inline void protection_watch(const Protection *s, Stillness *w, double value) {
    if (value == w->value && s->state != PROTECTION_STOPPED) {
        w->still_for += s->dt;
        return;
    }
    w->value = value;
    w->still_for = 0;
    w->opening = s->u_E;
    w->speed = s->speed;
}

/* `excess` is above zero while the limit is passed. The limiter lets go once the controller wants less than its cap. */
static inline double protection_limit(const Protection *s, const Limiter *last, Limiter *now, double excess,
                                      double release, double u) {
    *now = *last;
    if (!last->active && !(excess > 0)) return u;
    if (!last->active) now->cap = s->started ? s->opening_before : u;
    double capped = now->cap * at_least(1 - excess, 0);
    now->active = excess > -release || (capped < u && excess > -4 * release);
    now->cap = at_least(at_most(now->cap * (1 - excess * s->dt / s->response_time), 1), 0.02);
    return at_most(u, capped);
}

KERNEL void protection_output(Protection *s) {
    double speed = finite_or(s->u_C, s->speed), superheat = s->T_out - s->T_evap, u = s->wanted;
    double usual = s->usual * at_most(speed / s->full_speed, 1);
    int faulty = !isfinite(s->u_C) || !(superheat >= s->superheat_low && superheat <= s->superheat_high) ||
                 protection_frozen(s, &s->thermometer, s->T_out, speed) ||
                 protection_frozen(s, &s->manometer, finite_or(s->p_evap, s->T_evap), speed);
    s->low_now.active = s->mop_now.active = s->state = PROTECTION_NONE;
    if (speed < s->least_speed) {
        s->state = PROTECTION_STOPPED;
        u = 0;
    } else if (faulty) {
        s->state = PROTECTION_FAULT;
        u = finite_or(s->safe_opening, s->safe_share * usual);
    } else {
        if (s->starting) {
            s->state = PROTECTION_START;
            u = s->start_share * usual;
        } else {
            double lacking = LOW_SUPERHEAT_GAIN * (s->least_superheat - superheat);
            u = protection_limit(s, &s->low, &s->low_now, lacking, LOW_SUPERHEAT_GAIN * LOW_SUPERHEAT_RELEASE, u);
            if (u < s->wanted || lacking > 0) s->state = PROTECTION_LOW;
        }
        double uncapped = u, excess = PRESSURE_GAIN * (finite_or(s->p_evap, 0) / s->most_pressure - 1);
        u = protection_limit(s, &s->mop, &s->mop_now, excess, 0.05, u);
        if (u < uncapped || (excess > 0 && s->state == PROTECTION_NONE)) s->state = PROTECTION_MOP;
    }
    s->u_E = clamped(u, s->least_opening, s->most_opening);
    s->overruled = s->state != PROTECTION_NONE || s->u_E != u;
    s->too_wet = s->state == PROTECTION_LOW;
    int stands = s->state == PROTECTION_STOPPED, stood = s->before == PROTECTION_STOPPED;
    s->stops = s->stop_count + (stands && !stood);
    s->starts = s->start_count + (stood && !stands);
    s->low_superheat = s->low_count + (s->low_now.active && !s->low.active);
    s->high_pressure = s->mop_count + (s->mop_now.active && !s->mop.active);
    s->sensor_faults = s->fault_count + (s->state == PROTECTION_FAULT && s->before != PROTECTION_FAULT);
}

KERNEL void protection_advance(Protection *s) {
    s->speed = finite_or(s->u_C, s->speed);
    s->running_for = s->state == PROTECTION_STOPPED ? 0 : s->running_for + s->dt * at_most(s->speed / s->full_speed, 1);
    /* A start ends early once there is superheat to control. */
    int controllable = s->running_for >= 0.25 * s->start_time && s->T_out - s->T_evap > s->dT_d;
    s->starting = s->state == PROTECTION_STOPPED || (s->starting && s->running_for < s->start_time && !controllable);
    protection_watch(s, &s->thermometer, s->T_out);
    protection_watch(s, &s->manometer, finite_or(s->p_evap, s->T_evap));
    s->low = s->low_now;
    s->mop = s->mop_now;
    s->before = s->state;
    s->opening_before = s->u_E;
    s->stop_count = s->stops;
    s->start_count = s->starts;
    s->low_count = s->low_superheat;
    s->mop_count = s->high_pressure;
    s->fault_count = s->sensor_faults;
    s->started = 1;
}
