/* The steady-state gate. */
#pragma once
#include "kernel.h"

typedef struct {
    real e, u_C, open;
    real dt, band, dwell, speed_band;
    real steps_inside, speed;
} Gate;

static inline int gate_moved(const Gate *s) {
    return s->steps_inside > 0 && !(real_fabs(s->u_C - s->speed) <= s->speed_band);
}

KERNEL void gate_output(Gate *s) {
    s->open = real_fabs(s->e) < s->band && !gate_moved(s) && (s->steps_inside + REAL(0.5)) * s->dt >= s->dwell;
}

KERNEL void gate_advance(Gate *s) {
    if (gate_moved(s) || s->steps_inside == 0) {
        s->steps_inside = 0;
        s->speed = s->u_C;
    }
    s->steps_inside = real_fabs(s->e) < s->band ? s->steps_inside + 1 : 0;
}
