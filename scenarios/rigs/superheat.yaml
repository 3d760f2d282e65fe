# The loop that `cosim init` and `cosim calibrate` commission: a learned map, a PID around it, and the protections.
# A scenario adds the slave `plant`, and maps its variables to u_E, u_C, p_evap and T_out.
version: 1
step: 100 ms
seed: 1

slaves:
  superheat:  {type: superheat}
  setpoint:   {type: setpoint}
  learner:
    type: rgpm_map
    parameters:
      inputs: {u_C: Hz, dT_d: K}
      output: opening
      ranges: [[27.5, 70], [3, 15]]
      points: [6, 3]
      monotonic: [1, -1]
      prior_mean: 0.4
      length_scale: 2.5
      sigma_k: 0.05
      sigma_y: 0.004
      average: 10 s
  controller: {type: map_pid}
  protection: {type: protection}

inputs:
  u_C: 50 Hz
  y2_d: 7 K    # or in kJ/kg
  learn: yes
  apply: yes
  integrate: yes

connect:
  plant.u_C: u_C
  plant.u_E: protection.u_E
  superheat.T_out: plant.T_out
  superheat.p_evap: plant.p_evap
  setpoint.value: y2_d
  setpoint.T_evap: superheat.T_evap
  learner.u_C: u_C
  learner.dT_d: setpoint.dT_d
  learner.target: protection.u_E
  learner.gate: controller.steady
  learner.pause: protection.overruled
  learner.learn: learn
  controller.T_out: superheat.T_suction
  controller.T_evap: superheat.T_evap
  controller.dT_d: setpoint.dT_d
  controller.u_C: u_C
  controller.opening_map: learner.value
  controller.map_shift: learner.shift
  controller.apply: apply
  controller.integrate: integrate
  controller.applied: protection.u_E
  controller.overruled: protection.overruled
  controller.too_wet: protection.too_wet
  protection.wanted: controller.u_E
  protection.usual: controller.usual
  protection.u_C: u_C
  protection.T_out: superheat.T_suction
  protection.T_evap: superheat.T_evap
  protection.p_evap: plant.p_evap
  protection.dT_d: setpoint.dT_d

metrics:  # of the measured superheat
  error:            {kind: rmse, signal: superheat.dT_SH, reference: setpoint.dT_d}
  rmse:             {kind: rmse, signal: superheat.y2, reference: setpoint.y2_d, unit: kJ/kg}
  peak_error:       {kind: peak, signal: superheat.y2, reference: setpoint.y2_d, unit: kJ/kg}
  lowest_superheat: {kind: min, signal: superheat.y2, unit: kJ/kg}
  time_below_safe:  {kind: time_below, signal: superheat.dT_SH, limit: 3 K}
  valve_travel:     {kind: travel, signal: protection.u_E}

plot:
  - [setpoint.dT_d, superheat.dT_SH]
  - [u_C]
  - [protection.u_E, learner.value]
