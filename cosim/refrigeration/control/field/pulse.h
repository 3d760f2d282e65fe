/* Opens a solenoid valve for a share of each period. What a whole step cannot give is carried into the next period. */
#pragma once
#include "kernel.h"

typedef struct {
    real duty;                  /* in: from 0 to 1 */
    real open;                  /* out: 0 or 1 */
    real dt, period;            /* s */
    real elapsed, owed, closed; /* s into the period; s of opening that are due; 1 once this period's pulse is over */
} Pulse;

static inline real pulse_owed(const Pulse *s) {
    return s->owed + (s->elapsed == 0) * clamped(s->duty, 0, 1) * s->period;
}

KERNEL void pulse_output(Pulse *s) { s->open = s->duty > 0 && !s->closed && pulse_owed(s) >= REAL(0.5) * s->dt; }

KERNEL void pulse_advance(Pulse *s) {
    s->owed = s->duty > 0 ? at_most(pulse_owed(s) - s->open * s->dt, s->period) : 0;
    s->closed = !s->open;
    s->elapsed += s->dt;
    if (s->elapsed > s->period - REAL(0.5) * s->dt) s->elapsed = s->closed = 0;
}
