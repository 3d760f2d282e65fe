/* A superheat controller as the trade sells it:
 *
 *     opening = forward · (1 + k_p e + integral)
 *     forward = opening · (1 + slope · (leadlag(speed) − 1)) · (pressure across the valve, over its slow mean)^−pressure
 *
 * While a limiter has the valve, the integral tracks it. It rests in a stop, a start, a defrost and a sensor fault. */
#pragma once
#include "protection.h"

/* s. Slower changes of the pressure across the valve are left to the integral. */
#define FAIR_PRESSURE_TIME REAL(900.0)
/* The correction for that pressure changes the opening by at most this factor. */
#define FAIR_PRESSURE_REACH REAL(1.3)

typedef struct {
    real dT_SH, dT_d, u_C, p_cond, p_evap, opening, nominal_speed; /* in: K, K, Hz, Pa, Pa, an opening, Hz */
    real applied, state;                                           /* in, from the protection */
    real u_E, usual;                                               /* out: openings */
    real dt, k_p, T_i, filter, slope, lead, lag, pressure, tracking;
    real started, integral, superheat, speed, drop; /* the last three are lagged: K, a share, Pa */
    real error, forward;                            /* of this cycle */
} FairPi;

KERNEL void fair_pi_output(FairPi *s) {
    real speed = finite_or(s->u_C / s->nominal_speed, s->speed), slow = s->started ? s->speed : speed;
    real across = s->drop > 0 ? finite_or(real_pow(at_least(s->p_cond - s->p_evap, 1) / s->drop, -s->pressure), 1) : 1;
    s->forward = s->opening * at_least(1 + s->slope * (speed + s->lead * (speed - slow) - 1), REAL(0.1));
    s->forward *= clamped(across, 1 / FAIR_PRESSURE_REACH, FAIR_PRESSURE_REACH);
    s->error = finite_or(lagged(s->started ? s->superheat : s->dT_SH, s->dT_SH, s->filter, s->dt) - s->dT_d, 0);
    s->usual = clamped(s->forward * (1 + s->integral), 0, 1);
    s->u_E = clamped(s->forward * (1 + s->integral + s->k_p * s->error), 0, 1);
}

KERNEL void fair_pi_advance(FairPi *s) {
    real speed = finite_or(s->u_C / s->nominal_speed, s->speed), drop = s->p_cond - s->p_evap;
    int is_limited = s->state == PROTECTION_LOW || s->state == PROTECTION_MOP || s->state == PROTECTION_LOP;
    int rests = (s->state != PROTECTION_NONE && !is_limited) || !isfinite(s->dT_SH);
    real unused = finite_or(s->applied, s->u_E) / s->forward - (1 + s->integral + s->k_p * s->error);
    if (!rests) s->integral += s->dt * (s->k_p * s->error / s->T_i + unused / (s->tracking + s->dt));
    if (!rests && drop > 0) s->drop = s->drop > 0 ? lagged(s->drop, drop, FAIR_PRESSURE_TIME, s->dt) : drop;
    s->speed = s->started && !rests ? lagged(s->speed, speed, s->lag, s->dt) : speed;
    s->superheat = s->error + s->dT_d;
    s->started = 1;
}
