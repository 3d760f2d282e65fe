# The controller, the gate and the learner. A rig extends this with a plant, and wires its sensors.
version: 1
step: 10 ms
seed: 1

slaves:
  setpoint:   {type: setpoint}
  controller: {type: partial_iol}
  gate:       {type: gate}
  learner:    {type: rgpm}

inputs:
  u_C: 50 Hz
  y2_d: 14 kJ/kg    # or in kelvin of superheat
  learn: no
  apply: no
  integrate: yes

connect:
  setpoint.value: y2_d
  controller.y2_d: setpoint.y2_d
  controller.u_C: u_C
  controller.apply: apply
  controller.integrate: integrate
  controller.alpha_map: learner.alpha
  controller.map_shift: learner.shift
  gate.e: controller.e
  gate.u_C: u_C
  learner.u_C: u_C
  learner.y2_d: setpoint.y2_d
  learner.target: controller.alpha_hat
  learner.gate: gate.open
  learner.learn: learn
