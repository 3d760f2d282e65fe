/* The generic blocks. */
#pragma once
#include "kernel.h"

#define SUM_MOST_INPUTS 16

typedef struct {
    real u, y, dt, k, offset;
} Gain;

KERNEL void gain_output(Gain *s) { s->y = s->k * s->u + s->offset; }
KERNEL void gain_advance(Gain *s) { (void)s; }

typedef struct {
    real u[SUM_MOST_INPUTS], y, dt, weights[SUM_MOST_INPUTS];
} Sum;

KERNEL void sum_output(Sum *s) { s->y = dot(s->u, s->weights, SUM_MOST_INPUTS); }
KERNEL void sum_advance(Sum *s) { (void)s; }

typedef struct {
    real u, y, dt, low, high;
} Limit;

KERNEL void limit_output(Limit *s) { s->y = clamped(s->u, s->low, s->high); }
KERNEL void limit_advance(Limit *s) { (void)s; }

/* `past` is a ring of `steps` values. */
typedef struct {
    real u, y, dt, start, steps, count;
    real *past;
} Delay;

KERNEL void delay_output(Delay *s) {
    s->y = s->count < s->steps ? s->start : s->past[(integer)real_fmod(s->count, s->steps)];
}
KERNEL void delay_advance(Delay *s) {
    s->past[(integer)real_fmod(s->count++, s->steps)] = s->u;
    if (s->count >= 2 * s->steps) s->count -= s->steps;
}
