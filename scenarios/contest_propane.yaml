description: The learning controller against tuned PIs on the propane bench, with jumps of the speed.
extends: [rigs/propane.yaml, rigs/contest.yaml]

# The controller only approximates this plant, so its model's dynamics are tuned too, within the same budget.
tuning:
  ranges:
    iol: &model
      slaves.controller.parameters.k_R: [0.2, 5]
      slaves.controller.parameters.observer: [0.3, 5]
      slaves.controller.parameters.k_I: [0.01, 1]
      slaves.controller.parameters.V: [0.01, 0.2]
      slaves.controller.parameters.w: [0.3, 1]
      slaves.controller.parameters.valve_lag: [0.2, 2]
      slaves.controller.parameters.valve_rate: [0.1, 1]
      slaves.controller.parameters.valve_response: [0.1, 2]
      slaves.controller.parameters.sensor_lag: [1, 4]
      slaves.controller.parameters.wall_gain: [0, 4]
      slaves.controller.parameters.wall_time: [0.3, 5]
      slaves.controller.parameters.T_filter: [0.02, 1]
    learning: *model

variants:
  pi: &wiring {connect: {pi.y: superheat.y2}}
  pi_ff: *wiring
  pi_lead_ff: *wiring
