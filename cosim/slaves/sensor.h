/* A sensor with a lag and Gaussian noise. */
#pragma once
#include "kernel.h"

typedef struct {
    double u, dropout, y;
    double dt, noise, lag, low, high;
    double lagged, started, draw, spare, has_spare;
    uint64_t random;
} Sensor;

/* The next number of SplitMix64, in [-1, 1). */
static inline double sensor_uniform(Sensor *s) {
    uint64_t z = s->random += UINT64_C(0x9E3779B97F4A7C15);
    z = (z ^ (z >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    z = (z ^ (z >> 27)) * UINT64_C(0x94D049BB133111EB);
    return (double)((z ^ (z >> 31)) >> 11) * 0x1p-52 - 1;
}

/* Marsaglia's polar method, which gives two numbers at a time. */
static inline double sensor_normal(Sensor *s) {
    s->has_spare = 1 - s->has_spare;
    while (s->has_spare) {
        double a = sensor_uniform(s), b = sensor_uniform(s), square = a * a + b * b;
        if (square > 0 && square < 1) {
            double scale = sqrt(-2 * log(square) / square);
            s->spare = b * scale;
            return a * scale;
        }
    }
    return s->spare;
}

KERNEL void sensor_output(Sensor *s) {
    double reading = (s->lag > 0 && s->started ? s->lagged : s->u) + s->noise * s->draw;
    s->y = s->dropout < 0.5 && isfinite(s->u) && s->low <= reading && reading <= s->high ? reading : NAN;
}

KERNEL void sensor_advance(Sensor *s) {
    if (isfinite(s->u)) {
        s->lagged = s->lag > 0 && s->started ? s->u + (s->lagged - s->u) * exp(-s->dt / s->lag) : s->u;
        s->started = 1;
    }
    if (s->noise > 0) s->draw = sensor_normal(s);
}
