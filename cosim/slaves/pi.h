/* A PI controller with anti-windup, a measurement filter and lead-lag feed-forward. */
#pragma once
#include "kernel.h"

typedef struct {
    real y, y_d, ff, bias, shift, u, e, u_steady;
    real dt, k_p, T_i, filter, k_ff, ff_lead, ff_lag, bias_lead, bias_lag, k_v, low, high, start;
    real started, integral, filtered, filtered_now, ff_start, ff_lagged, ff_now, error, wanted;
    real carry;                 /* what the integral's last digit could not take yet */
    real last_bias, last_shift; /* in the cycle before */
    real last_y_d, last_drive;  /* likewise */
    real drive;                 /* k_v times the set-point's rate */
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
    /* A jump gives no drive. Its pulse would be cut off at the limit, and leave the lead's tail, which pulls back. */
    real drive = s->started ? s->k_v * (s->y_d - s->last_y_d) / s->dt : 0;
    s->drive = real_fabs(drive) < s->high - s->low ? drive : 0;
    s->ahead = s->started ? s->behind + (s->bias - s->last_bias - s->learned) + (s->drive - s->last_drive) : 0;
    real leads = s->ahead * (s->bias_lead - s->bias_lag) / (s->bias_lag + s->dt) + s->drive;
    s->wanted = s->start + (s->bias + leads) + (s->integral - s->learned) + s->k_p * s->error + s->k_ff * forward;
    s->u_steady = clamped(s->wanted - leads, s->low, s->high);
    s->u = clamped(s->wanted, s->low, s->high);
}

KERNEL void pi_advance(Pi *s) {
    if (!s->started) s->ff_start = s->ff;
    s->started = 1;
    s->filtered = s->filtered_now;
    s->ff_lagged = s->ff_now;
    s->last_bias = s->bias;
    s->last_shift = s->shift;
    s->last_y_d = s->y_d;
    s->last_drive = s->drive;
    s->behind = s->ahead * s->bias_lag / (s->bias_lag + s->dt);
    real growth = s->k_p * s->error * s->dt / s->T_i;
    /* Kahan's sum, since in single precision the growth may lie far below the integral's last digit. */
    real added = (growth * (s->wanted - s->u) <= 0 ? growth : 0) - s->learned + s->carry, sum = s->integral + added;
    s->carry = added - (sum - s->integral);
    s->integral = sum;
}
