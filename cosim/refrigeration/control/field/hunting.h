/* Tells when the loop hunts: the error swings to and fro, does not die down, and nothing else is to blame.
 * Then it lowers the gain or slows the integral, within bounds. */
#pragma once
#include "kernel.h"

/* K. Smaller swings come from the valve's steps and its backlash. */
#define HUNTING_SWING REAL(0.35)
#define HUNTING_SWINGS 5
/* Each time that it hunts, it backs off by this factor. A swing that has shrunk by as much is dying down. */
#define HUNTING_BACK_OFF REAL(0.7)
/* Swings are quick if their period is below this many integral times. */
#define HUNTING_QUICK REAL(2.5)
/* K. With its `patience` at 2, the integral leaves errors up to this alone. */
#define HUNTING_BAND REAL(0.75)

typedef struct {
    integer swings;           /* in a row */
    real side, since, before; /* the sign of the last swing; s since it began, and how long the one before it took */
    real peaks[3];            /* K, the latest first */
} Hunting;

static inline real hunting_size(const Hunting *h) { return at_most(h->peaks[1], h->peaks[2]); }

static inline int hunting_is_likely(const Hunting *h) { return h->swings >= HUNTING_SWINGS - 2; }

/* Quick swings come from too much gain. Slow ones come from the integral, and less gain would make them worse: it
 * keeps pushing a valve that sticks, or an evaporator that jumps past the set-point. `integral_times` is their period.
 * Droplets, a valve's play or a fault can make swings too, so it backs off only as far as their size warrants. */
KERNEL void hunting_back_off(const Hunting *h, real integral_times, real *caution, real *patience) {
    const real most = hunting_size(h) / HUNTING_SWING;
    if (integral_times < HUNTING_QUICK) *caution = at_least(HUNTING_BACK_OFF * *caution, at_most(*caution, 1 / most));
    else *patience = at_most(*patience / HUNTING_BACK_OFF, at_least(*patience, at_most(most, 2)));
}

/* Returns the period each time that it finds hunting, else 0. A swing that lasts longer than `longest` is not the
 * loop's own. */
KERNEL real hunting_watch(Hunting *h, real error, int disturbed, real longest, real dt) {
    h->since += dt;
    if (disturbed || h->since > longest) *h = (Hunting){0};
    h->peaks[0] = at_least(h->peaks[0], real_fabs(error));
    if (real_fabs(error) < HUNTING_SWING || error * h->side > 0) return 0;
    int dies_down = h->peaks[0] < HUNTING_BACK_OFF * h->peaks[2];
    real period = h->since + h->before;
    h->side = error, h->before = h->since, h->since = 0;
    h->peaks[2] = h->peaks[1], h->peaks[1] = h->peaks[0], h->peaks[0] = 0;
    if (++h->swings < HUNTING_SWINGS || dies_down) return 0;
    h->swings = HUNTING_SWINGS - 2;
    return period;
}
