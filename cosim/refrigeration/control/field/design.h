/* From an estimate of the machine to the PID's gains. This is a pure function, and its results are bounded.
 *
 * The gain is chosen for a machine that answers more strongly than identified. The loop L keeps its gain margin if that
 * is by two standard deviations of the estimate. 1/|1 + L| stays below the peak sensitivity if it is by one, beside the
 * scatter between operating points. The filters of sensing.h are part of L. */
#pragma once
#include "identifier.h"
#include "sensing.h"

#define DESIGN_DEVIATIONS REAL(2.0)
/* However sure the estimate is, the machine differs by this much at other operating points, as a logarithm. */
#define DESIGN_SCATTER REAL(0.12)
/* T_d as a share of the loop's delay. T_i is the shorter of these multiples of 1/(k_p rate) and of the response time. */
#define DESIGN_DERIVATIVE REAL(0.29)
#define DESIGN_INTEGRAL REAL(2.8)
#define DESIGN_INTEGRAL_OF_RESPONSE REAL(1.6)
/* s. On a flooded evaporator the valve acts far later than on a dry one, whatever has been identified. */
#define DESIGN_SHORTEST_INTEGRAL REAL(14.0)
/* s. While the machine is unknown it may hold much liquid, so T_i is at least the first for each unit of doubt
 * above the second. */
#define DESIGN_UNSURE_INTEGRAL REAL(400.0)
#define DESIGN_SURE REAL(0.15)
#define DESIGN_LONGEST_INTEGRAL REAL(400.0)
/* On a flat stretch of the plant, T_i grows by up to this factor. */
#define DESIGN_MOST_FLATNESS REAL(2.0)
/* 1/K */
#define DESIGN_LEAST_GAIN REAL(0.004)
#define DESIGN_FREQUENCIES 28
#define DESIGN_HALF_TURN REAL(3.141592653589793)

typedef struct {
    real margin, sensitivity, most_gain; /* the least gain margin, the highest peak sensitivity, and 1/K */
    real filter, dt;                     /* s */
    real caution, patience;              /* factors on k_p and on T_i, from hunting */
} DesignAims;

typedef struct {
    real k_p, T_i, T_d;   /* 1/K, s, s */
    real gain_margin;     /* on the identified machine */
    real critical_period; /* s: of the swings that too much gain would bring */
    real delay;           /* s: of the whole loop */
} DesignGains;

/* Returns the phase of L at a frequency, and writes its magnitude for k_p = 1. */
static inline real design_loop(const DesignGains *g, const Response *r, const DesignAims *aims, real w, real *size) {
    real lag = w * SENSING_TREND_LAG * aims->filter, lead = w * g->T_d / (1 + lag * lag);
    real in_phase = 1 + lead * lag, ahead = lead - 1 / (w * g->T_i);
    real half = REAL(0.5) * w * r->delay, own = w * aims->filter;
    *size = r->rate * real_hypot(in_phase, ahead) /
            (real_hypot(w, 1 / r->response_time) * real_hypot(1, half) * (1 + own * own));
    return real_atan2(ahead, in_phase) - real_atan(w * r->response_time) - half - real_atan(half) - 2 * real_atan(own) -
           REAL(0.5) * w * aims->dt;
}

/* cos x, or 0 from nearly a right angle on. That of libm would cost a microcontroller 4 kB. */
static inline real design_cosine(real x) {
    real square = x * x;
    return square < 2 ? 1 - square / 2 * (1 - square / 12 * (1 - square / 30 * (1 - square / 56))) : 0;
}

/* Returns the gain at which L first touches the circle of radius 1/sensitivity around −1. */
static inline real design_sensitive_gain(const DesignGains *g, const Response *r, const DesignAims *aims,
                                         real critical) {
    real least = REAL(INFINITY), size, apart = 1 - 1 / (aims->sensitivity * aims->sensitivity);
    for (int i = 0; i < DESIGN_FREQUENCIES; i++) {
        real w = critical * (REAL(0.3) + REAL(0.9) * i / DESIGN_FREQUENCIES);
        real towards = design_cosine(design_loop(g, r, aims, w, &size) + DESIGN_HALF_TURN);
        if (towards > real_sqrt(apart)) least = at_most(least, (towards - real_sqrt(towards * towards - apart)) / size);
    }
    return least;
}

KERNEL void design_gains(DesignGains *g, const Response *r, const DesignAims *aims) {
    const real strength = real_exp(DESIGN_DEVIATIONS * r->doubt);
    g->delay = r->delay + 2 * aims->filter + REAL(0.5) * aims->dt;
    g->T_d = DESIGN_DERIVATIVE * g->delay;
    g->T_i = 6 * g->delay;
    for (int round = 0; round < 8; round++) { /* T_i has little say in k_p, so a few rounds settle both */
        real low = REAL(0.5) / g->delay, high = 20 / g->delay, size = 1, assumed = g->T_i;
        for (int i = 0; i < 12; i++) {
            real w = real_sqrt(low * high);
            *(design_loop(g, r, aims, w, &size) > -DESIGN_HALF_TURN ? &low : &high) = w;
        }
        real robust = design_sensitive_gain(g, r, aims, low) / real_exp(r->doubt + DESIGN_SCATTER);
        real gain = at_most(1 / (size * aims->margin * strength), robust);
        g->k_p = at_least(aims->caution * at_most(gain, aims->most_gain), at_most(DESIGN_LEAST_GAIN, aims->most_gain));
        g->gain_margin = 1 / (size * g->k_p);
        g->critical_period = 2 * DESIGN_HALF_TURN / low;
        /* A machine that would take more than the bound is on a flat stretch. Its integral must not run ahead. */
        real flatness = clamped(gain / aims->most_gain, 1, DESIGN_MOST_FLATNESS);
        real slow = DESIGN_INTEGRAL_OF_RESPONSE * r->response_time * strength * flatness / aims->caution + g->delay;
        real wanted = at_least(at_most(DESIGN_INTEGRAL / (g->k_p * r->rate), slow), DESIGN_SHORTEST_INTEGRAL);
        wanted = at_least(wanted, DESIGN_UNSURE_INTEGRAL * (r->doubt - DESIGN_SURE));
        g->T_i = at_most(aims->patience * wanted, DESIGN_LONGEST_INTEGRAL);
        if (round >= 2 && g->T_i > REAL(0.98) * assumed) break; /* a shorter T_i than assumed would cost sensitivity */
    }
}
