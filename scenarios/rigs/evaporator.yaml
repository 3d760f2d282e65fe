# The paper's evaporator, with noise on the measured superheat.
extends: loop.yaml

slaves:
  plant:  {fmu: Evaporator}
  sensor: {type: sensor, parameters: {noise: 0.1 kJ/kg}}

connect:
  plant.u_C: u_C
  plant.u_E: controller.u_E
  sensor.u: plant.dh_SH
  setpoint.T_evap: plant.T_evap
  controller.y2: sensor.y
  controller.T_evap: plant.T_evap
  controller.p_cond: plant.p_cond
  controller.h_in: plant.h_in
  controller.T_U: plant.T_U
  learner.y2: sensor.y

metrics:
  rmse:             {kind: rmse, signal: plant.dh_SH, reference: setpoint.y2_d, unit: kJ/kg}
  peak_error:       {kind: peak, signal: plant.dh_SH, reference: setpoint.y2_d, unit: kJ/kg}
  lowest_superheat: {kind: min, signal: plant.dh_SH, unit: kJ/kg}
  time_below_safe:  {kind: time_below, signal: plant.dh_SH, limit: 3 kJ/kg}
  valve_travel:     {kind: travel, signal: plant.u_E, unit: "1"}

plot:
  - [setpoint.y2_d, plant.dh_SH]
  - [u_C]
  - [plant.u_E]
  - [learner.alpha, controller.alpha_hat, plant.alpha]
