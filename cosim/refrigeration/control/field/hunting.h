/* Tells when the loop hunts: the error swings to and fro, does not die down, and nothing else is to blame.
 * Then it lowers the gain or slows the integral, within bounds. Both come back by themselves. */
#pragma once
#include "kernel.h"

/* K. Smaller swings come from the valve's steps and its backlash. */
#define HUNTING_SWING REAL(0.35)
#define HUNTING_SWINGS 5
#define HUNTING_DIES_DOWN REAL(0.8)
/* K. Swings this large count whatever else goes on. */
#define HUNTING_WILD REAL(2.0)
/* Each time that it hunts, the gain falls by this factor. It comes back over this many seconds. */
#define HUNTING_BACK_OFF REAL(0.7)
#define HUNTING_LEAST_CAUTION REAL(0.15)
#define HUNTING_MILD_CAUTION REAL(0.7)
#define HUNTING_RECOVERY REAL(7200.0)
/* Swings are quick up to this many critical periods. Slower ones lengthen T_i, by at most the second factor. */
#define HUNTING_QUICK REAL(1.8)
#define HUNTING_MOST_PATIENCE REAL(2.2)
#define HUNTING_MILD_PATIENCE REAL(1.1)

typedef struct {
    real side, swings;  /* the sign of the last swing, and how many there were in a row */
    real since, before; /* s since the last swing began, and how long the one before it took */
    real peaks[3];      /* K, the latest first */
} Hunting;

static inline int hunting_is_wild(const Hunting *h) { return at_most(h->peaks[1], h->peaks[2]) > HUNTING_WILD; }

static inline int hunting_is_likely(const Hunting *h) { return h->swings >= HUNTING_SWINGS - 2; }

/* Quick swings come from too much gain. Slow ones come from the integral, and less gain would make them worse.
 * `periods` is their length in critical periods. Droplets, a valve's play or a fault can make swings too, so it backs
 * off only as far as its `certainty`, from 0 to 1, carries. Returns whether the gain was lowered. */
KERNEL int hunting_back_off(real periods, real certainty, real *caution, real *patience) {
    real least = HUNTING_MILD_CAUTION * raised(HUNTING_LEAST_CAUTION / HUNTING_MILD_CAUTION, certainty);
    real most = HUNTING_MILD_PATIENCE * raised(HUNTING_MOST_PATIENCE / HUNTING_MILD_PATIENCE, certainty);
    int lowers = periods < HUNTING_QUICK || (certainty > 0 && *patience > REAL(0.9) * most);
    if (lowers) *caution = at_least(HUNTING_BACK_OFF * *caution, at_most(*caution, least));
    else *patience = at_most(*patience / HUNTING_BACK_OFF, at_least(*patience, most));
    return lowers;
}

/* Returns the period each time that it finds hunting, else 0. A swing that lasts longer than `longest` is not the
 * loop's own. */
KERNEL real hunting_watch(Hunting *h, real error, int disturbed, real longest, real dt) {
    h->since += dt;
    if ((disturbed && !hunting_is_wild(h)) || h->since > longest) *h = (Hunting){0};
    h->peaks[0] = at_least(h->peaks[0], real_fabs(error));
    if (real_fabs(error) < HUNTING_SWING || error * h->side > 0) return 0;
    int dies_down = h->peaks[0] < HUNTING_DIES_DOWN * h->peaks[2];
    real period = h->since + h->before;
    h->side = error, h->before = h->since, h->since = 0;
    h->peaks[2] = h->peaks[1], h->peaks[1] = h->peaks[0], h->peaks[0] = 0;
    if (++h->swings < HUNTING_SWINGS || dies_down) return 0;
    h->swings = HUNTING_SWINGS - 2;
    return period;
}
