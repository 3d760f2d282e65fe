/* The superheat's set-point, as an enthalpy and in kelvin. */
#pragma once
#include "fluid.h"

typedef struct {
    real value, other, T_evap, p_evap, ceiling, y2_d, dT_d;
    real dt, in_kelvin, T_now, T_last, last_ceiling;
    const Fluid *fluid;
} Setpoint;

KERNEL void setpoint_output(Setpoint *s) {
    real T = isfinite(s->T_evap) ? s->T_evap : saturation_temperature(s->fluid, s->p_evap, s->T_last);
    real given = s->other != 0 ? s->other : s->value;
    int in_kelvin = (s->in_kelvin != 0) != (s->other != 0);
    s->T_now = isfinite(T) ? clamped(T, s->fluid->low, s->fluid->high) : s->T_last;
    s->y2_d = in_kelvin ? superheat_enthalpy(s->fluid, s->T_now, given) : given;
    s->dT_d = in_kelvin ? given : superheat_kelvin(s->fluid, s->T_now, given);
    if (s->dT_d > s->last_ceiling)
        s->dT_d = s->last_ceiling, s->y2_d = superheat_enthalpy(s->fluid, s->T_now, s->last_ceiling);
}

KERNEL void setpoint_advance(Setpoint *s) { s->T_last = s->T_now, s->last_ceiling = s->ceiling; }
