/* The paper's partial input-output linearising controller, and nothing else.
 *
 * The model of the superheat y2, in kJ/kg:
 *     dy2/dt = a2 alpha + b3 u_E + b4 u_C
 *     a2 = c_h alpha_norm A (T_U - T)/(V rho)                 c_h   = 1/w - h_v' dT/dh
 *     b3 = g_E (c_h (h_in - h)/(V rho) + c_rho/V)             c_rho = -h_v' dT/drho
 *     b4 = -g_C (c_h (h_out - h)/(V rho) + c_rho/V)           g_E, g_C: mass flows per unit of input
 * h and rho follow from T and y2. The partial derivatives of T are those of v(T, h) = 1/rho for a homogeneous mixture.
 *
 * The law, with e = y2_d - y2:
 *     u_E = (k_R(e) e - a2 alpha - b4 u_C)/b3                 k_R(e) = k_R (1 + tanh(|e|/e_R))
 *     d alpha/dt = -k_I e */
#pragma once
#include "fluid.h"

#define LEAST_PRESSURE_DROP REAL(1e3)

typedef struct {
    real V, A, alpha_norm, w, zeta_E, V_disp, eta_V, rho_cond;
    real k_R, e_R, k_I;
} PaperLaw;

/* a2 = per_watt * heat, where `heat` is in W per unit of alpha. */
typedef struct {
    real heat, per_watt, b3, b4, g_E, g_C;
} Terms;

static inline Terms model_terms(const PaperLaw *p, const Fluid *fluid, real T, real y2, real p_cond, real h_in,
                                real T_U) {
    real dh_l, h_l = with_slope(&fluid->h_l, T, &dh_l), drho_l, rho_l = with_slope(&fluid->rho_l, T, &drho_l);
    real dh_v, h_v = with_slope(&fluid->h_v, T, &dh_v), drho_v, rho_v = with_slope(&fluid->rho_v, T, &drho_v);
    real h_out = h_v + REAL(1e3) * y2, h = p->w * h_out + (1 - p->w) * h_in;
    real x = clamped((h - h_l) / (h_v - h_l), REAL(0.01), 1);
    real v_l = 1 / rho_l, v_v = 1 / rho_v, v = x * v_v + (1 - x) * v_l;
    real dv_dh = (v_v - v_l) / (h_v - h_l);
    real dv_dT = -dv_dh * (dh_l + x * (dh_v - dh_l)) - x * drho_v * v_v * v_v - (1 - x) * drho_l * v_l * v_l;
    real c_h = 1 / p->w + dh_v * dv_dh / dv_dT, c_rho = dh_v * v * v / dv_dT;
    real per_flow = REAL(1e-3) * c_rho / p->V;
    Terms m;
    m.heat = p->alpha_norm * p->A * (T_U - T);
    m.per_watt = REAL(1e-3) * c_h * v / p->V;
    m.g_E = p->zeta_E * real_sqrt(p->rho_cond * at_least(p_cond - fluid_at(&fluid->p_sat, T), LEAST_PRESSURE_DROP));
    m.g_C = p->V_disp * rho_v * p->eta_V;
    m.b3 = m.g_E * (m.per_watt * (h_in - h) + per_flow);
    m.b4 = -m.g_C * (m.per_watt * (h_out - h) + per_flow);
    return m;
}

/* dy2/dt with the valve shut. */
static inline real undriven_rate(const Terms *m, real alpha, real u_C) {
    return m->per_watt * m->heat * alpha + m->b4 * u_C;
}

/* u_E, before it is limited to [0, 1]. */
static inline real linearising_opening(const PaperLaw *p, const Terms *m, real e, real undriven) {
    return (p->k_R * (1 + real_tanh(real_fabs(e) / p->e_R)) * e - undriven) / m->b3;
}

static inline real alpha_rate(const PaperLaw *p, real e) { return -p->k_I * e; }
