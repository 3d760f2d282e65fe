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

# The parameters are those that `cosim tune contest_propane` finds.
variants:
  pi:
    connect: {pi.y: superheat.y2}
    slaves: {pi: {parameters: {k_p: -0.08128, T_i: 10.38, filter: 0.04805}}}
  pi_ff:
    connect: {pi.y: superheat.y2}
    slaves: {pi: {parameters: {k_p: -0.03402, T_i: 118.6, filter: 0.01613, k_ff: 0.006257}}}
  pi_lead_ff:
    connect: {pi.y: superheat.y2}
    slaves:
      pi:
        parameters: {k_p: -0.02743, T_i: 8.235, filter: 0.06346, k_ff: 0.004598, ff_lead: 5.946, ff_lag: 0.6291}
  iol:
    slaves:
      controller:
        parameters: {k_R: 1.045, observer: 1.375, k_I: 0.04019, V: 0.07049, w: 0.9994, valve_lag: 1.254,
          valve_rate: 0.5168, valve_response: 0.5014, sensor_lag: 1.283, wall_gain: 2.775, wall_time: 1.002,
          T_filter: 0.04323}
  learning:
    slaves:
      controller:
        parameters: {k_R: 0.9732, observer: 1.747, k_I: 0.033, V: 0.07347, w: 0.6596, valve_lag: 0.4631,
          valve_rate: 0.2806, valve_response: 0.8185, sensor_lag: 1.958, wall_gain: 3.848, wall_time: 0.8153,
          T_filter: 0.04909}
