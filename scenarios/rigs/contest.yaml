# Add this to a rig to set the learning controller against PIs. `cosim tune` gives each variant the same optimiser,
# budget and valve travel on the phase `training`; `cosim compare --phase test` then scores it on other speeds.
extends: learning.yaml

inputs:
  u_C: 50 Hz

phases:
  - {name: warm_up,  duration: 210 s, inputs: {u_C: {steps: [50, 40, 30, 45, 60, 70, 50], hold: 30 s}}}
  - {name: training, duration: 240 s, inputs: {u_C: {steps: [50, 38, 55, 31, 67, 44, 62, 50], hold: 30 s}}}
  - {name: test,     duration: 240 s, inputs: {u_C: {steps: [50, 35, 65, 42, 58, 32, 68, 48], hold: 30 s}}}

variants:
  pi: &pi
    slaves:
      controller: null
      gate: null
      learner: null
      pi: {type: pi, parameters: {k_p: -0.01, T_i: 5 s, start: 0.6}}
    connect: {plant.u_E: pi.u, pi.y: sensor.y, pi.y_d: setpoint.y2_d, pi.ff: u_C}
  pi_ff: *pi
  pi_lead_ff: *pi
  iol:
    inputs: {learn: no, apply: no}
  learning: {}

tuning:
  phase: training
  limits: {valve_travel: 27}
  budget: 600
  ranges:
    pi: &feedback
      slaves.pi.parameters.k_p: [-0.001, -0.5]
      slaves.pi.parameters.T_i: [0.1, 300]
      slaves.pi.parameters.filter: [0.003, 2]
    pi_ff: &forward
      <<: *feedback
      slaves.pi.parameters.k_ff: [0, 0.02]
    pi_lead_ff:
      <<: *forward
      slaves.pi.parameters.ff_lead: [0.01, 10]
      slaves.pi.parameters.ff_lag: [0.01, 10]
    iol: &gains
      slaves.controller.parameters.k_R: [0.3, 50]
      slaves.controller.parameters.observer: [0.3, 30]
      slaves.controller.parameters.k_I: [0.002, 3]
    learning: *gains
