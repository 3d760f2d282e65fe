/* Drives a valve's stepper motor. All counts are in whole steps, from the shut valve.
 *
 * Nothing reports where the motor is, and steps get lost. So it is driven shut by more than its whole stroke at
 * power-up, and again at a standstill once it has travelled far. */
#pragma once
#include "kernel.h"

/* Homing is overdue after this many times `homing_travel`. */
#define STEPPER_OVERDUE 10

typedef struct {
    integer homed, opens;          /* switches; the second tells which way it went last */
    integer stem, count;           /* where the stem is meant to be, and the motor's count */
    integer overdriven, travelled; /* steps of the present homing, and since the last one */
    real credit;                   /* the part of a step that the rate has allowed, and was not taken */
} StepperState;

/* stepper.py describes the ports and the parameters. */
typedef struct {
    real wanted, stands, u_E, move, position, homing, overdue;
    real dt, steps, rate, dead_band, backlash, overdrive, homing_travel;
    StepperState last, next; /* `output` works out the second from the first, and `advance` takes that step */
} Stepper;

KERNEL void stepper_output(Stepper *s) {
    const StepperState *last = &s->last;
    StepperState *next = &s->next;
    const real exact = finite_or(clamped(s->wanted, 0, 1) * s->steps, last->stem), due = s->homing_travel * s->steps;
    const real allowed = last->credit + s->rate * s->dt, most = real_floor(allowed);
    *next = *last;
    next->credit = allowed - most;
    if (real_fabs(exact - last->stem) >= s->dead_band || exact == 0 || exact == s->steps)
        next->stem = (integer)(exact + REAL(0.5));
    if (next->stem != last->stem) next->opens = next->stem > last->stem;
    real motor = at_most(next->stem + next->opens * s->backlash, s->steps);
    s->u_E = motor / s->steps;
    s->homing = !last->homed || (is_on(s->stands) && last->travelled >= due);
    s->overdue = last->travelled >= STEPPER_OVERDUE * due;
    s->move = is_on(s->homing) ? -most : clamped(motor - last->count, -most, most);
    s->position = at_least(last->count + s->move, 0);
}

KERNEL void stepper_advance(Stepper *s) {
    StepperState *next = &s->next;
    const integer moved = (integer)real_fabs(s->move);
    next->count = (integer)s->position;
    if (is_off(s->overdue)) next->travelled += moved;
    next->overdriven = is_on(s->homing) ? next->overdriven + moved : 0;
    if (next->overdriven >= (1 + s->overdrive) * s->steps) next->homed = 1, next->overdriven = next->travelled = 0;
    s->last = *next;
}
