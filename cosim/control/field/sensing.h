/* The superheat as it is now: the thermometers' lags are undone, and their noise is filtered.
 *
 *     superheat = (T_out − T_evap + s (sensor_lag T_out − inlet_lag T_evap) / (1 + 1.7 filter s)) / (1 + filter s)²  */
#pragma once
#include "kernel.h"

/* The trend is filtered for this many times as long again. */
#define SENSING_TREND_LAG 0.9
/* What undoes the lags is the noisiest part, so it is filtered for this many times as long again. */
#define SENSING_LEAD_LAG 1.7

typedef struct {
    double measured;                /* 0 while a sensor is lost */
    double outlet[2], dew[2];       /* K, after the first and the second lag */
    double superheat, later, trend; /* K, K after a third lag, and K/s */
    double lead;                    /* K by which the thermometers are behind */
} Sensing;

/* After a drop-out the filters start anew. */
static inline Sensing sensing_step(const Sensing *last, double T_out, double T_evap, double sensor_lag,
                                   double inlet_lag, double filter, double dt) {
    Sensing now = {isfinite(T_out + T_evap), {T_out, T_out}, {T_evap, T_evap}, T_out - T_evap, T_out - T_evap, 0, 0};
    if (!now.measured || !last->measured) return now;
    for (int i = 0; i < 2; i++) {
        now.outlet[i] = lagged(last->outlet[i], i ? now.outlet[0] : T_out, filter, dt);
        now.dew[i] = lagged(last->dew[i], i ? now.dew[0] : T_evap, filter, dt);
    }
    double lead = (sensor_lag * (now.outlet[1] - last->outlet[1]) - inlet_lag * (now.dew[1] - last->dew[1])) / dt;
    now.lead = lagged(last->lead, lead, SENSING_LEAD_LAG * filter, dt);
    now.superheat = now.outlet[1] - now.dew[1] + now.lead;
    now.later = lagged(last->later, now.superheat, SENSING_TREND_LAG * filter, dt);
    now.trend = (now.later - last->later) / dt;
    return now;
}
