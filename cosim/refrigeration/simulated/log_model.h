/* A plant that stands in for a machine of which only a log is known. It holds near the log's usual operating point:
 *
 *     d superheat/dt = −(superheat − usual)/response_time − rate · delayed(ln opening − need)
 *
 * `need` and the suction pressure follow the speed. `cosim calibrate` finds the coefficients. */
#pragma once
#include "fluid.h"

#define LOG_LAGS 4
static const real log_lags[LOG_LAGS] = {REAL(2.5), 8, 25, 80};
#define LOG_SUCTION_LAG REAL(6.0)

typedef struct {
    real u_E, u_C, on, fan, defrost; /* in; the fan has no effect, and in a defrost the model rests */
    real p_evap, T_evap, T_out, dT_SH, p_cond, T_liquid; /* out */
    real dt, speed_scale, opening, speed, suction, superheat, condenser, liquid, sensor_lag, inlet_lag;
    real rate, delay, response_time, by_suction, slope, curve, drying, transient[LOG_LAGS], pressure[LOG_LAGS];
    real started, slow[LOG_LAGS], delayed[4], excess, drawn, dew, outlet, inlet;
    const Fluid *fluid;
} LogModel;

static inline real log_model_suction(const LogModel *s) {
    return dot(s->pressure, s->slow, LOG_LAGS) + s->drying * s->excess;
}

KERNEL void log_model_output(LogModel *s) {
    s->p_evap = s->suction * real_exp(log_model_suction(s));
    s->dew = saturation_temperature(s->fluid, s->p_evap, s->dew);
    s->T_evap = s->started ? s->inlet : s->dew;
    s->T_out = s->started ? s->outlet : s->dew + s->superheat;
    s->dT_SH = s->T_out - s->T_evap;
    s->p_cond = s->condenser, s->T_liquid = s->liquid;
}

/* Advances the speed's lags, and returns ln of the opening that is needed at `x`, which is ln of the speed. */
static inline real log_model_need(LogModel *s, real x) {
    real need = x * (s->slope + s->curve * x) + s->by_suction * s->drawn;
    for (int i = 0; i < LOG_LAGS; i++) {
        s->slow[i] = lagged(s->slow[i], x, log_lags[i], s->dt);
        need += s->transient[i] * (x - s->slow[i]);
    }
    return need;
}

static inline void log_model_respond(LogModel *s, real surplus) {
    for (int i = 0; i < 4; i++) surplus = s->delayed[i] = lagged(s->delayed[i], surplus, s->delay / 4, s->dt);
    s->excess = lagged(s->excess, -s->rate * s->response_time * surplus, s->response_time, s->dt);
}

static inline void log_model_sense(LogModel *s, real suction) {
    s->drawn = lagged(s->drawn, suction, LOG_SUCTION_LAG, s->dt);
    s->outlet = lagged(s->outlet, s->dew + s->superheat + s->excess, s->sensor_lag, s->dt);
    s->inlet = lagged(s->inlet, s->dew, s->inlet_lag, s->dt);
}

KERNEL void log_model_advance(LogModel *s) {
    if (!s->started) s->inlet = s->T_evap, s->outlet = s->T_out, s->started = 1;
    real speed = is_off(s->on) ? 0 : finite_or(s->u_C * s->speed_scale / s->speed, 1),
         need = log_model_need(s, real_log(at_least(speed, REAL(0.3)))),
         surplus = clamped(real_log(at_least(s->u_E, REAL(1e-3)) / s->opening) - need, -1, 1);
    log_model_respond(s, speed < REAL(0.1) || is_on(s->defrost) ? 0 : surplus);
    s->excess = clamped(s->excess, -s->superheat, 15);
    log_model_sense(s, log_model_suction(s));
}
