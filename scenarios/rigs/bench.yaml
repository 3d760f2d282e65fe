# For a plant that reports what a test bench measures: suction pressure and outlet temperature.
# A scenario adds the slave `plant`, and maps its variables to u_E, u_C, p_evap and T_out.
extends: loop.yaml

slaves:
  thermometer: {type: sensor}
  manometer:   {type: sensor}
  superheat:   {type: superheat}
  controller:  {parameters: {thermometer: yes}}

connect:
  plant.u_C: u_C
  plant.u_E: controller.u_E
  thermometer.u: plant.T_out
  manometer.u: plant.p_evap
  superheat.T_out: thermometer.y
  superheat.p_evap: manometer.y
  setpoint.T_evap: superheat.T_evap
  controller.y2: superheat.y2
  controller.T_evap: superheat.T_evap
  learner.y2: superheat.y2

metrics:
  rmse:             {kind: rmse, signal: superheat.y2, reference: setpoint.y2_d, unit: kJ/kg}
  peak_error:       {kind: peak, signal: superheat.y2, reference: setpoint.y2_d, unit: kJ/kg}
  lowest_superheat: {kind: min, signal: superheat.y2, unit: kJ/kg}
  time_below_safe:  {kind: time_below, signal: superheat.y2, limit: 3 kJ/kg}
  valve_travel:     {kind: travel, signal: plant.u_E, unit: "1"}

plot:
  - [setpoint.y2_d, superheat.y2]
  - [u_C]
  - [plant.u_E]
  - [learner.alpha, controller.alpha_hat]
