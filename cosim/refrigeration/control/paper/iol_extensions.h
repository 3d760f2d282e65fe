/* What real rigs need on top of the paper's law. With the default parameters each of these does nothing. */
#pragma once
#include "fluid.h"

/* A valve with a lag and a rate limit. */
typedef struct {
    real valve_lag, valve_rate, valve_response;
} ValveModel;

/* Moves the position by one step, and returns its mean during the step. */
static inline real valve_move(const ValveModel *v, real dt, real *position, real command) {
    real before = *position, reach = v->valve_rate * dt;
    *position += clamped((command - before) * lag_share(dt, v->valve_lag), -reach, reach);
    return v->valve_lag == 0 && isinf(reach) ? command : REAL(0.5) * (before + *position);
}

/* The command that takes the valve to `wanted` with the time constant `valve_response`. */
static inline real valve_command(const ValveModel *v, real dt, real position, real wanted) {
    real follows = lag_share(dt, v->valve_lag), reach = v->valve_rate * dt / follows;
    real lead = at_least(lag_share(dt, v->valve_response) / follows, 1);
    return clamped(position + clamped(lead * (wanted - position), -reach, reach), 0, 1);
}

/* How far the superheat moves on while a rate-limited valve stops it. */
static inline real valve_braking(const ValveModel *v, real rate, real b3) {
    return rate * real_fabs(rate) / (2 * real_fabs(b3) * v->valve_rate);
}

/* An observer of the superheat behind a lagging sensor. `reading` is its copy of what that sensor shows. */
typedef struct {
    real observer, sensor_lag, thermometer;
    real estimate, reading, T_lagged;
} Observer;

/* The measured superheat as if the whole measurement lagged, and not only its thermometer. One from a slow
 * thermometer and a prompt pressure jumps with the pressure, although the true one does not. */
static inline real observer_aligned(const Observer *o, const Fluid *fluid, real y2, real T) {
    return o->sensor_lag > 0 ? y2 + o->thermometer * REAL(1e-3) * fluid_at(&fluid->cp_v, T) * (T - o->T_lagged) : y2;
}

/* The error's poles are -observer and -max(observer, 1/sensor_lag). */
static inline void observer_advance(Observer *o, real dt, real rate, real innovation) {
    if (o->sensor_lag == 0) {
        o->reading = o->estimate += dt * rate + lag_share(dt * o->observer, 1) * innovation;
        return;
    }
    real second = at_least(o->observer, 1 / o->sensor_lag);
    o->reading += lag_share(dt, o->sensor_lag) * (o->estimate - o->reading) +
                  dt * (o->observer + second - 1 / o->sensor_lag) * innovation;
    o->estimate += dt * (rate + o->observer * second * o->sensor_lag * innovation);
}

/* Heat stored in the wall: a change in the heat flow first overshoots by the share `wall_gain`. */
typedef struct {
    real wall_gain, wall_time, settled_heat;
} Wall;

static inline real wall_heat(const Wall *w, real heat) { return w->wall_gain * (heat - w->settled_heat); }

static inline void wall_advance(Wall *w, real dt, real heat) {
    if (w->wall_gain != 0) w->settled_heat += lag_share(dt, w->wall_time) * (heat - w->settled_heat);
}
