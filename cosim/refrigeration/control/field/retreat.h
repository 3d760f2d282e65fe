/* Backs off from a set-point that the machine cannot hold. One flood may be an accident, but those that keep coming
 * while nothing else looks wrong raise a floor under the set-point. It sinks again, and half as fast for each time
 * that it has been raised. So a mistake is soon undone, and a real limit is tried ever more rarely. */
#pragma once
#include "supervisor.h"

/* K by which each flood raises the floor. */
#define RETREAT_STEP REAL(1.0)

typedef struct {
    real held_for;       /* s at the set-point or above, since the last flood */
    real floods, raises; /* fading counts */
    real floor;          /* K */
} Retreat;

/* `counts` is off while a flood may have another cause. `flutters` tells of droplets at the thermometer.
 * Floods that follow each other within a minute are the swings of one. */
KERNEL void retreat_watch(Retreat *s, real superheat, real asked, int counts, int flutters, real dt) {
    const real setpoint = at_least(asked, s->floor);
    const int is_wet = superheat < at_most(SUPERVISOR_LOW, setpoint / 2),
              floods = is_wet && s->held_for > SUPERVISOR_START;
    s->held_for = is_wet || !counts ? 0 : s->held_for + (superheat > setpoint - RETREAT_STEP) * dt;
    if (!counts || !(floods || flutters) || (++s->floods <= 2 && s->raises < 1)) return;
    s->floor = at_most(setpoint + RETREAT_STEP, asked + SUPERVISOR_HIGH), s->raises += 1;
}

/* For a step of some seconds, since one cycle's worth would be lost in single precision. */
KERNEL void retreat_forget(Retreat *s, real seconds) {
    s->floods = lagged(s->floods, 0, SUPERVISOR_ACCEPTANCE, seconds);
    s->raises = lagged(s->raises, 0, SUPERVISOR_MEMORY, seconds);
    real sinks_in = at_most(SUPERVISOR_TRIAL * raised(2, s->raises), SUPERVISOR_MEMORY);
    s->floor = at_least(s->floor - RETREAT_STEP * seconds / sinks_in, 0);
}
