/* The compressor's speed in Hz. What the machine reports counts before what it was told. */
#pragma once
#include "kernel.h"

/* s for which a compressor that was running has to stand before that is a trip. */
#define SPEED_TRIP_TIME REAL(3.0)
/* It should run from this share of the nominal speed on, and stands below this share of what it is told. */
#define SPEED_CREEPING REAL(0.1)

typedef struct {
    real standing_for; /* s */
    integer has_run;   /* 1 once it has answered the present command to run */
} SpeedState;

typedef struct {
    real wanted, reported, running; /* in: each is NaN where there is none */
    real u_C, on, tripped; /* out: Hz; 1 while it is told to run; 1 while it stands although it was told to run */
    real dt, nominal_speed, start_delay; /* s, Hz, s */
    real slowest, fastest;               /* Hz: the range within which `calibrate` stays */
    real wanted_scale, reported_scale;   /* Hz for each unit of those inputs */
    SpeedState last;
} Speed;

KERNEL void speed_output(Speed *s) {
    real wanted = s->wanted * s->wanted_scale, reported = s->reported * s->reported_scale;
    real assumed = finite_or(wanted, is_on(s->running) ? s->nominal_speed : REAL(NAN));
    s->u_C = is_off(s->running) ? 0 : finite_or(reported, assumed);
    s->on = wanted > 0;
    s->tripped = s->last.standing_for > (s->last.has_run ? SPEED_TRIP_TIME : s->start_delay);
}

KERNEL void speed_advance(Speed *s) {
    const real wanted = s->wanted * s->wanted_scale, creeping = SPEED_CREEPING * s->nominal_speed;
    const int stands = wanted > creeping && s->u_C < SPEED_CREEPING * wanted;
    s->last.has_run = wanted > 0 && (s->last.has_run || s->u_C >= creeping);
    s->last.standing_for = stands ? s->last.standing_for + s->dt : 0;
}
