/* The slave `partial_iol`: the paper's law, fed from sensors that may drop out, with its extensions around it. */
#pragma once
#include "iol_extensions.h"
#include "paper_law.h"

/* What `output` works out in a cycle, and `advance` makes the state. */
typedef struct {
    real T, T_raw, u_C, p_cond, h_in, T_U, applied, valve, estimate, heat, rate, excess;
} IolCycle;

typedef struct {
    real y2, y2_d, u_C, T_evap, p_evap, p_cond, h_in, T_U, alpha_map, map_shift, u_E_given, apply, integrate;
    real u_E, alpha_hat, integrator, e, y2_aligned, drift, sensitivity;
    real dt, alpha, alpha_min, alpha_max, T_filter;
    PaperLaw law;
    ValveModel drive;
    Observer watch;
    Wall wall;
    const Fluid *fluid;
    real started, integral, map_last;
    IolCycle now, last;
} Iol;

/* Takes the measurements, or the last good ones. Returns whether all were good. */
static inline int iol_read_sensors(Iol *s) {
    real T = isfinite(s->T_evap) ? s->T_evap : saturation_temperature(s->fluid, s->p_evap, s->last.T);
    s->now.T = s->now.T_raw = clamped(finite_or(T, s->last.T), s->fluid->low, s->fluid->high);
    s->y2_aligned = s->started ? observer_aligned(&s->watch, s->fluid, s->y2, s->now.T) : s->y2;
    if (s->started && s->T_filter > 0) s->now.T = s->last.T + lag_share(s->dt, s->T_filter) * (s->now.T - s->last.T);
    s->now.u_C = finite_or(s->u_C, s->last.u_C);
    s->now.p_cond = finite_or(s->p_cond, s->last.p_cond);
    s->now.h_in = finite_or(s->h_in, s->last.h_in);
    s->now.T_U = finite_or(s->T_U, s->last.T_U);
    return isfinite(s->y2 + T + s->u_C + s->p_cond + s->h_in + s->T_U);
}

/* The integrator absorbs what learning adds to the map, and the switch between map and constant. */
static inline void iol_choose_alpha(Iol *s) {
    s->now.applied = is_on(s->apply) && isfinite(s->alpha_map);
    real base = s->now.applied ? s->alpha_map : s->alpha, integral = s->integral - s->last.applied * s->map_shift;
    /* The map at the last cycle's point, so that a change of speed in this same cycle is still fed forward. */
    if (s->started && s->now.applied != s->last.applied)
        integral += (s->last.applied - s->now.applied) * (finite_or(s->map_last + s->map_shift, base) - s->alpha);
    s->alpha_hat = clamped(base + (is_on(s->integrate) ? integral : 0), s->alpha_min, s->alpha_max);
    s->integrator = is_on(s->integrate) ? s->alpha_hat - base : 0;
}

KERNEL void iol_output(Iol *s) {
    IolCycle *now = &s->now;
    const ValveModel *drive = &s->drive;
    int measured = iol_read_sensors(s);
    iol_choose_alpha(s);
    /* Without a measurement or an observer, the controller runs on its model alone. */
    now->estimate = s->watch.observer > 0 && s->started ? s->watch.estimate : finite_or(s->y2, s->y2_d);
    Terms m = model_terms(&s->law, s->fluid, now->T, now->estimate, now->p_cond, now->h_in, now->T_U);
    real undriven = undriven_rate(&m, s->alpha_hat, now->u_C), e = s->y2_d - now->estimate;
    now->heat = s->alpha_hat * m.heat;
    if (s->started) {
        undriven += m.per_watt * wall_heat(&s->wall, now->heat);
        e -= valve_braking(drive, undriven + m.b3 * s->last.valve, m.b3);
    }
    real wanted = linearising_opening(&s->law, &m, e, undriven);
    now->valve = s->started ? s->last.valve : finite_or(s->u_E_given, clamped(wanted, 0, 1));
    s->u_E = finite_or(s->u_E_given, valve_command(drive, s->dt, now->valve, wanted));
    int limited = s->u_E <= 0 || s->u_E >= 1 ||
                  real_fabs(wanted - now->valve) > drive->valve_rate * at_least(drive->valve_lag, s->dt);
    now->excess = limited ? wanted - (drive->valve_lag > 0 ? now->valve : s->u_E) : 0;
    now->rate = undriven + m.b3 * valve_move(drive, s->dt, &now->valve, s->u_E);
    s->sensitivity = m.per_watt * m.heat;
    s->drift = measured ? now->rate - s->sensitivity * s->alpha_hat : REAL(NAN);
    s->e = measured ? s->y2_d - s->y2 : REAL(NAN);
}

KERNEL void iol_advance(Iol *s) {
    Observer *watch = &s->watch;
    if (!s->started) {
        watch->reading = s->now.estimate;
        watch->T_lagged = s->now.T;
        s->wall.settled_heat = s->now.heat;
        s->started = 1;
    }
    watch->T_lagged += lag_share(s->dt, watch->sensor_lag) * (s->now.T_raw - watch->T_lagged);
    watch->estimate = s->now.estimate;
    wall_advance(&s->wall, s->dt, s->now.heat);
    s->last = s->now;
    s->integral = s->integrator;
    s->map_last = s->alpha_map;
    real e = finite_or(s->e, 0);
    if (watch->observer > 0) { /* it knows where the valve really is, so a limit does not wind the integrator up */
        e = isfinite(s->y2) ? watch->reading - s->y2_aligned : 0;
        observer_advance(watch, s->dt, s->now.rate, -e);
    } else {
        watch->reading = watch->estimate;
        if (e * s->now.excess < 0) e = 0;
    }
    if (is_on(s->integrate) && isfinite(s->e)) s->integral += alpha_rate(&s->law, e) * s->dt;
}
