/* The law that `cosim calibrate` commissions: a learned map of the opening as feed-forward, and a PID around it.
 *
 *     u = m + quick_gain hp(m) + slow_gain hp(m) + integral + g (k_p (e + T_d de/dt) - k_dew dT_evap/dt)
 *
 * m is the map, or without it a line in the speed. Each hp is a high-pass: the compressor draws more vapour at once,
 * and less again as the pressure and the wall follow. e is the superheat's excess, from a thermometer whose lag has
 * been undone. g = (speed/nominal speed)^schedule, times a caution that falls while the loop hunts.
 *
 * The feedback opens the valve by at most `authority` times the usual opening, and closes it by twice that. The gains
 * suit small errors: after an upset they would outrun the valve, and its lag would swing the loop from dry to flooded. */
#pragma once
#include "kernel.h"

/* Below this share of the nominal speed, the gains are no longer scheduled. */
#define MAP_PID_LEAST_SPEED REAL(0.3)
/* `authority` counts from at least this opening, so that a shut valve can open. */
#define MAP_PID_LEAST_OPENING REAL(0.1)
/* K. A larger error comes from a start or an upset, not from the map, and must not wind the integral up. */
#define MAP_PID_LARGE_ERROR REAL(2.0)
/* At low superheat the usual opening follows the protection's, with a lag of this many times `handover_time`. */
#define MAP_PID_GIVES_WAY 4

/* Four quick swings in a row that do not die down, with no change of speed or set-point, are hunting. Each time,
 * that takes a fifth off the feedback, down to 0.4. It creeps back over this many times `dwell`, in case a disturbance was
 * to blame. */
#define MAP_PID_SWINGS 4
#define MAP_PID_DIES_DOWN REAL(0.85)
#define MAP_PID_BACK_OFF REAL(0.8)
#define MAP_PID_LEAST_CAUTION REAL(0.4)
#define MAP_PID_RECOVERY 300

/* `output` works this out, and `advance` makes it the state. */
typedef struct {
    real measured, T_out, filtered, smooth, smoother, dew, dew_smooth;
    real speed, applies, map, quick, slow, integral, handover, setpoint, error, gain, reach, unlimited, law;
} MapPidCycle;

typedef struct {
    real T_out, T_evap, dT_d, u_C, opening_map, map_shift, apply, integrate, applied, overruled, too_wet;
    real u_E, usual, dT_SH, steady, backed_off;
    real dt, opening, nominal_speed, slope, quick_gain, quick_time, slow_gain, slow_time;
    real k_p, T_i, T_d, k_dew, schedule, sensor_lag, filter, smoothing, deadband, valve_rate, handover_time;
    real authority, setpoint_lag;
    real band, dwell, speed_band, longest_step, hunting;
    real started, command, calm_time, calm_speed, calm_setpoint;
    real swing, side, swings, swing_time, peaks[3], back_offs;
    MapPidCycle now, last;
} MapPid;

/* Returns the feedback. After a drop-out the filters start anew. */
static inline real map_pid_feedback(MapPid *s, MapPidCycle *now, const MapPidCycle *last) {
    now->measured = isfinite(s->T_out + s->T_evap);
    now->T_out = s->T_out;
    now->gain =
        (1 - s->backed_off) * real_pow(at_least(now->speed / s->nominal_speed, MAP_PID_LEAST_SPEED), s->schedule);
    real raw = s->T_out - s->T_evap, trend = 0, dew_trend = 0;
    if (last->measured && now->measured) {
        raw += s->sensor_lag * (s->T_out - last->T_out) / s->dt;
        now->filtered = plain_lagged(last->filtered, raw, s->filter, s->dt);
        now->smooth = plain_lagged(last->smooth, now->filtered, s->smoothing, s->dt);
        now->smoother = plain_lagged(last->smoother, now->smooth, s->smoothing, s->dt);
        now->dew = plain_lagged(last->dew, s->T_evap, s->smoothing, s->dt);
        now->dew_smooth = plain_lagged(last->dew_smooth, now->dew, s->smoothing, s->dt);
        trend = (now->smoother - last->smoother) / s->dt;
        dew_trend = (now->dew_smooth - last->dew_smooth) / s->dt;
    } else {
        now->filtered = now->smooth = now->smoother = raw;
        now->dew = now->dew_smooth = s->T_evap;
    }
    s->dT_SH = now->smooth;
    now->setpoint = s->started ? plain_lagged(last->setpoint, s->dT_d, s->setpoint_lag, s->dt) : s->dT_d;
    now->error = now->measured ? now->smooth - now->setpoint : 0;
    return now->gain * (s->k_p * (now->error + s->T_d * trend) - s->k_dew * dew_trend);
}

/* Returns the feed-forward's transient. The integral absorbs what learning adds to the map, and a switch of `apply`. */
static inline real map_pid_feed_forward(MapPid *s, MapPidCycle *now, const MapPidCycle *last) {
    now->applies = is_on(s->apply) && isfinite(s->opening_map);
    now->map = now->applies ? s->opening_map : s->opening + s->slope * (now->speed / s->nominal_speed - 1);
    real jump = !s->started ? 0 : now->applies != last->applies ? now->map - last->map : now->applies * s->map_shift;
    now->integral = is_on(s->integrate) ? last->integral - jump : 0;
    now->quick = s->started ? plain_lagged(last->quick + jump, now->map, s->quick_time, s->dt) : now->map;
    now->slow = s->started ? plain_lagged(last->slow + jump, now->map, s->slow_time, s->dt) : now->map;
    return s->quick_gain * (now->map - now->quick) + s->slow_gain * (now->map - now->slow);
}

KERNEL void map_pid_output(MapPid *s) {
    MapPidCycle *now = &s->now;
    now->speed = finite_or(s->u_C, s->started ? s->last.speed : s->nominal_speed);
    real feedback = map_pid_feedback(s, now, &s->last), transient = map_pid_feed_forward(s, now, &s->last);
    s->usual = clamped(now->map + now->integral, 0, 1);
    now->reach = s->authority * at_least(s->usual, MAP_PID_LEAST_OPENING);
    now->law = now->map + now->integral + transient + clamped(feedback, -2 * now->reach, now->reach);
    now->unlimited = now->law + s->last.handover;
    real u = now->unlimited, reach = s->valve_rate * s->dt;
    if (s->started) {
        u = clamped(s->command, u - s->deadband, u + s->deadband);
        u = clamped(u, s->command - reach, s->command + reach);
    }
    s->u_E = clamped(u, 0, 1);
    s->steady = s->calm_time >= s->dwell && real_fabs(now->speed - s->calm_speed) <= s->speed_band * s->nominal_speed &&
                real_fabs(s->dT_d - s->calm_setpoint) <= s->band && now->measured;
}

/* The filter keeps noise from passing for a swing. Large swings count though they are slow, or the speed changes. */
static inline void map_pid_watch(MapPid *s, int disturbed) {
    s->swing = plain_lagged(s->swing, s->now.error, s->dwell / 30, s->dt);
    s->swing_time += s->dt;
    s->backed_off = plain_lagged(s->backed_off, 0, MAP_PID_RECOVERY * s->dwell, s->dt);
    int wild = at_least(s->peaks[0], s->peaks[1]) > MAP_PID_LARGE_ERROR;
    if (wild ? s->swing_time > 2 * s->dwell : disturbed || s->swing_time > s->dwell / 2)
        s->swings = s->side = s->swing_time = 0;
    s->peaks[0] = at_least(s->peaks[0], real_fabs(s->swing));
    if (!(s->hunting > 0) || real_fabs(s->swing) < s->hunting || s->swing * s->side > 0) return;
    s->side = s->swing;
    s->swing_time = 0;
    int dies_down = s->peaks[0] < MAP_PID_DIES_DOWN * s->peaks[2];
    s->peaks[2] = s->peaks[1], s->peaks[1] = s->peaks[0], s->peaks[0] = 0;
    if (++s->swings < MAP_PID_SWINGS || dies_down) return;
    s->backed_off = 1 - at_least((1 - s->backed_off) * MAP_PID_BACK_OFF, MAP_PID_LEAST_CAUTION);
    s->swings = 1;
    s->back_offs += 1;
}

KERNEL void map_pid_advance(MapPid *s) {
    MapPidCycle *now = &s->now;
    int overruled = is_on(s->overruled);
    real held_back = now->unlimited - s->u_E, gain = now->gain * s->k_p;
    real push = gain * clamped(now->error, -MAP_PID_LARGE_ERROR, MAP_PID_LARGE_ERROR);
    real growth = clamped(push, -now->reach, now->reach / 2) * s->dt / s->T_i; /* half of what the feedback may */
    growth *= 1 - s->backed_off; /* with less gain, the same integral time would swing slowly */
    int handed_over = !overruled && real_fabs(s->last.handover) <= gain * s->band;
    if (is_on(s->integrate) && handed_over &&
        (real_fabs(held_back) <= REAL(1.001) * s->deadband || growth * held_back <= 0))
        now->integral += growth;
    /* While a protection holds the valve, an offset takes up the difference. It fades afterwards: no bump. */
    s->command = overruled ? finite_or(s->applied, s->u_E) : s->u_E;
    /* Else a usual opening that is too wide would come back with each hand-over, and flood the evaporator again. */
    real too_wide = is_on(s->integrate) && is_on(s->too_wet) ? clamped(s->usual - s->command, 0, now->reach) : 0;
    now->integral -= plain_lagged(0, too_wide, MAP_PID_GIVES_WAY * s->handover_time, s->dt);
    now->handover = plain_lagged(overruled ? s->command - now->law : s->last.handover, 0, s->handover_time, s->dt);
    int moved = real_fabs(now->speed - s->calm_speed) > s->speed_band * s->nominal_speed ||
                real_fabs(s->dT_d - s->calm_setpoint) > s->band;
    map_pid_watch(s, moved);
    if (moved || overruled || !now->measured || real_fabs(now->error) > s->band || s->u_E <= 0 || s->u_E >= 1) {
        s->calm_time = 0;
        s->calm_speed = now->speed;
        s->calm_setpoint = s->dT_d;
    } else {
        s->calm_time += s->dt;
    }
    s->last = *now;
    s->started = 1;
}
