/* A sensor with a lag and Gaussian noise. */
#pragma once
#include "kernel.h"

typedef struct {
    real u, dropout, y;
    real dt, noise, lag, low, high;
    real lagged, started, draw, spare, has_spare;
    uint64_t random;
} Sensor;

/* The next number of SplitMix64, in [-1, 1). */
static inline real sensor_uniform(Sensor *s) {
    uint64_t z = s->random += UINT64_C(0x9E3779B97F4A7C15);
    z = (z ^ (z >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    z = (z ^ (z >> 27)) * UINT64_C(0x94D049BB133111EB);
    return (real)((z ^ (z >> 31)) >> 11) * REAL(0x1p-52) - 1;
}

/* Marsaglia's polar method, which gives two numbers at a time. */
static inline real sensor_normal(Sensor *s) {
    s->has_spare = 1 - s->has_spare;
    while (s->has_spare) {
        real a = sensor_uniform(s), b = sensor_uniform(s), square = a * a + b * b;
        if (square > 0 && square < 1) {
            real scale = real_sqrt(-2 * real_log(square) / square);
            s->spare = b * scale;
            return a * scale;
        }
    }
    return s->spare;
}

KERNEL void sensor_output(Sensor *s) {
    real reading = (s->lag > 0 && s->started ? s->lagged : s->u) + s->noise * s->draw;
    s->y = is_off(s->dropout) && isfinite(s->u) && s->low <= reading && reading <= s->high ? reading : REAL(NAN);
}

KERNEL void sensor_advance(Sensor *s) {
    if (isfinite(s->u)) {
        s->lagged = s->lag > 0 && s->started ? s->u + (s->lagged - s->u) * real_exp(-s->dt / s->lag) : s->u;
        s->started = 1;
    }
    if (s->noise > 0) s->draw = sensor_normal(s);
}
