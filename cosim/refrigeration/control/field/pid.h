/* A PID on the logarithm of the opening, so that one gain suits a valve of any size. It knows nothing of tuning.
 *
 *     ln opening = feed-forward + k_p (e + T_d de/dt) + integral + hand-over
 *
 * `held` is the integral with which it last held the superheat, and `home` the one with which it has proven itself. A
 * fault can drag the integral far from both. It jumps back once the error changes sides, so nothing is left of the
 * fault. */
#pragma once
#include "design.h"

/* The feedback opens the valve by at most the first, as a logarithm, and closes it by at most the second. */
#define PID_MOST_OPENING REAL(0.6)
#define PID_MOST_CLOSING REAL(0.4)
/* K. From this error on the evaporator starves. A larger one counts as this for the integral. */
#define PID_STARVING REAL(9.0)
/* Beyond an error of the first's kelvins, an unknown machine gets at least the second gain, in 1/K. */
#define PID_HUNGRY REAL(4.0)
#define PID_RELIEF_GAIN REAL(0.04)
/* However cautious the gains are, k_p/T_i is at least the first, in 1/(K s), while the evaporator starves, or once the
 * error has been above the second's kelvins for the third's seconds. */
#define PID_LEAST_INTEGRAL_GAIN REAL(0.00032)
#define PID_OFF REAL(2.0)
#define PID_RESCUE REAL(300.0)
/* A large error moves the suction pressure, and the feed-forward with it, the wrong way. Beyond the first's kelvins,
 * the gain is firmer by the second share, and by at most the third, in 1/K. */
#define PID_SMALL_ERROR REAL(0.8)
#define PID_FIRM_SHARE REAL(0.55)
#define PID_FIRM_GAIN REAL(0.03)
/* From further away than this logarithm, the integral jumps back. It jumps up once the error is this many kelvins. */
#define PID_FAR REAL(0.25)
#define PID_CROSSED REAL(0.5)
/* s: how quickly the offset of a hand-over fades. After a flood it is at most the second, as a logarithm, since a
 * valve that stays nearly shut would starve the evaporator next. */
#define PID_HANDOVER REAL(15.0)
#define PID_FLOODED_HANDOVER REAL(0.4)
/* The usual opening does not go below this, as a logarithm. */
#define PID_LEAST_USUAL REAL(-4.5)

typedef struct {
    real integral, held, home, handover; /* logarithms */
    real off_for;                        /* s */
} FieldPid;

static inline real pid_feedback(const DesignGains *g, real error, real trend) {
    real large = error - clamped(error, -PID_SMALL_ERROR, PID_SMALL_ERROR);
    real firm = at_most(PID_FIRM_SHARE * g->k_p, PID_FIRM_GAIN) * large;
    return clamped(g->k_p * (error + g->T_d * trend) + firm, -PID_MOST_CLOSING, PID_MOST_OPENING);
}

/* Returns the feedback for a machine that is not known yet. Its gain is cautious and its `transient` a guess, but
 * neither may let the evaporator starve. */
static inline real pid_relieved(const DesignGains *g, real feedback, real error, real transient) {
    real gain = at_least(PID_RELIEF_GAIN - g->k_p, 0) - at_most(transient, 0) / PID_STARVING;
    return at_most(feedback + gain * clamped(error - PID_HUNGRY, 0, PID_STARVING), PID_MOST_OPENING);
}

/* `opens` and `closes` are the shares by which it may integrate in either direction. */
KERNEL void pid_integrate(FieldPid *s, const DesignGains *g, real forward, real error, real opens, real closes,
                          real dt) {
    real rate = g->k_p * clamped(error, -PID_STARVING, PID_STARVING) / g->T_i;
    s->off_for = real_fabs(error) > PID_OFF ? s->off_for + dt : 0;
    if ((error > PID_STARVING || s->off_for > PID_RESCUE) && g->k_p / g->T_i < PID_LEAST_INTEGRAL_GAIN)
        rate = PID_LEAST_INTEGRAL_GAIN * clamped(error, -PID_STARVING, PID_STARVING);
    s->integral += dt * rate * (rate > 0 ? opens : closes);
    s->integral =
        clamped(s->integral, at_most(PID_LEAST_USUAL - forward, s->held), at_least(-forward, at_most(s->held, 0)));
}

/* An integral that is too low is never kept, since a starved evaporator recovers only slowly. One that is too high
 * may be right for a clogged valve, so it is dropped only if the machine `was_silent`. Should the machine really need
 * the other opening, each jump is shorter than the one before. */
KERNEL void pid_jump_back(FieldPid *s, real error, int was_silent) {
    real nearest = clamped(s->integral, at_most(s->held, s->home), at_least(s->held, s->home)),
         way = nearest - s->integral;
    if (real_fabs(way) < PID_FAR || (way > 0 ? error < PID_CROSSED : error > 0 || !was_silent)) return;
    s->held = nearest - REAL(0.5) * clamped(way, -2 * PID_FAR, 2 * PID_FAR);
    s->integral = nearest;
    s->handover = 0;
}

/* While the valve is not ours, an offset takes up the difference. It fades afterwards, so there is no bump. */
static inline void pid_track(FieldPid *s, int is_ours, int was_flooded, real difference, real dt) {
    real reach = was_flooded ? PID_FLOODED_HANDOVER : 1;
    s->handover = lagged(is_ours ? s->handover : clamped(difference, -reach, reach), 0, PID_HANDOVER, dt);
}
