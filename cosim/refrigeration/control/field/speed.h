/* The compressor's speed in Hz. What the machine reports counts before what it was told. */
#pragma once
#include "kernel.h"

/* s for which a compressor that was running has to stand before that is a trip. */
#define SPEED_TRIP_TIME REAL(3.0)

typedef struct {
    real wanted, reported, running; /* in: each is NaN where there is none */
    real u_C, on, tripped; /* out: Hz; 1 while it is told to run; 1 while it stands although it was told to run */
    real dt, nominal_speed, start_delay; /* s, Hz, s */
    real slowest, fastest;               /* Hz: the range within which `calibrate` stays */
    real wanted_scale, reported_scale;   /* Hz for each unit of those inputs */
    real standing_for, has_run;          /* s; 1 once it has answered the present command to run */
} Speed;

KERNEL void speed_output(Speed *s) {
    real wanted = s->wanted * s->wanted_scale, reported = s->reported * s->reported_scale;
    s->u_C = is_off(s->running)
                 ? 0
                 : finite_or(reported, finite_or(wanted, is_on(s->running) ? s->nominal_speed : REAL(NAN)));
    s->on = wanted > 0;
    s->tripped = s->standing_for > (s->has_run ? SPEED_TRIP_TIME : s->start_delay);
}

KERNEL void speed_advance(Speed *s) {
    int stands = s->wanted * s->wanted_scale > REAL(0.1) * s->nominal_speed && s->u_C < REAL(0.02) * s->nominal_speed;
    s->has_run = s->on && (s->has_run || s->u_C >= REAL(0.02) * s->nominal_speed);
    s->standing_for = stands ? s->standing_for + s->dt : 0;
}
