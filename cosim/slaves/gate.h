/* The steady-state gate. */
#pragma once
#include "kernel.h"

#define GATE_MOST_WATCHED 12

typedef struct {
    real e, watched[GATE_MOST_WATCHED], open;
    real dt, band, dwell, bands[GATE_MOST_WATCHED], count;
    real steps_inside, held[GATE_MOST_WATCHED]; /* since the wait began, and the watched signals at that time */
} Gate;

static inline int gate_moved(const Gate *s) {
    int moved = 0;
    for (integer i = 0; i < (integer)s->count; i++) moved |= !(real_fabs(s->watched[i] - s->held[i]) <= s->bands[i]);
    return s->steps_inside > 0 && moved;
}

KERNEL void gate_output(Gate *s) {
    s->open = real_fabs(s->e) < s->band && !gate_moved(s) && (s->steps_inside + REAL(0.5)) * s->dt >= s->dwell;
}

KERNEL void gate_advance(Gate *s) {
    if (gate_moved(s) || s->steps_inside == 0) {
        s->steps_inside = 0;
        assign(s->held, s->watched, (integer)s->count);
    }
    s->steps_inside = real_fabs(s->e) < s->band ? s->steps_inside + 1 : 0;
}
