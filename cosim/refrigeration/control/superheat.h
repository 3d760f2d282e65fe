/* From what a bench measures to the superheat. */
#pragma once
#include "fluid.h"

typedef struct {
    real p_evap, T_sat, T_out, dT_in, dh_in, T_liquid, p_cond;
    real y2, dT_SH, T_evap, h_in, T_suction, outside;
    real dt, T_last;
    const Fluid *fluid;
} Superheat;

/* The bits of `outside`. */
#define SUPERHEAT_NO_DEW_POINT 1
#define SUPERHEAT_NO_LIQUID 2

/* K. A starved evaporator may get colder than a table that ends at the triple point, but not as cold as this. */
#define SUPERHEAT_COLDEST REAL(200.0)

/* Below the table, ln p goes on as a line in 1/T. */
static inline real superheat_dew_point(const Fluid *fluid, real p, real guess) {
    real T = saturation_temperature(fluid, p, guess), slope;
    if (T > fluid->low) return T;
    real lowest = with_slope(&fluid->p_sat, fluid->low, &slope);
    return p < lowest ? fluid->low / (1 - real_log(p / lowest) * lowest / (slope * fluid->low)) : T;
}

KERNEL void superheat_output(Superheat *s) {
    const Fluid *fluid = s->fluid;
    s->T_evap = isfinite(s->T_sat) ? s->T_sat : superheat_dew_point(fluid, s->p_evap, s->T_last);
    int no_dew_point = s->T_evap <= SUPERHEAT_COLDEST || s->T_evap >= fluid->high;
    if (no_dew_point) s->T_evap = REAL(NAN);
    real tabled = s->T_evap > fluid->low ? s->T_evap : REAL(NAN);
    s->dT_SH =
        isfinite(s->dh_in) ? superheat_kelvin(fluid, tabled, s->dh_in) : finite_or(s->dT_in, s->T_out - s->T_evap);
    s->T_suction = finite_or(s->T_out, s->T_evap + s->dT_SH);
    s->y2 = superheat_enthalpy(fluid, tabled, s->dT_SH);
    /* Near and above the critical point, the temperature alone does not tell the enthalpy. */
    int no_liquid = s->T_liquid < fluid->low || s->T_liquid > fluid->liquid_high ||
                    (isfinite(s->p_cond) && s->p_cond > fluid_at(&fluid->p_sat, fluid->high));
    s->h_in = no_liquid ? REAL(NAN) : fluid_at(&fluid->h_liquid_line, s->T_liquid);
    s->outside = SUPERHEAT_NO_DEW_POINT * no_dew_point + SUPERHEAT_NO_LIQUID * no_liquid;
}

KERNEL void superheat_advance(Superheat *s) { s->T_last = s->T_evap; }
