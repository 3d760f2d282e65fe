# The loop that `cosim init` writes. It gets to know its machine in service, and needs no calibration.
# A scenario adds the slave `plant`, and connects what that has.
version: 1
step: 100 ms
seed: 1

slaves:
  speed:      {type: speed}
  superheat:  {type: superheat}
  setpoint:   {type: setpoint}
  learner:    {type: feed_forward}
  seeker:     {type: seek}
  controller: {type: self_tuning}
  protection:
    type: protection
    parameters:  # a controller's feed-forward already follows the speed and the start, so its usual opening holds as it is
      {full_speed: 2 Hz, start_share: 1, start_time: 25 s, below_setpoint: 2 K, frozen_move: 0.08, frozen_wait: 30 s,
       safe_share: 0.99, response_time: 15 s, defrost_memory: 30 s, start_held: 0}

inputs:
  y2_d: 7 K    # or in kJ/kg; with `seek`, the upper limit
  seek: no
  learn: yes
  apply: yes
  integrate: yes

connect:
  setpoint.value: y2_d
  setpoint.T_evap: superheat.T_evap
  setpoint.ceiling: protection.ceiling
  learner.u_C: speed.u_C
  learner.T_evap: superheat.T_evap
  learner.apply: apply
  learner.learn: learn
  learner.pause: protection.overruled
  learner.applied: protection.u_E
  learner.correction: controller.correction
  learner.noise: controller.noise
  learner.integral: controller.integral
  learner.T_i: controller.T_i
  learner.loop_lag: controller.loop_lag
  learner.loop_delay: controller.loop_delay
  learner.error: controller.error
  learner.mode: controller.mode
  learner.holds: controller.holds
  learner.verdict: controller.verdict
  seeker.limit: setpoint.dT_d
  seeker.seek: seek
  seeker.load: learner.load
  seeker.disturbed: learner.disturbed
  seeker.T_out: superheat.T_suction
  seeker.dT_SH: controller.dT_SH
  seeker.overruled: protection.overruled
  seeker.probing: controller.probing
  seeker.alarms: controller.alarms
  controller.T_out: superheat.T_suction
  controller.T_evap: superheat.T_evap
  controller.dT_d: seeker.dT_d
  controller.u_C: speed.u_C
  controller.hold: seeker.hold
  controller.opening_map: learner.value
  controller.transient: learner.transient
  controller.map_shift: learner.shift
  controller.disturbed: learner.disturbed
  controller.integrate: integrate
  controller.applied: protection.u_E
  controller.overruled: protection.overruled
  controller.too_wet: protection.too_wet
  controller.paused: protection.paused
  controller.guard: protection.state
  controller.pace: learner.pace
  controller.samples: learner.samples
  controller.weak: learner.weak
  controller.drifts: learner.drifts
  controller.dropped: learner.dropped
  protection.wanted: controller.u_E
  protection.usual: controller.usual
  protection.u_C: speed.u_C
  protection.T_out: superheat.T_suction
  protection.T_evap: superheat.T_evap
  protection.dT_d: seeker.dT_d

metrics:  # of the measured superheat
  error:
    {kind: rmse, signal: controller.dT_SH, reference: seeker.dT_d, when: protection.running,
     description: "RMS error of the measured superheat, whenever the compressor runs and no defrost does."}
  settled_error:
    {kind: rmse, signal: controller.dT_SH, reference: seeker.dT_d, when: protection.settled,
     description: "Leaves out the first three minutes after each start and each defrost."}
  rmse:
    {kind: rmse, signal: superheat.y2, reference: setpoint.y2_d, unit: kJ/kg, when: protection.settled,
     description: &measured "Of the measured superheat, without the first three minutes after each start and each defrost."}
  peak_error:
    {kind: peak, signal: superheat.y2, reference: setpoint.y2_d, unit: kJ/kg, when: protection.settled, description: *measured}
  lowest_superheat: {kind: min, signal: superheat.y2, unit: kJ/kg, when: protection.settled, description: *measured}
  time_below_safe:  {kind: time_below, signal: superheat.dT_SH, limit: 3 K, when: protection.running}
  valve_travel:     {kind: travel, signal: protection.u_E}

plot:
  - [seeker.dT_d, superheat.dT_SH]
  - [speed.u_C]
  - [protection.u_E, learner.value]
  - [controller.k_p]

variants:
  ours: {}
  without_learning: {connect: {learner.learn: null}, slaves: {learner: {parameters: {learn: no}}}}
  without_map: {connect: {learner.apply: null}, slaves: {learner: {parameters: {apply: no}}}}
