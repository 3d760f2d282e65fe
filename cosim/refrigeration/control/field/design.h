/* From an estimate of the machine to the PID's gains. This is a pure function, and its results are bounded.
 *
 * The gain is the highest at which 1/|1 + L| stays below the peak sensitivity, on a machine that answers more strongly
 * than identified: by the estimate's doubt, beside the scatter between operating points. The loop L includes the
 * thermometer and all that sensing.h does to its reading. */
#pragma once
#include "identifier.h"
#include "sensing.h"

/* T_d as a share of the loop's delay. T_i is a multiple of 1/(k_p rate), and no longer than the machine takes. */
#define DESIGN_DERIVATIVE REAL(0.42)
#define DESIGN_INTEGRAL REAL(3.0)
/* 1/K */
#define DESIGN_LEAST_GAIN REAL(0.004)

typedef struct {
    real sensitivity, most_gain; /* the highest peak sensitivity, and 1/K */
    real caution, patience;      /* factors on k_p and on T_i, from hunting */
    real sensor_lag, dt;         /* s: the thermometer's lag as it is estimated, and the cycle */
    SensingLags lags;
} DesignAims;

typedef struct {
    real k_p, T_i, T_d; /* 1/K, s, s */
    real gain_margin;   /* on the identified machine */
    real delay;         /* s: of the whole loop */
} DesignGains;

typedef struct {
    real re, im;
} Phasor;

static inline Phasor phasor_times(Phasor a, Phasor b) {
    return (Phasor){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/* Returns a/(1 + jx). */
static inline Phasor phasor_lagged(Phasor a, real x) {
    return phasor_times(a, (Phasor){1 / (1 + x * x), -x / (1 + x * x)});
}

/* Returns L at the angular frequency w, for k_p = 1. The dead time is four all-passes. */
static inline Phasor design_loop(const DesignGains *g, const Response *r, const DesignAims *aims, real w) {
    const SensingLags *lags = &aims->lags;
    const Phasor derivative = phasor_lagged((Phasor){0, w * g->T_d}, w * lags->filter);
    const real dead = w * (r->delay + aims->dt) / 2 / 8, gain = r->rate * r->response_time;
    const real times[] = {r->response_time, r->delay / 2, aims->sensor_lag, lags->filter, lags->filter, lags->filter};
    Phasor loop = {1 + derivative.re, derivative.im - 1 / (w * g->T_i)};
    loop = phasor_times(loop, (Phasor){gain, gain * w * (lags->outlet + lags->filter)});
    for (unsigned i = 0; i < sizeof times / sizeof *times; i++) loop = phasor_lagged(loop, w * times[i]);
    for (int i = 0; i < 4; i++) loop = phasor_lagged(phasor_times(loop, (Phasor){1, -dead}), dead);
    return loop;
}

/* Returns the gain at which L first touches the circle of radius 1/sensitivity around −1, and writes the one at which
 * it passes through −1. The frequencies span two decades around the loop's delay. */
static inline real design_highest_gain(const DesignGains *g, const Response *r, const DesignAims *aims,
                                       real *critical) {
    const real outside = 1 - 1 / (aims->sensitivity * aims->sensitivity);
    real highest = REAL(INFINITY);
    Phasor last = {0, 0};
    *critical = REAL(INFINITY);
    for (real x = REAL(0.2); x < 20; x *= REAL(1.12)) {
        const Phasor loop = design_loop(g, r, aims, x / g->delay);
        const real square = loop.re * loop.re + loop.im * loop.im, root = loop.re * loop.re - outside * square;
        if (loop.re < 0 && root > 0) highest = at_most(highest, (-loop.re - real_sqrt(root)) / square);
        if (loop.re < 0 && last.im < 0 && loop.im >= 0)
            *critical = at_most(*critical, (loop.im - last.im) / (loop.re * last.im - last.re * loop.im));
        last = loop;
    }
    return highest;
}

KERNEL void design_gains(DesignGains *g, const Response *r, const DesignAims *aims) {
    g->delay = r->delay + aims->sensor_lag - aims->lags.outlet + 2 * aims->lags.filter + aims->dt / 2;
    g->T_d = DESIGN_DERIVATIVE * g->delay;
    g->T_i = REAL(INFINITY);
    for (int round = 0; round < 3; round++) { /* T_i has little say in k_p, so a few rounds settle both */
        real critical, slow = r->response_time + g->delay;
        if (round) g->T_i = aims->patience * at_most(DESIGN_INTEGRAL / (g->k_p * r->rate), slow);
        real gain = design_highest_gain(g, r, aims, &critical) / real_exp(real_hypot(r->doubt, RESPONSE_SCATTER / 2));
        g->k_p = at_most(at_least(aims->caution * at_most(gain, aims->most_gain), DESIGN_LEAST_GAIN), aims->most_gain);
        g->gain_margin = critical / g->k_p;
    }
}
