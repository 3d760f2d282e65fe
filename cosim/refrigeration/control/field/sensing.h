/* The superheat as it is now: absurd readings are kept out, the thermometers' lags are undone, and noise is filtered.
 *
 *     superheat = (T_out − T_evap + s (outlet T_out − inlet T_evap) / (1 + filter s)) / (1 + filter s)²  */
#pragma once
#include "kernel.h"

/* K, and K/s: a reading moves by no more than the first in one step, beside the second. */
#define SENSING_JUMP REAL(3.0)
#define SENSING_FASTEST REAL(6.0)
/* s for which a jump is doubted. */
#define SENSING_DOUBT REAL(3.0)
/* K. A broken wire or a short circuit reads beyond these. */
#define SENSING_COLDEST REAL(170.0)
#define SENSING_HOTTEST REAL(393.0)

/* All in s: the two thermometers' lags that are undone, and that of the noise filter. */
typedef struct {
    real outlet, inlet, filter;
} SensingLags;

typedef struct {
    integer measured;             /* 0 while a sensor is lost */
    real outlet[2], dew[2];       /* K, after the first and the second lag */
    real behind;                  /* K by which the thermometers are behind */
    real overdone;                /* above 1 if undoing their lags gives gas far below its dew point */
    real superheat, later, trend; /* K, K after one more lag, and K/s */
} Sensing;

/* The last readings that were believed, in K, and for how many seconds the present ones have been doubted. */
typedef struct {
    real T_out, T_evap, doubted_for;
} Readings;

/* Lets only plausible readings through. A jump that no thermometer can make is bridged with the last reading. If it
 * lasts, it is believed, unless it is out of range. Returns 0 where the filters have to start anew. */
KERNEL int sensing_screen(Readings *now, const Readings *last, real T_out, real T_evap, real dt) {
    real jump = at_least(real_fabs(T_out - last->T_out), real_fabs(T_evap - last->T_evap));
    int is_steady = jump <= SENSING_JUMP + SENSING_FASTEST * dt, is_known = last->T_out > 0 && last->T_evap > 0;
    if (!is_steady && is_known && isfinite(T_out + T_evap) && last->doubted_for < SENSING_DOUBT) {
        *now = (Readings){last->T_out, last->T_evap, last->doubted_for + dt};
        return 1;
    }
    int is_plausible = T_out > SENSING_COLDEST && T_out < SENSING_HOTTEST && T_evap > SENSING_COLDEST;
    *now = is_plausible ? (Readings){T_out, T_evap, 0} : (Readings){REAL(NAN), REAL(NAN), 0};
    return is_steady;
}

static inline Sensing sensing_step(const Sensing *last, const Readings *read, int goes_on, const SensingLags *lags,
                                   real dt) {
    const real T_out = read->T_out, T_evap = read->T_evap;
    Sensing now = {!!isfinite(T_out + T_evap), {T_out, T_out}, {T_evap, T_evap}, .superheat = T_out - T_evap};
    now.later = now.superheat;
    if (!now.measured || !last->measured || !goes_on) return now;
    for (int i = 0; i < 2; i++) {
        now.outlet[i] = plain_lagged(last->outlet[i], i ? now.outlet[0] : T_out, lags->filter, dt);
        now.dew[i] = plain_lagged(last->dew[i], i ? now.dew[0] : T_evap, lags->filter, dt);
    }
    real behind = (lags->outlet * (now.outlet[1] - last->outlet[1]) - lags->inlet * (now.dew[1] - last->dew[1])) / dt;
    now.overdone = -behind / (at_least(now.outlet[1] - now.dew[1], 0) + SENSING_JUMP);
    now.behind = plain_lagged(last->behind, behind, lags->filter, dt);
    now.superheat = now.outlet[1] - now.dew[1] + now.behind;
    now.later = plain_lagged(last->later, now.superheat, lags->filter, dt);
    now.trend = (now.later - last->later) / dt;
    return now;
}
