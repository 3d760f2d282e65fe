# The propane bench: the mapping that `cosim init` proposes, and the parameters that `cosim calibrate` finds.
extends: bench.yaml

slaves:
  plant:
    fmu: PropaneRig
    names:
      u_E: EEV_cmd
      u_C: n_comp
      T_out: TT_suction
      p_evap: PT_suction
      p_cond: PT_discharge
      T_liquid: TT_liquid
      T_U: TT_brine_in
  controller:
    parameters:
      fluid: &fluid R290
      zeta_E: 7.106e-07 m2
      V: 0.02147 m3
      A: 0.4701 m2
      w: 0.35
      valve_lag: 0.9422 s
      sensor_lag: 2.624 s
      wall_gain: 1.181
      wall_time: 1.54 s
      k_R: 0.8755 1/s
      observer: 1.046 1/s
      k_I: 0.01749
      valve_response: 0.4711 s
      T_filter: 0.2624 s
      alpha: 0.986
  setpoint:    {parameters: {fluid: *fluid}}
  superheat:   {parameters: {fluid: *fluid}}
  thermometer: {parameters: {noise: 0.05 K}}
  manometer:   {parameters: {noise: 200 Pa}}
  learner:     {parameters: {prior_mean: 1, length_scale: 6, sigma_k: 0.5, average: 1 s}}

inputs:
  u_C: 3000 rpm

connect:
  controller.p_cond: plant.p_cond
  controller.h_in: superheat.h_in
  controller.T_U: plant.T_U
  superheat.T_liquid: plant.T_liquid

# Scored on the true superheat, which no slave sees.
metrics:
  rmse:             {signal: &truth plant.evaporator.dh_SH}
  peak_error:       {signal: *truth}
  lowest_superheat: {signal: *truth}
  time_below_safe:  {signal: *truth}

plot:
  - [setpoint.y2_d, *truth]
  - [u_C]
  - [plant.u_E]
  - [learner.alpha, controller.alpha_hat]
