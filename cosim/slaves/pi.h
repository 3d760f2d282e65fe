/* A PI controller with anti-windup, a measurement filter and lead-lag feed-forward. */
#pragma once
#include "kernel.h"

typedef struct {
    real y, y_d, ff, bias, u;
    real dt, k_p, T_i, filter, k_ff, ff_lead, ff_lag, low, high, start;
    real started, integral, filtered, filtered_now, ff_start, ff_lagged, ff_now, error, wanted;
} Pi;

KERNEL void pi_output(Pi *s) {
    s->filtered_now = s->started && isfinite(s->filtered) ? plain_lagged(s->filtered, s->y, s->filter, s->dt) : s->y;
    s->error = isfinite(s->y) ? s->y_d - s->filtered_now : 0;
    s->ff_now = plain_lagged(s->ff_lagged, s->started ? s->ff - s->ff_start : 0, s->ff_lag, s->dt);
    real forward = s->ff_now + s->ff_lead * (s->ff_now - s->ff_lagged) / s->dt;
    s->wanted = s->start + s->bias + s->integral + s->k_p * s->error + s->k_ff * forward;
    s->u = clamped(s->wanted, s->low, s->high);
}

KERNEL void pi_advance(Pi *s) {
    if (!s->started) s->ff_start = s->ff;
    s->started = 1;
    s->filtered = s->filtered_now;
    s->ff_lagged = s->ff_now;
    real growth = s->k_p * s->error * s->dt / s->T_i;
    if (growth * (s->wanted - s->u) <= 0) s->integral += growth;
}
