/* Tells when the loop hunts: the error swings to and fro, does not die down, and nothing else is to blame. */
#pragma once
#include "kernel.h"

/* K. Smaller swings come from the valve's steps and its backlash. */
#define HUNTING_SWING 0.35
#define HUNTING_SWINGS 5
#define HUNTING_DIES_DOWN 0.8
/* K. Swings this large count whatever else goes on. */
#define HUNTING_WILD 2.0

typedef struct {
    double side, swings;        /* the sign of the last swing, and how many there were in a row */
    double since, before;       /* s since the last swing began, and how long the one before it took */
    double peaks[3];            /* K, the latest first */
} Hunting;

static inline int hunting_is_wild(const Hunting *h) { return at_most(h->peaks[1], h->peaks[2]) > HUNTING_WILD; }

/* Returns the period each time that it finds hunting, else 0. A swing that lasts longer than `longest` is not the loop's own. */
static inline double hunting_watch(Hunting *h, double error, int disturbed, double longest, double dt) {
    h->since += dt;
    if ((disturbed && !hunting_is_wild(h)) || h->since > longest) *h = (Hunting){0};
    h->peaks[0] = at_least(h->peaks[0], fabs(error));
    if (fabs(error) < HUNTING_SWING || error * h->side > 0) return 0;
    int dies_down = h->peaks[0] < HUNTING_DIES_DOWN * h->peaks[2];
    double period = h->since + h->before;
    h->side = error, h->before = h->since, h->since = 0;
    h->peaks[2] = h->peaks[1], h->peaks[1] = h->peaks[0], h->peaks[0] = 0;
    if (++h->swings < HUNTING_SWINGS || dies_down) return 0;
    h->swings = HUNTING_SWINGS - 3;
    return period;
}
