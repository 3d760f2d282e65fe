/* A PID on the logarithm of the opening, so that one gain suits a valve of any size. It knows nothing of tuning.
 *
 *     ln opening = feed-forward + k_p (e + T_d de/dt) + integral
 *
 * `held` is the integral with which it last held the superheat, and `home` the one with which it has proven itself. A
 * fault can drag the integral far from both. It jumps back once the error changes sides, so nothing is left of the
 * fault. */
#pragma once
#include "design.h"

/* The feedback opens the valve by at most this logarithm. It may close it twice as far, to end a flood. */
#define PID_REACH REAL(0.5)
/* The usual opening does not go below this, as a logarithm. */
#define PID_LEAST_USUAL REAL(-4.0)

typedef struct {
    real integral, held, home; /* logarithms */
} FieldPid;

/* What the feed-forward's `transient` opens counts towards the reach, since both together could flood the machine. */
static inline real pid_feedback(const DesignGains *g, real error, real trend, real transient) {
    return clamped(g->k_p * (error + g->T_d * trend), -2 * PID_REACH, PID_REACH - clamped(transient, 0, PID_REACH));
}

KERNEL void pid_integrate(FieldPid *s, const DesignGains *g, real forward, real error, real dt) {
    s->integral += clamped(g->k_p * error, -PID_REACH, PID_REACH) * dt / g->T_i;
    s->integral = clamped(s->integral, at_most(PID_LEAST_USUAL - forward, s->held), at_least(-forward, s->held));
}

/* It jumps from further away than the logarithm `far`.
 * An integral that is too low is never kept, since a starved evaporator recovers only slowly. One that is too high
 * may be right for a clogged valve, so it is dropped only if the machine `was_silent`. Should the machine really need
 * the other opening, each jump is shorter than the one before. */
KERNEL void pid_jump_back(FieldPid *s, real error, real far, int was_silent) {
    real nearest = clamped(s->integral, at_most(s->held, s->home), at_least(s->held, s->home)),
         way = nearest - s->integral;
    if (real_fabs(way) < far || (way > 0 ? error < 0 : error > 0 || !was_silent)) return;
    s->held = nearest - clamped(way / 2, -far, far);
    s->integral = nearest;
}
