/* A refrigerant's saturation properties. For a blend, the temperature is the dew point. */
#pragma once
#include "kernel.h"

#define FLUID_TERMS 9

/* A polynomial in (T - middle) * scale, highest power first. */
typedef struct {
    real middle, scale, c[FLUID_TERMS];
} Piece;

typedef struct {
    real splits[3];
    Piece frozen, cold, warm, hot;
} Curve;

/* Valid from `low` to `high`, in K, and `h_liquid_line` up to `liquid_high`.
 * Superheated vapour has h - h_v = (cp_v + cp_v_slope dT) dT. */
typedef struct {
    real low, high, liquid_high;
    Curve p_sat, h_l, h_v, rho_l, rho_v, cp_v, cp_v_slope, h_liquid_line;
} Fluid;

static inline real with_slope(const Curve *curve, real T, real *slope) {
    const Piece *p = T < curve->splits[1] ? (T < curve->splits[0] ? &curve->frozen : &curve->cold)
                                          : (T <= curve->splits[2] ? &curve->warm : &curve->hot);
    real s = (T - p->middle) * p->scale, value = p->c[0], rise = 0;
    for (int i = 1; i < FLUID_TERMS; i++) {
        rise = rise * s + value;
        value = value * s + p->c[i];
    }
    *slope = rise * p->scale;
    return value;
}

KERNEL real fluid_at(const Curve *curve, real T) {
    real slope;
    return with_slope(curve, T, &slope);
}

/* Inverts p_sat by Newton's method. A pressure outside the table gives the table's edge, and none gives NaN. */
KERNEL real saturation_temperature(const Fluid *fluid, real p, real guess) {
    if (!(p > 0 && isfinite(p))) return REAL(NAN);
    real T = clamped(finite_or(guess, 273), fluid->low, fluid->high);
    for (int i = 0; i < 20; i++) {
        real slope, before = T, value = with_slope(&fluid->p_sat, T, &slope);
        T = clamped(T + (p - value) / slope, fluid->low, fluid->high);
        if (real_fabs(T - before) < REAL(1e-4)) break;
    }
    return T;
}

/* h - h_v in kJ/kg, for a superheat in kelvin. */
KERNEL real superheat_enthalpy(const Fluid *fluid, real T_sat, real superheat) {
    return REAL(1e-3) * superheat * (fluid_at(&fluid->cp_v, T_sat) + superheat * fluid_at(&fluid->cp_v_slope, T_sat));
}

/* The inverse of superheat_enthalpy. */
static inline real superheat_kelvin(const Fluid *fluid, real T_sat, real enthalpy) {
    real cp = fluid_at(&fluid->cp_v, T_sat), slope = fluid_at(&fluid->cp_v_slope, T_sat);
    return REAL(2e3) * enthalpy / (cp + real_sqrt(at_least(cp * cp + REAL(4e3) * slope * enthalpy, 0)));
}
