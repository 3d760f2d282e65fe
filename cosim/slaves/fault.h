/* Falsifies a signal in the cycles from `first` until just before `stop`. The master puts it into the wiring. */
#pragma once
#include "sensor.h"

enum {
    FAULT_STUCK,
    FAULT_OFFSET,
    FAULT_GAIN,
    FAULT_DRIFT,
    FAULT_NOISE,
    FAULT_LAG,
    FAULT_DELAY,
    FAULT_DROPOUT,
    FAULT_SINE
};

typedef struct {
    double u, y; /* the true value, and the false one */
    double dt, kind, value;
    double first, stop, cycle; /* in the scenario's cycles */
    double every, rate; /* cycles in one of its own steps; the drift's share, or the sine's angle, in each cycle */
    double held;        /* the last sound value before the fault, or the state of the lag */
    double steps;       /* the length of the ring `past` */
    double *past;
    Sensor source; /* of the noise */
} Fault;

static inline int fault_acts(const Fault *s) { return s->first <= s->cycle && s->cycle < s->stop; }
static inline double *fault_oldest(const Fault *s) { return s->past + (int64_t)fmod(s->cycle / s->every, s->steps); }

static inline double fault_value(const Fault *s) {
    switch ((int)s->kind) {
    case FAULT_STUCK: return finite_or(s->value, finite_or(s->held, s->u));
    case FAULT_OFFSET: return s->u + s->value;
    case FAULT_GAIN: return s->u * s->value;
    case FAULT_DRIFT: return s->u + s->value * s->rate * (s->cycle - s->first);
    case FAULT_NOISE: return s->u + s->value * s->source.draw;
    case FAULT_LAG: return isfinite(s->u) ? finite_or(s->held, s->u) : s->u;
    case FAULT_DELAY: return s->cycle > 0 ? *fault_oldest(s) : s->u;
    case FAULT_SINE: return s->u + s->value * sin(s->rate * (s->cycle - s->first));
    default: return NAN;
    }
}

KERNEL void fault_output(Fault *s) { s->y = fault_acts(s) ? fault_value(s) : s->u; }

KERNEL void fault_advance(Fault *s) {
    if (!fault_acts(s) || !isfinite(s->held)) s->held = finite_or(s->u, s->held);
    else if (s->kind == FAULT_LAG) s->held += finite_or(s->u - s->held, 0) * lag_share(s->dt, s->value);
    if (s->kind == FAULT_NOISE && fault_acts(s)) s->source.draw = sensor_normal(&s->source);
    for (int64_t i = 0; s->cycle == 0 && i < s->steps; i++) s->past[i] = s->u; /* before the start it stood still */
    if (s->kind == FAULT_DELAY) *fault_oldest(s) = s->u;
    s->cycle += s->every;
}
