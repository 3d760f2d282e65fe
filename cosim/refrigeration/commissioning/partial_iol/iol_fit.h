/* Runs the model of `partial_iol` along measured signals. */
#pragma once
#include "iol.h"

typedef struct {
    double y2, u_E_given, u_C, T_evap, p_evap, p_cond, h_in, T_U;
} IolSample;

/* Sums over the samples. */
typedef struct {
    double inflow, outflow, needed, offered, sensitivity, count;
} IolSums;

/* log alpha is a quadratic in speed and superheat with the coefficients `shape`, and 0 at the given ones. */
KERNEL void iol_predict(Iol *s, const IolSample *samples, int64_t rows, const double *shape, double speed,
                        double superheat, double *out, IolSums *sums) {
    Observer *watch = &s->watch;
    double T = NAN, valve = 0;
    watch->estimate = NAN;
    for (int64_t k = 0; k < rows; k++) {
        const IolSample *d = &samples[k];
        T = isfinite(d->T_evap) ? clamped(d->T_evap, s->fluid->low, s->fluid->high)
                                : saturation_temperature(s->fluid, d->p_evap, T);
        if (!isfinite(T + d->y2 + d->u_E_given + d->u_C + d->p_cond + d->h_in + d->T_U)) {
            out[k] = watch->estimate = NAN;
            continue;
        }
        int fresh = isnan(watch->estimate);
        if (fresh) {
            watch->estimate = watch->reading = d->y2;
            watch->T_lagged = T;
            valve = d->u_E_given;
        }
        Terms m = model_terms(&s->law, s->fluid, T, watch->estimate, d->p_cond, d->h_in, d->T_U);
        double a = d->u_C / speed - 1, b = (watch->estimate - superheat) / 10;
        double heat = m.heat * exp(a * (shape[0] + a * shape[1] + b * shape[2]) + b * (shape[3] + b * shape[4]));
        if (fresh) s->wall.settled_heat = heat;
        double position = valve_move(&s->drive, s->dt, &valve, d->u_E_given);
        double flows = m.b3 * position + m.b4 * d->u_C, rate = m.per_watt * (heat + wall_heat(&s->wall, heat)) + flows;
        double surprise = observer_aligned(watch, s->fluid, d->y2, T) - watch->reading;
        out[k] = d->y2 - surprise;
        wall_advance(&s->wall, s->dt, heat);
        observer_advance(watch, s->dt, rate, surprise);
        watch->T_lagged += lag_share(s->dt, watch->sensor_lag) * (T - watch->T_lagged);
        watch->estimate = clamped(watch->estimate, -30, 100);
        sums->inflow += m.g_E * position;
        sums->outflow += m.g_C * d->u_C;
        sums->needed -= flows;
        sums->offered += m.per_watt * heat;
        sums->sensitivity += m.per_watt * m.heat;
        sums->count += 1;
    }
}
