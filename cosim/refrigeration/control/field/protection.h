/* What stands between a superheat controller and the valve. The first four exclude each other, in this order:
 *   stopped         the valve is shut while the compressor stands, after a while for the pressures to meet
 *   defrost         the opening that the valve had before, whichever controller had it and whatever that asks for now
 *   sensor fault    a safe opening while a sensor is lost, frozen or out of range
 *   start-up        a fixed share of the usual opening, until the evaporator has settled into running
 * The limiters then apply in turn, and only the last of them also in a start-up:
 *   low pressure    opens the valve further, as far as the superheat allows
 *   low superheat   caps the opening, by a PI of its own
 *   hot discharge   raises it likewise, even into wet suction
 *   maximum operating pressure   caps it likewise */
#pragma once
#include "kernel.h"

enum { PROTECTION_NONE, PROTECTION_STOPPED, PROTECTION_FAULT, PROTECTION_START, PROTECTION_LOW, PROTECTION_MOP };
enum { PROTECTION_DEFROST = PROTECTION_MOP + 1, PROTECTION_LOP, PROTECTION_HOT };

/* Per kelvin below the limit, and per relative excess of pressure: the share by which the cap falls at once, and again
 * in each `response_time`. Evaporators gain 30 to 100 K, and lose about all of their pressure, per unit of flow. */
#define LOW_SUPERHEAT_GAIN REAL(0.04)
#define PRESSURE_GAIN REAL(1.5)
/* How far, in K, the superheat has to recover before a further dip counts as a new event. */
#define LOW_SUPERHEAT_RELEASE REAL(1.0)
/* s after a start or a defrost from which the machine counts as `settled`. Metrics use that. */
#define PROTECTION_SETTLING REAL(180.0)
/* K. It starves if the superheat is above the first, with the dew point and the outlet below the other two. */
#define PROTECTION_STARVED REAL(30.0)
#define PROTECTION_STARVED_DEW REAL(248.0)
#define PROTECTION_STARVED_OUTLET REAL(323.0)
/* A reading is frozen only once it has been still for this many times as long as it usually is. */
#define PROTECTION_HABITS REAL(25.0)
/* The discharge is held this many K below its limit, going by the temperature that it will have so many s ahead. */
#define DISCHARGE_MARGIN REAL(8.0)
#define DISCHARGE_FORESIGHT REAL(90.0)
/* Per kelvin above that: the share by which the floor rises at once, and again in each foresight. */
#define DISCHARGE_GAIN REAL(0.006)
/* The floor stays within this factor of the usual opening, so that a thermometer which lies cannot flood the machine. */
#define DISCHARGE_REACH REAL(1.4)
/* K below the limit from which it acts. A discharge that is colder than this cannot bear wet suction. */
#define DISCHARGE_NEAR REAL(40.0)
/* s. The trend is taken over the first. A reading that has been still for the second no longer moves the valve. */
#define DISCHARGE_TREND_LAG REAL(15.0)
#define DISCHARGE_FROZEN REAL(180.0)
/* K. A broken wire or a short circuit reads beyond these. */
#define DISCHARGE_COLDEST REAL(220.0)
#define DISCHARGE_HOTTEST REAL(473.0)

typedef struct {
    real active, cap;
} Limiter;

typedef struct {
    real value, still_for, opening, speed;
} Stillness;

/* protection.py describes the ports and the parameters. `output` works out what ends in `_now`. */
typedef struct {
    real wanted, usual, u_C, T_out, T_evap, p_evap, dT_d, defrost, T_discharge;
    real u_E, overruled, state, too_wet, paused, running, settled, stands, too_hot;
    real stops, starts, low_superheat, high_pressure, sensor_faults, defrosts, low_pressure, hot_discharges;
    real dt, least_speed, full_speed, start_share, start_time, standstill_opening, standstill_time;
    real least_superheat, below_setpoint, least_pressure, most_pressure, most_discharge, response_time;
    real defrost_memory, defrost_share, defrost_opening, least_opening, most_opening;
    real safe_share, safe_opening, frozen_time, frozen_wait, frozen_move, superheat_low, superheat_high;
    real started, starting;                   /* switches */
    real before, opening_before, speed;       /* the last cycle's state and opening; the last speed that was known */
    real running_for, stood_for, since_pause; /* s */
    real running_opening;                     /* the opening through the lag `defrost_memory` */
    real stop_count, start_count, low_count, mop_count, fault_count, defrost_count, lop_count, hot_count;
    Limiter low, low_now, mop, mop_now;
    Limiter hot, hot_now;                                 /* its `cap` is a floor, as a share of the usual opening */
    real lop_boost, lop_boost_now;                        /* logarithms */
    real discharge_last, discharge_slow, discharge_still; /* K, K after a lag, and s */
    Stillness thermometer, manometer;
    real waited[2], habit[2]; /* s for which each of them has not answered a move, and usually stays still */
} Protection;

/* A reading is frozen once it has not changed at all for a while, although the valve or the speed has. */
static inline int protection_moved(const Protection *s, const Stillness *w, real speed) {
    return real_fabs(s->opening_before - w->opening) >= s->frozen_move * w->opening ||
           real_fabs(speed - w->speed) >= s->frozen_move * w->speed;
}

/* A sensor that reads in coarse steps gets `frozen_wait` to answer the move, and is judged by its own habit. */
static inline int protection_frozen(const Protection *s, int i, real value, real speed) {
    const Stillness *w = i ? &s->manometer : &s->thermometer;
    int moved = protection_moved(s, w, speed) && s->waited[i] >= s->frozen_wait;
    int is_long = w->still_for >= at_least(s->frozen_time, PROTECTION_HABITS * s->habit[i]);
    return value == w->value && is_long && (moved || s->before == PROTECTION_FAULT);
}

static inline void protection_watch(const Protection *s, Stillness *w, real *habit, real value) {
    if (value == w->value && !s->paused) {
        w->still_for += s->dt;
        return;
    }
    real still = at_most(w->still_for, 90) + s->dt;
    if (!s->paused && s->state != PROTECTION_FAULT) *habit = lagged(*habit, still, *habit < still ? 60 : 3600, still);
    w->value = value;
    w->still_for = 0;
    w->opening = s->u_E;
    w->speed = s->speed;
}

/* `excess` is above zero while the limit is passed. The limiter lets go once the controller wants less than its cap. */
static inline real protection_limit(const Protection *s, const Limiter *last, Limiter *now, real excess, real release,
                                    real u) {
    *now = *last;
    if (!last->active && !(excess > 0)) return u;
    if (!last->active) now->cap = s->started ? s->opening_before : u;
    real capped = now->cap * at_least(1 - excess, 0);
    now->active = excess > -release || (capped < u && excess > -4 * release);
    now->cap = at_least(at_most(now->cap * (1 - excess * s->dt / s->response_time), 1), REAL(0.02));
    return at_most(u, capped);
}

/* Returns the factor by which low pressure opens the valve. It fades as the superheat nears its own limit. */
static inline real protection_boost(Protection *s, real room) {
    real lack = s->least_pressure > 0 ? PRESSURE_GAIN * finite_or(1 - s->p_evap / s->least_pressure, -1) : -1;
    lack = at_most(lack, LOW_SUPERHEAT_GAIN * (room - LOW_SUPERHEAT_RELEASE));
    s->lop_boost_now = clamped(s->lop_boost + lack * s->dt / s->response_time, 0, 1);
    return real_exp(s->lop_boost_now > 0 ? at_least(s->lop_boost_now + lack, 0) : 0);
}

static inline real protection_discharge(const Protection *s) {
    return s->T_discharge > DISCHARGE_COLDEST && s->T_discharge < DISCHARGE_HOTTEST ? s->T_discharge : REAL(NAN);
}

/* Returns the least opening that keeps the discharge cool enough, or 0. */
static inline real protection_cooling(Protection *s, real u) {
    real T = protection_discharge(s), rise = finite_or((T - s->discharge_slow) / DISCHARGE_TREND_LAG, 0);
    real excess = DISCHARGE_GAIN * (T + DISCHARGE_FORESIGHT * rise - (s->most_discharge - DISCHARGE_MARGIN));
    int is_near = T > s->most_discharge - DISCHARGE_NEAR;
    if (!is_near || s->discharge_still > DISCHARGE_FROZEN || (!s->hot.active && excess <= 0)) return 0;
    real share = at_least(s->hot.active * s->hot.cap, (excess > 0) * at_least(u / s->usual, 1));
    real least = s->usual * at_most(share * real_exp(excess), DISCHARGE_REACH);
    s->hot_now.cap = at_most(share * (1 + excess * s->dt / DISCHARGE_FORESIGHT), DISCHARGE_REACH);
    s->hot_now.active = excess > 0 || least > u || s->T_out - s->T_evap < s->least_superheat;
    return least;
}

KERNEL void protection_output(Protection *s) {
    real speed = finite_or(s->u_C, s->speed), superheat = s->T_out - s->T_evap, u = s->wanted;
    real usual = s->usual * at_most(speed / s->full_speed, 1);
    /* After a defrost the pressure jumps ahead of the thermometer, so a very low superheat is no fault then. */
    int too_low = !(superheat >= s->superheat_low) && !(s->starting && s->defrost_count > 0 && isfinite(superheat));
    /* An evaporator with no flow has a huge superheat and readings that stand still. Taking that for a sensor's fault
     * would keep a valve that is too far shut as it is, for good. */
    int starves =
        superheat > PROTECTION_STARVED && s->T_evap < PROTECTION_STARVED_DEW && s->T_out < PROTECTION_STARVED_OUTLET;
    int is_odd = superheat > s->superheat_high || protection_frozen(s, 0, s->T_out, speed) ||
                 protection_frozen(s, 1, finite_or(s->p_evap, s->T_evap), speed);
    int faulty = !isfinite(s->u_C) || too_low || (is_odd && !starves);
    s->low_now.active = s->mop_now.active = s->hot_now.active = s->state = s->lop_boost_now = PROTECTION_NONE;
    if (speed < s->least_speed) {
        s->state = PROTECTION_STOPPED;
        u = s->stood_for < s->standstill_time ? s->standstill_opening : 0;
    } else if (is_on(s->defrost)) {
        s->state = PROTECTION_DEFROST;
        u = finite_or(s->defrost_opening, s->defrost_share * (s->running_opening > 0 ? s->running_opening : usual));
    } else if (faulty) {
        s->state = PROTECTION_FAULT;
        u = finite_or(s->safe_opening, s->safe_share * usual);
    } else {
        if (s->starting) {
            s->state = PROTECTION_START;
            u = s->start_share * usual;
        } else {
            real least = at_most(s->least_superheat, s->dT_d - s->below_setpoint);
            real lacking = LOW_SUPERHEAT_GAIN * (least - superheat);
            u *= protection_boost(s, superheat - least);
            if (u > s->wanted) s->state = PROTECTION_LOP;
            u = protection_limit(s, &s->low, &s->low_now, lacking, LOW_SUPERHEAT_GAIN * LOW_SUPERHEAT_RELEASE, u);
            if (u < s->wanted || lacking > 0) s->state = PROTECTION_LOW;
        }
        real cooling = s->starting ? 0 : protection_cooling(s, u);
        if (cooling > u) u = cooling, s->state = PROTECTION_HOT, s->low_now.active = 0;
        real uncapped = u, excess = PRESSURE_GAIN * (finite_or(s->p_evap, 0) / s->most_pressure - 1);
        u = protection_limit(s, &s->mop, &s->mop_now, excess, REAL(0.05), u);
        if (u < uncapped || (excess > 0 && s->state == PROTECTION_NONE)) s->state = PROTECTION_MOP;
    }
    s->u_E = clamped(u, s->least_opening, s->most_opening);
    s->overruled = s->state != PROTECTION_NONE || s->u_E != u;
    s->too_wet = s->state == PROTECTION_LOW;
    s->paused = s->state == PROTECTION_STOPPED || s->state == PROTECTION_DEFROST;
    s->running = !s->paused;
    s->settled = !s->paused && s->since_pause >= PROTECTION_SETTLING;
    int stands = s->state == PROTECTION_STOPPED, stood = s->before == PROTECTION_STOPPED;
    s->stands = stands;
    s->too_hot = protection_discharge(s) > s->most_discharge;
    s->hot_discharges = s->hot_count + (s->hot_now.active && !s->hot.active);
    s->stops = s->stop_count + (stands && !stood);
    s->starts = s->start_count + (stood && !stands);
    s->low_superheat = s->low_count + (s->low_now.active && !s->low.active);
    s->high_pressure = s->mop_count + (s->mop_now.active && !s->mop.active);
    s->defrosts = s->defrost_count + (s->state == PROTECTION_DEFROST && s->before != PROTECTION_DEFROST);
    s->low_pressure = s->lop_count + (s->lop_boost_now > 0 && !(s->lop_boost > 0));
    s->sensor_faults = s->fault_count + (s->state == PROTECTION_FAULT && s->before != PROTECTION_FAULT);
}

static inline void protection_remember(Protection *s) {
    if (s->defrost_memory == 0) s->running_opening = 0;
    else if (s->running_opening == 0) s->running_opening = s->stands ? 0 : s->usual;
    else if (s->running) s->running_opening = lagged(s->running_opening, s->u_E, s->defrost_memory, s->dt);
}

KERNEL void protection_advance(Protection *s) {
    s->speed = finite_or(s->u_C, s->speed);
    s->running_for = s->paused ? 0 : s->running_for + s->dt * at_most(s->speed / s->full_speed, 1);
    /* A start ends early once there is superheat to control. */
    int controllable = s->running_for >= REAL(0.25) * s->start_time && s->T_out - s->T_evap > s->dT_d;
    s->starting = s->paused || (s->starting && s->running_for < s->start_time && !controllable);
    protection_watch(s, &s->thermometer, &s->habit[0], s->T_out);
    protection_watch(s, &s->manometer, &s->habit[1], finite_or(s->p_evap, s->T_evap));
    for (int i = 0; i < 2; i++) {
        const Stillness *w = i ? &s->manometer : &s->thermometer;
        s->waited[i] = w->still_for > 0 && protection_moved(s, w, s->speed) ? s->waited[i] + s->dt : 0;
    }
    real discharge = protection_discharge(s), slow = s->started ? s->discharge_slow : REAL(NAN);
    s->discharge_still = discharge == s->discharge_last ? at_most(s->discharge_still + s->dt, REAL(1e4)) : 0;
    s->discharge_slow = finite_or(lagged(slow, discharge, DISCHARGE_TREND_LAG, s->dt), discharge);
    s->discharge_last = discharge;
    s->stood_for = s->stands ? at_most(s->stood_for + s->dt, REAL(1e4)) : 0;
    protection_remember(s);
    s->hot = s->hot_now;
    s->hot_count = s->hot_discharges;
    s->low = s->low_now;
    s->mop = s->mop_now;
    s->before = s->state;
    s->opening_before = s->u_E;
    s->stop_count = s->stops;
    s->start_count = s->starts;
    s->low_count = s->low_superheat;
    s->mop_count = s->high_pressure;
    s->fault_count = s->sensor_faults;
    s->defrost_count = s->defrosts;
    s->lop_count = s->low_pressure;
    s->lop_boost = s->lop_boost_now;
    s->since_pause = s->paused ? 0 : at_most(s->since_pause + s->dt, PROTECTION_SETTLING);
    s->started = 1;
}
