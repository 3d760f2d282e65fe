/* Opens a solenoid valve for a share of each period. What a whole step cannot give is carried into the next period. */
#pragma once
#include "kernel.h"

typedef struct {
    real elapsed, owed; /* s into the period; s of opening that are due */
    integer closed;     /* 1 once this period's pulse is over */
} PulseState;

typedef struct {
    real duty, open; /* the ports: from 0 to 1, and a switch */
    real dt, period; /* s */
    PulseState last;
} Pulse;

static inline real pulse_owed(const Pulse *s) {
    return s->last.owed + (s->last.elapsed == 0 ? clamped(s->duty, 0, 1) * s->period : 0);
}

KERNEL void pulse_output(Pulse *s) { s->open = s->duty > 0 && !s->last.closed && pulse_owed(s) >= s->dt / 2; }

KERNEL void pulse_advance(Pulse *s) {
    PulseState *last = &s->last;
    last->owed = s->duty > 0 ? at_most(pulse_owed(s) - s->open * s->dt, s->period) : 0;
    last->closed = is_off(s->open);
    last->elapsed += s->dt;
    if (last->elapsed > s->period - s->dt / 2) last->elapsed = 0, last->closed = 0;
}
