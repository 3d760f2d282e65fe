/* From what a bench measures to the superheat. */
#pragma once
#include "fluid.h"

typedef struct {
    double p_evap, T_sat, T_out, dT_in, dh_in, T_liquid;
    double y2, dT_SH, T_evap, h_in, T_suction;
    double dt, T_last;
    const Fluid *fluid;
} Superheat;

KERNEL void superheat_output(Superheat *s) {
    const Fluid *fluid = s->fluid;
    s->T_evap = isfinite(s->T_sat) ? s->T_sat : saturation_temperature(fluid, s->p_evap, s->T_last);
    if (!(s->T_evap > fluid->low && s->T_evap < fluid->high)) s->T_evap = NAN;
    s->dT_SH = isfinite(s->dh_in) ? superheat_kelvin(fluid, s->T_evap, s->dh_in)
                                  : finite_or(s->dT_in, s->T_out - s->T_evap);
    s->T_suction = finite_or(s->T_out, s->T_evap + s->dT_SH);
    s->y2 = superheat_enthalpy(fluid, s->T_evap, s->dT_SH);
    s->h_in = fluid_at(&fluid->h_liquid_line, s->T_liquid);
}

KERNEL void superheat_advance(Superheat *s) { s->T_last = s->T_evap; }
