/* Two watches over the machine's health. Both only report: the controller does not depend on them.
 *
 * The first knows the opening that this machine needed when it was well. The learned map carries each opening over to
 * one operating point, so that the two can be compared. A leak or a clogging filter shows as a slow rise.
 *
 * The second predicts the suction pressure from its recent level and from the changes of speed, fan and condenser. A
 * coil that is blocked, or a fan that fails, shows as a sudden fall that nothing explains. */
#pragma once
#include "kernel.h"

/* s of holding the superheat: so many are averaged into the healthy opening, and half as many into the present one. */
#define HEALTH_LEARNING REAL(43200.0)
#define HEALTH_CAUSES 4
/* s: how far back the level of the suction pressure reaches, and for how long a fall is reported at most. */
#define HEALTH_MEMORY REAL(300.0)
#define HEALTH_LONGEST_FALL REAL(3600.0)
/* A fall is reported from this logarithm, about 2.5 K, and from this many times the prediction's usual error. */
#define HEALTH_FALL REAL(0.08)
#define HEALTH_DEVIATIONS REAL(4.0)
/* The limit widens by this for each second that it could not watch. It also widens while a cause changes. */
#define HEALTH_WEATHER REAL(0.0001)

typedef struct {
    real healthy_opening, healthy_demand, healthy_ratio; /* logarithms: the opening, and where it holds */
    real well_for;                                       /* s that have gone into them */
    real drift;                                          /* the present opening over the healthy one, as a logarithm */
} Wear;

/* `opening` is the logarithm of the present opening, carried over to the healthy operating point. */
KERNEL void wear_watch(Wear *s, real opening, real dt) {
    if (s->well_for < HEALTH_LEARNING) s->healthy_opening += (opening - s->healthy_opening) * dt / (s->well_for + dt);
    s->well_for = at_most(s->well_for + dt, HEALTH_LEARNING);
    s->drift = lagged(s->drift, clamped(opening - s->healthy_opening, -1, 1), HEALTH_LEARNING / 2, dt);
}

typedef struct {
    real level, levels[HEALTH_CAUSES], weights[HEALTH_CAUSES]; /* all of logarithms */
    real error, variance, fallen_for, idle_for;                /* the last two in s */
} SuctionWatch;

/* Returns whether the pressure has fallen. `counts` is off unless the superheat is held. */
KERNEL int suction_watch(SuctionWatch *s, real suction, const real *causes, int counts, real dt) {
    real changes[HEALTH_CAUSES];
    if (s->level == 0) s->weights[0] = REAL(-0.2), s->weights[2] = REAL(0.1), s->variance = REAL(0.03) * REAL(0.03);
    if (s->level == 0 || s->idle_for > 4 * HEALTH_MEMORY || s->fallen_for > HEALTH_LONGEST_FALL) {
        s->level = suction, s->error = s->fallen_for = 0;
        assign(s->levels, causes, HEALTH_CAUSES);
    }
    s->idle_for = counts ? lagged(s->idle_for, 0, HEALTH_MEMORY, dt) : s->idle_for + dt;
    if (!counts) return s->fallen_for > 0;
    for (int i = 0; i < HEALTH_CAUSES; i++) changes[i] = causes[i] - s->levels[i];
    real error = suction - s->level - dot(s->weights, changes, HEALTH_CAUSES);
    real limit = at_least(HEALTH_FALL, HEALTH_DEVIATIONS * real_sqrt(s->variance)) + HEALTH_WEATHER * s->idle_for;
    limit += HEALTH_FALL * real_sqrt(dot(changes, changes, HEALTH_CAUSES));
    s->error = lagged(s->error, error, 15, dt);
    s->fallen_for = s->error < (s->fallen_for > 0 ? REAL(-0.5) : -1) * limit ? s->fallen_for + dt : 0;
    if (s->fallen_for > 0) return 1;
    add_scaled(s->weights,
               clamped(error, REAL(-0.05), REAL(0.05)) * dt / 600 / (REAL(0.01) + dot(changes, changes, HEALTH_CAUSES)),
               changes, HEALTH_CAUSES);
    s->variance = lagged(s->variance, at_most(s->error, 0) * s->error, 7200, dt);
    s->level = lagged(s->level, suction, HEALTH_MEMORY, dt);
    for (int i = 0; i < HEALTH_CAUSES; i++) s->levels[i] = lagged(s->levels[i], causes[i], HEALTH_MEMORY, dt);
    return 0;
}
