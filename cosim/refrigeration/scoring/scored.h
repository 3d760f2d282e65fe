/* The superheat that is scored on a user's FMU, and when. */
#pragma once
#include "protection.h"

/* The compressor surely runs above this share of its highest speed so far, and once it has done so for these seconds. */
#define SCORED_SURELY REAL(0.2)
#define SCORED_PATIENCE REAL(5.0)

/* scored.py describes the ports and the parameters. */
typedef struct {
    real measured, truth, seems_running, seems_settled, speed, on, defrost; /* in */
    real superheat, with_bias, bias, running, settled;                      /* out */
    real dt, bias_time, most_bias;
    real averaged_for, mean; /* s, and the mean of measured − truth over that time in K */
    real fastest, runs_for;  /* the highest speed so far, and the seconds for which the compressor has surely run */
} Scored;

static inline real scored_runs_for(const Scored *s) {
    return s->speed > SCORED_SURELY * s->fastest && is_on(s->on) && is_off(s->defrost) ? s->runs_for + s->dt : 0;
}

KERNEL void scored_output(Scored *s) {
    s->superheat = finite_or(s->truth, s->measured);
    s->bias = s->mean;
    s->with_bias = s->superheat + clamped(s->bias, -s->most_bias, s->most_bias);
    s->running = is_on(s->seems_running) || scored_runs_for(s) > SCORED_PATIENCE;
    s->settled = is_on(s->seems_settled) || scored_runs_for(s) > SCORED_PATIENCE + PROTECTION_SETTLING;
}

KERNEL void scored_advance(Scored *s) {
    s->fastest = at_least(finite_or(s->speed, 0), s->fastest);
    s->runs_for = scored_runs_for(s);
    real difference = s->measured - s->truth;
    if (!is_on(s->settled) || !isfinite(difference) || s->averaged_for >= s->bias_time) return;
    s->averaged_for += s->dt;
    s->mean += (difference - s->mean) * s->dt / s->averaged_for;
}
