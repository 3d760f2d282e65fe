/* A simulated stepper motor that drags a valve's stem between two stops, and loses steps. */
#pragma once
#include "kernel.h"

/* motor.py describes the ports and the parameters. */
typedef struct {
    real move, opening;
    real dt, steps, backlash, loses_opening, loses_closing, start;
    real started, rotor, stem; /* a switch, and steps */
} Motor;

KERNEL void motor_output(Motor *s) { s->opening = s->started ? s->stem / s->steps : s->start; }

KERNEL void motor_advance(Motor *s) {
    if (!s->started) s->rotor = s->stem = s->start * s->steps;
    s->rotor = clamped(s->rotor + s->move * (1 - (s->move > 0 ? s->loses_opening : s->loses_closing)), 0, s->steps);
    s->stem = clamped(s->stem, s->rotor - s->backlash, s->rotor);
    s->started = 1;
}
