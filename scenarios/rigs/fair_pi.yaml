# Puts a PI, as a commercial controller has it, in the place of the field controller and behind the same protections.
# List this file after a loop under `extends`, or let a variant extend it.
version: 1

slaves:
  rival: {type: fair_pi}
  seeker: {parameters: {least: 30 K}}  # the PI has no `seek`, so it is scored against the set-point that it is given

connect:
  rival.dT_SH: superheat.dT_SH
  rival.dT_d: setpoint.dT_d
  rival.u_C: speed.u_C
  rival.p_cond: learner.p_cond  # the same sensors, and the same first guess, as the field controller has
  rival.p_evap: superheat.p_evap
  rival.opening: learner.opening
  rival.nominal_speed: speed.nominal_speed
  rival.applied: protection.u_E
  rival.state: protection.state
  protection.wanted: rival.u_E
  protection.usual: rival.usual
  protection.dT_d: setpoint.dT_d
