/* The model that calibration fits: a valve, an evaporator with a moving dry-out point, a compressor, a thermometer.
 * Flows are relative to the compressor's at the nominal speed and dew point, so that no size has to be known.
 * model.py gives each parameter's meaning. */
#pragma once
#include "map_pid.h"

typedef struct {
    double dt, opening, speed, dew, approach;
    double flow, flow_slope, flow_curve, flow_twist, valve_rate, valve_lag, backlash;
    double speed_power, speed_curve, density_slope, pressure_time, vapour_share;
    double transport_time, film_time, wet_length, wall_ratio, wall_power, wall_time;
    double dry_units, dry_power, dry_flow_power, dry_offset, prompt_share, drying_time;
    double outlet_time, feed_kick, draw_kick, kick_time, sensor_lag;
} RigModel;

typedef struct {
    double motor, driven, stem, arriving, length, dried, wall, source, dew, delayed, superheat, reading, fed, drawn;
} RigState;

/* In K, and the opening and speed as in the controller. `source` is the heat source's temperature. */
typedef struct {
    double u_E, u_C, source, T_evap, T_out;
} RigSample;

/* Beyond this distance from the nominal opening, in its logarithm, the valve's polynomial goes on as a line. */
#define VALVE_FITTED 0.5

static inline double rig_valve_flow(const RigModel *m, double stem) {
    double x = log(at_least(stem, 1e-3) / m->opening), c = clamped(x, -VALVE_FITTED, VALVE_FITTED);
    return m->flow * exp(m->flow_slope * x + c * c * (m->flow_curve + c * m->flow_twist));
}

static inline double rig_log_drawn(const RigModel *m, double speed, double dew) {
    double x = log(speed / m->speed);
    return x * (m->speed_power + x * m->speed_curve) + m->density_slope * (dew - m->dew);
}

/* Evaporation per unit of wetted length and per kelvin from the wall. */
static inline double rig_boiling(const RigModel *m, double convection) {
    return convection * (1 + m->wall_ratio) / (m->wet_length * m->approach);
}

static inline double rig_superheat(const RigModel *m, double length, double log_drawn, double head) {
    double dry = (1 - length) / (1 - m->wet_length), size = sqrt(dry * dry + 1e-3);
    double units = m->dry_units * dry * exp((m->dry_power - 1) * log(size) - m->dry_flow_power * log_drawn);
    return (head - m->dry_offset) * (units > 0 ? -expm1(-units) : units);
}

/* Finds the state at rest with this superheat, and returns the opening that holds it. */
KERNEL double rig_balance(const RigModel *m, RigState *x, double speed, double superheat, double source) {
    double low = source - 80, high = source - 0.01, log_drawn = 0;
    for (int i = 0; i < 45; i++) {
        x->dew = 0.5 * (low + high);
        log_drawn = rig_log_drawn(m, speed, x->dew);
        double convection = exp(m->wall_power * log_drawn);
        x->wall = x->dew + (source - x->dew) / (1 + m->wall_ratio * convection);
        x->length = exp(log_drawn) / (rig_boiling(m, convection) * (x->wall - x->dew));
        *(x->length < 1 && rig_superheat(m, x->length, log_drawn, source - x->dew) > superheat ? &low : &high) = x->dew;
    }
    x->arriving = exp(log_drawn);
    low = 0;
    high = 2;
    for (int i = 0; i < 45; i++) {
        x->stem = 0.5 * (low + high);
        *(rig_valve_flow(m, x->stem) < x->arriving ? &low : &high) = x->stem;
    }
    x->motor = x->driven = x->stem;
    x->dried = x->length;
    x->source = source;
    x->superheat = x->delayed = superheat;
    x->fed = x->drawn = x->arriving;
    x->reading = x->dew + superheat;
    return x->stem;
}

/* The trapezoidal rule, so that the fitted time constants do not depend on the step. */
static inline void rig_follow(double *state, double value, double lag, double dt) {
    *state += (value - *state) * dt / at_least(lag + 0.5 * dt, dt);
}

static inline void rig_step(const RigModel *m, RigState *x, double command, double speed, double source) {
    const double dt = m->dt, dew = x->dew, outlet = x->dew + x->superheat;
    x->motor += clamped(command - x->motor, -m->valve_rate * dt, m->valve_rate * dt);
    rig_follow(&x->driven, x->motor, m->valve_lag, dt);
    x->stem = clamped(x->stem, x->driven - 0.5 * m->backlash, x->driven + 0.5 * m->backlash);
    double fed = rig_valve_flow(m, x->stem), log_drawn = rig_log_drawn(m, speed, dew), drawn = exp(log_drawn);
    double convection = exp(m->wall_power * log_drawn), boiling = rig_boiling(m, convection);
    double evaporated = boiling * x->length * (x->wall - dew), push = m->approach * dt / m->pressure_time;
    double stiffness = m->vapour_share * boiling * x->length + m->density_slope * drawn;
    double surplus = m->vapour_share * evaporated + (1 - m->vapour_share) * fed - drawn;
    x->dew += push * surplus / (1 + 0.5 * push * stiffness);
    rig_follow(&x->arriving, fed, m->transport_time, dt);
    evaporated = boiling * x->length * (x->wall - x->dew);
    x->length = clamped(x->length + dt * (x->arriving - evaporated) / m->film_time, 0.01, 1.5);
    double pull = m->wall_ratio * convection;
    rig_follow(&x->wall, (source + pull * x->dew) / (1 + pull), m->wall_time / (1 + pull), dt);
    rig_follow(&x->source, source, m->wall_time, dt);
    rig_follow(&x->dried, x->length, m->drying_time, dt);
    double length = m->prompt_share * x->length + (1 - m->prompt_share) * x->dried;
    rig_follow(&x->delayed, rig_superheat(m, length, log_drawn, x->source - x->dew), m->outlet_time, dt);
    rig_follow(&x->fed, fed, m->kick_time, dt);
    rig_follow(&x->drawn, drawn, m->kick_time, dt);
    x->superheat = x->delayed + (m->feed_kick * (fed - x->fed) + m->draw_kick * (drawn - x->drawn)) / x->drawn;
    rig_follow(&x->reading, 0.5 * (outlet + x->dew + x->superheat), m->sensor_lag, dt);
}

/* Writes the dew point, the thermometer's reading and the superheat for each sample. After one that holds a NaN, the
 * model starts anew, at rest. */
KERNEL void rig_predict(const RigModel *m, const RigSample *samples, int64_t rows, double *out) {
    RigState x = {0};
    int running = 0;
    for (const RigSample *d = samples; d < samples + rows; d++, out += 3) {
        int usable = isfinite(d->u_E + d->u_C + d->source + d->T_evap + d->T_out);
        if (usable && !running) {
            rig_balance(m, &x, d->u_C, d->T_out - d->T_evap, d->source);
            x.motor = x.driven = x.stem = d->u_E;
            x.fed = rig_valve_flow(m, x.stem);
        }
        out[0] = usable ? x.dew : NAN;
        out[1] = usable ? x.reading : NAN;
        out[2] = usable ? x.superheat : NAN;
        if ((running = usable)) rig_step(m, &x, d->u_E, d->u_C, d->source);
    }
}

/* What the controller meets in one step of a trial: the noise is that of T_evap and T_out. */
typedef struct {
    double u_C, source, opening_map, dew_noise, outlet_noise;
} Disturbance;

/* Runs the controller against the model. Writes the mean square of the superheat's error, and the command's travel. */
KERNEL void rig_trial(const RigModel *m, const MapPid *settings, const Disturbance *lap, int64_t rows, double *out) {
    MapPid c = *settings;
    RigState x;
    double u = rig_balance(m, &x, lap->u_C, c.dT_d, lap->source);
    c.last.integral = u - (c.apply ? lap->opening_map : c.opening + c.slope * (lap->u_C / c.nominal_speed - 1));
    out[0] = out[1] = 0;
    for (const Disturbance *d = lap; d < lap + rows; d++) {
        c.u_C = d->u_C;
        c.opening_map = d->opening_map;
        c.T_evap = x.dew + d->dew_noise;
        c.T_out = x.reading + d->outlet_noise;
        map_pid_output(&c);
        map_pid_advance(&c);
        out[0] += (x.superheat - c.dT_d) * (x.superheat - c.dT_d) / (double)rows;
        out[1] += fabs(c.u_E - u);
        rig_step(m, &x, u = c.u_E, d->u_C, d->source);
    }
}
