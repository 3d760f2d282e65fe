/* Tells which kind of event a running machine is in. While it runs, exactly one of the four outputs is on. */
#pragma once
#include "kernel.h"

/* events.py describes the ports and the parameters. */
typedef struct {
    real running, recovered, stands, u_C;       /* in */
    real start, defrost, speed_change, settled; /* out */
    real dt, band, lasts;
    real speed, left;  /* the speed after its last change in Hz, and the seconds for which that change still counts */
    real defrosted;    /* a switch: the last pause ended as a defrost */
} Events;

static inline int events_speed_moves(const Events *s) { return real_fabs(s->u_C - s->speed) > s->band * s->speed; }

KERNEL void events_output(Events *s) {
    int runs = is_on(s->running), recovers = runs && !is_on(s->recovered);
    int is_moved = s->left > 0 || events_speed_moves(s);
    s->start = recovers && !is_on(s->defrosted);
    s->defrost = recovers && is_on(s->defrosted);
    s->speed_change = runs && !recovers && is_moved;
    s->settled = runs && !recovers && !is_moved;
}

KERNEL void events_advance(Events *s) {
    if (!is_on(s->running)) s->defrosted = !is_on(s->stands);
    if (events_speed_moves(s)) {
        s->speed = s->u_C;
        s->left = s->lasts;
    }
    s->left = at_least(s->left - s->dt, 0);
}
