/* What physics says of the opening: the valve has to pass what the compressor draws.
 *
 *     load   = ln(speed · suction pressure^0.85/ pressure ratio^0.15)   stands for the compressor's mass flow
 *     demand = load − ½ ln(pressure across the valve)                   the flow area that passes it
 *
 * Both are 0 at the nominal speed, between 0 °C and 40 °C. Frost and the fan show in the suction pressure. */
#pragma once
#include "fluid.h"

#define LAW_COLD REAL(273.15)
#define LAW_WARM REAL(313.15)
/* K by which the liquid is taken to be below the condensation temperature. */
#define LAW_SUBCOOLING REAL(3.0)
/* Just after a start the pressures are equal. The difference counts as at least this share of the higher one. */
#define LAW_LEAST_DROP REAL(0.25)
/* Below this share of the nominal speed, the opening is not lowered any further. */
#define LAW_LEAST_SPEED REAL(0.2)
/* s. The lags keep the sensors' steps and a pulsed valve's ripple from the valve. */
#define LAW_SUCTION_LAG REAL(21.0)
#define LAW_CONDENSER_LAG REAL(1.0)
/* 1/s. No pressure changes faster, so an absurd reading moves the law by little. */
#define LAW_FASTEST REAL(0.1)
/* The flow goes with the suction pressure. But that pressure also follows the valve, so feeding all of it forward
 * would close a loop with a gain of one. Only this power of it is taken. */
#define LAW_SUCTION_SHARE REAL(0.85)
/* The compressor's volumetric efficiency falls with this power of the pressure ratio. */
#define LAW_EFFICIENCY REAL(0.15)

/* All are logarithms. */
typedef struct {
    real speed, suction, condenser; /* of a share of the nominal speed, and of Pa */
    real load, demand, ratio;
} ValveLaw;

/* Beyond the table, ln p goes on as a line in 1/T. */
static inline real law_log_pressure(const Fluid *fluid, real T) {
    real edge = clamped(T, fluid->low, fluid->high), slope, p = with_slope(&fluid->p_sat, edge, &slope);
    return real_log(p) + slope / p * (T - edge) * edge / T;
}

/* Works out the ratio, the load and the demand from the speed and the two pressures. */
static inline void law_complete(ValveLaw *law, const Fluid *fluid) {
    real cold = law_log_pressure(fluid, LAW_COLD), warm = law_log_pressure(fluid, LAW_WARM);
    law->ratio = law->condenser - law->suction;
    law->load = law->speed + LAW_SUCTION_SHARE * (law->suction - cold) - LAW_EFFICIENCY * (law->ratio - warm + cold);
    real drop = at_least(1 - real_exp(-law->ratio), LAW_LEAST_DROP) / (1 - real_exp(cold - warm));
    law->demand = law->load - REAL(0.5) * (law->condenser - warm + real_log(drop));
}

static inline real law_follow(real state, real reading, real lag, real dt) {
    return state + clamped(finite_or(lagged(state, reading, lag, dt) - state, 0), -LAW_FASTEST * dt, LAW_FASTEST * dt);
}

/* A lost sensor leaves its last value. Without any for the condenser, that is taken to be at 40 °C. */
static inline ValveLaw law_step(const ValveLaw *last, const Fluid *fluid, real speed, real T_evap, real p_cond,
                                real T_liquid, real dt) {
    real suction = law_log_pressure(fluid, T_evap);
    real by_liquid = real_fabs(T_liquid - 300) < 80 ? law_log_pressure(fluid, T_liquid + LAW_SUBCOOLING) : REAL(NAN);
    real condenser = p_cond > 0 ? real_log(p_cond) : by_liquid;
    ValveLaw now = *last;
    if (last->suction == 0) {
        now.suction = finite_or(suction, law_log_pressure(fluid, LAW_COLD));
        now.condenser = finite_or(condenser, law_log_pressure(fluid, LAW_WARM));
    }
    now.speed = finite_or(real_log(at_least(speed, LAW_LEAST_SPEED)), now.speed);
    now.suction = law_follow(now.suction, suction, LAW_SUCTION_LAG, dt);
    now.condenser = law_follow(now.condenser, condenser, LAW_CONDENSER_LAG, dt);
    law_complete(&now, fluid);
    return now;
}
