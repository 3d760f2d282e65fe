/* Drives a valve's stepper motor. All counts are in whole steps, from the shut valve.
 *
 * Nothing reports where the motor is, and steps get lost. So it is driven shut by more than its whole stroke at
 * power-up, and again at a standstill once it has travelled far. */
#pragma once
#include "kernel.h"

/* stepper.py describes the ports and the parameters. */
typedef struct {
    real wanted, stands;
    real u_E, move, position, homing, overdue;
    real dt, steps, rate, dead_band, backlash, overdrive, homing_travel;
    real homed, overdriven, travelled; /* a switch; steps of the present homing; steps since the last one */
    real credit;                       /* the part of a step that the rate has allowed, and was not taken */
    real stem, opens, count;           /* where the stem is meant to be; which way it went last; the motor's count */
    real stem_now, opens_now;
} Stepper;

static inline int stepper_is_due(const Stepper *s, real times) {
    return s->travelled >= times * s->homing_travel * s->steps;
}

KERNEL void stepper_output(Stepper *s) {
    real exact = finite_or(clamped(s->wanted, 0, 1) * s->steps, s->stem),
         most = real_floor(s->credit + s->rate * s->dt);
    int moves = real_fabs(exact - s->stem) >= s->dead_band || exact == 0 || exact == s->steps;
    s->stem_now = moves ? real_floor(exact + REAL(0.5)) : s->stem;
    s->opens_now = s->stem_now == s->stem ? s->opens : s->stem_now > s->stem;
    real motor = at_most(s->stem_now + s->opens_now * s->backlash, s->steps);
    s->u_E = motor / s->steps;
    s->homing = !s->homed || (is_on(s->stands) && stepper_is_due(s, 1));
    s->overdue = stepper_is_due(s, 10);
    s->move = s->homing ? -most : clamped(motor - s->count, -most, most);
    s->position = at_least(s->count + s->move, 0);
}

KERNEL void stepper_advance(Stepper *s) {
    s->credit += s->rate * s->dt;
    s->credit -= real_floor(s->credit);
    s->count = s->position, s->stem = s->stem_now, s->opens = s->opens_now;
    s->travelled = at_most(s->travelled + real_fabs(s->move), REAL(1e7));
    s->overdriven = s->homing ? s->overdriven - s->move : 0;
    if (s->overdriven >= (1 + s->overdrive) * s->steps) s->homed = 1, s->overdriven = s->travelled = 0;
}
