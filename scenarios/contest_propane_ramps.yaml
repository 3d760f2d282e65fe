description: The same contest on the propane bench, with an inverter that takes 5 s for each change of speed.
extends: contest_propane.yaml

phases:
  - {name: warm_up,  duration: 210 s, inputs: {u_C: {steps: [50, 40, 30, 45, 60, 70, 50], hold: 30 s, transition: 5 s}}}
  - {name: training, duration: 240 s, inputs: {u_C: {steps: [50, 38, 55, 31, 67, 44, 62, 50], hold: 30 s, transition: 5 s}}}
  - {name: test,     duration: 240 s, inputs: {u_C: {steps: [50, 35, 65, 42, 58, 32, 68, 48], hold: 30 s, transition: 5 s}}}

# The parameters are those that `cosim tune contest_propane_ramps` finds.
variants:
  pi:
    slaves: {pi: {parameters: {k_p: -0.08983, T_i: 9.965, filter: 0.05104}}}
  pi_ff:
    slaves: {pi: {parameters: {k_p: -0.09026, T_i: 9.965, filter: 0.05155, k_ff: 1.22e-05}}}
  pi_lead_ff:
    slaves:
      pi:
        parameters: {k_p: -0.04587, T_i: 4.955, filter: 0.02813, k_ff: 0.001675, ff_lead: 8.418, ff_lag: 0.3154}
  iol:
    slaves:
      controller:
        parameters: {k_R: 3.367, observer: 0.6727, k_I: 0.09707, V: 0.06844, w: 0.9284, valve_lag: 1.543,
          valve_rate: 0.3717, valve_response: 0.7478, sensor_lag: 1.604, wall_gain: 3.98, wall_time: 0.7897,
          T_filter: 0.04785}
  learning:
    slaves:
      controller:
        parameters: {k_R: 2.181, observer: 1.064, k_I: 0.05616, V: 0.04391, w: 0.6905, valve_lag: 0.4769,
          valve_rate: 0.3904, valve_response: 0.7776, sensor_lag: 1.856, wall_gain: 3.726, wall_time: 0.7019,
          T_filter: 0.03863}
