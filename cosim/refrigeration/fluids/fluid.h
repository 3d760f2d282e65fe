/* A refrigerant's saturation properties. For a blend, the temperature is the dew point. */
#pragma once
#include "kernel.h"

#define FLUID_TERMS 9

/* A polynomial in (T - middle) * scale, highest power first. */
typedef struct {
    double middle, scale, c[FLUID_TERMS];
} Piece;

typedef struct {
    double splits[3];
    Piece frozen, cold, warm, hot;
} Curve;

/* Valid from `low` to `high`, in K, and `h_liquid_line` up to `liquid_high`.
 * Superheated vapour has h - h_v = (cp_v + cp_v_slope dT) dT. */
typedef struct {
    double low, high, liquid_high;
    Curve p_sat, h_l, h_v, rho_l, rho_v, cp_v, cp_v_slope, h_liquid_line;
} Fluid;

static inline double with_slope(const Curve *curve, double T, double *slope) {
    const Piece *p = T < curve->splits[1] ? (T < curve->splits[0] ? &curve->frozen : &curve->cold)
                                          : (T <= curve->splits[2] ? &curve->warm : &curve->hot);
    double s = (T - p->middle) * p->scale, value = p->c[0], rise = 0;
    for (int i = 1; i < FLUID_TERMS; i++) {
        rise = rise * s + value;
        value = value * s + p->c[i];
    }
    *slope = rise * p->scale;
    return value;
}

KERNEL double fluid_at(const Curve *curve, double T) {
    double slope;
    return with_slope(curve, T, &slope);
}

/* Inverts p_sat by Newton's method. A pressure outside the table gives the table's edge, and none gives NaN. */
KERNEL double saturation_temperature(const Fluid *fluid, double p, double guess) {
    if (!(p > 0 && isfinite(p))) return NAN;
    double T = clamped(finite_or(guess, 273), fluid->low, fluid->high);
    for (int i = 0; i < 20; i++) {
        double slope, before = T, value = with_slope(&fluid->p_sat, T, &slope);
        T = clamped(T + (p - value) / slope, fluid->low, fluid->high);
        if (fabs(T - before) < 1e-4) break;
    }
    return T;
}

/* h - h_v in kJ/kg, for a superheat in kelvin. */
KERNEL double superheat_enthalpy(const Fluid *fluid, double T_sat, double superheat) {
    return 1e-3 * superheat * (fluid_at(&fluid->cp_v, T_sat) + superheat * fluid_at(&fluid->cp_v_slope, T_sat));
}

/* The inverse of superheat_enthalpy. */
static inline double superheat_kelvin(const Fluid *fluid, double T_sat, double enthalpy) {
    double cp = fluid_at(&fluid->cp_v, T_sat), slope = fluid_at(&fluid->cp_v_slope, T_sat);
    return 2e3 * enthalpy / (cp + sqrt(at_least(cp * cp + 4e3 * slope * enthalpy, 0)));
}
