/* The superheat that is scored on a user's FMU. */
#pragma once
#include "kernel.h"

/* scored.py describes the ports and the parameters. */
typedef struct {
    real measured, truth, settled;     /* in */
    real superheat, with_bias, bias;   /* out */
    real dt, bias_time;
    real averaged_for, mean; /* s, and the mean of measured − truth over that time in K */
} Scored;

KERNEL void scored_output(Scored *s) {
    s->superheat = finite_or(s->truth, s->measured);
    s->bias = s->mean;
    s->with_bias = s->superheat + s->bias;
}

KERNEL void scored_advance(Scored *s) {
    real difference = s->measured - s->truth;
    if (!is_on(s->settled) || !isfinite(difference) || s->averaged_for >= s->bias_time) return;
    s->averaged_for += s->dt;
    s->mean += (difference - s->mean) * s->dt / s->averaged_for;
}
