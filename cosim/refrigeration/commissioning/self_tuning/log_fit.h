/* Runs `log_model` along a stretch of a log, from rest. */
#pragma once
#include "log_model.h"

/* All but the dew point are logarithms. The speed counts from the usual one, and the others from the first sample. */
typedef struct {
    double speed, opening, suction, dew, condenser, fan;
} LogSample;

/* The log's suction pressure stands in for the model's. `beside` holds what the condenser and the fan add to the need,
 * which the model lacks: for each, a steady part and two transients. Its last value is a factor on the opening. Frost
 * may take the opening far from the usual one, so the model's limits do not apply. */
KERNEL void log_model_follow(const LogModel *model, const LogSample *samples, int64_t rows, const double *beside,
                             double *superheat, double *suction) {
    static const double lags[6] = {INFINITY, 8, 50, INFINITY, 10, 60};
    LogModel s = *model;
    for (int i = 0; i < LOG_LAGS; i++) s.slow[i] = samples[0].speed;
    double slow[6] = {0}, at_rest = log_model_need(&s, samples[0].speed);
    for (int64_t k = 0; k < rows; k++) {
        double need = log_model_need(&s, samples[k].speed) - at_rest;
        for (int i = 0; i < 6; i++) {
            double cause = i < 3 ? samples[k].condenser : samples[k].fan;
            slow[i] += (cause - slow[i]) * (s.dt / (lags[i] + s.dt));
            need += beside[i] * (cause - slow[i]);
        }
        log_model_respond(&s, beside[6] * samples[k].opening - need);
        s.dew = samples[k].dew;
        log_model_sense(&s, samples[k].suction);
        superheat[k] = s.outlet - s.dew, suction[k] = log_model_suction(&s);
    }
}
