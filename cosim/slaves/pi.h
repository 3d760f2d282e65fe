/* A PI controller with anti-windup, a measurement filter and lead-lag feed-forward. */
#pragma once
#include "kernel.h"

typedef struct {
    real y, y_d, ff, bias, shift, u, e;
    real dt, k_p, T_i, filter, k_ff, ff_lead, ff_lag, bias_lead, bias_lag, low, high, start;
    real started, integral, filtered, filtered_now, ff_start, ff_lagged, ff_now, error, wanted;
    real carry;                 /* what the integral's last digit could not take yet */
    real last_bias, last_shift; /* in the cycle before */
    real behind, ahead;         /* bias less its lagged value, after the last cycle and before this one's decay */
    real learned;               /* the shift that is new in this cycle */
} Pi;

KERNEL void pi_output(Pi *s) {
    s->filtered_now = s->started && isfinite(s->filtered) ? lagged(s->filtered, s->y, s->filter, s->dt) : s->y;
    s->e = s->y_d - s->filtered_now;
    s->error = isfinite(s->y) ? s->e : 0;
    s->ff_now = lagged(s->ff_lagged, s->started ? s->ff - s->ff_start : 0, s->ff_lag, s->dt);
    real forward = s->ff_now + s->ff_lead * (s->ff_now - s->ff_lagged) / s->dt;
    /* A learner with a longer step holds its outputs for several cycles, and they count once. */
    s->learned = s->started && (s->shift != s->last_shift || s->bias != s->last_bias) ? s->shift : 0;
    s->ahead = s->started ? s->behind + (s->bias - s->last_bias - s->learned) : 0;
    real bias = s->bias + s->ahead * (s->bias_lead - s->bias_lag) / (s->bias_lag + s->dt);
    s->wanted = s->start + bias + (s->integral - s->learned) + s->k_p * s->error + s->k_ff * forward;
    s->u = clamped(s->wanted, s->low, s->high);
}

KERNEL void pi_advance(Pi *s) {
    if (!s->started) s->ff_start = s->ff;
    s->started = 1;
    s->filtered = s->filtered_now;
    s->ff_lagged = s->ff_now;
    s->last_bias = s->bias;
    s->last_shift = s->shift;
    s->behind = s->ahead * s->bias_lag / (s->bias_lag + s->dt);
    real growth = s->k_p * s->error * s->dt / s->T_i;
    /* Kahan's sum, since in single precision the growth may lie far below the integral's last digit. */
    real added = (growth * (s->wanted - s->u) <= 0 ? growth : 0) - s->learned + s->carry, sum = s->integral + added;
    s->carry = added - (sum - s->integral);
    s->integral = sum;
}
