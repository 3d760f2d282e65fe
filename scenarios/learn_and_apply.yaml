description: Three laps that apply the map while it learns. Variants use the joint filter, or no map.
extends: [rigs/evaporator.yaml, rigs/learning.yaml]

phases:
  - name: lap_1
    duration: 240 s
    inputs: &lap
      u_C: {steps: [50, 35, 65, 42, 58, 32, 68, 48], hold: 30 s}
  - {name: lap_2, duration: 240 s, inputs: *lap}
  - {name: lap_3, duration: 240 s, inputs: *lap}

variants:
  integrator_only:
    inputs: {learn: no, apply: no}
  gated: {}
  joint:
    slaves:
      gate: null
      learner:
        type: rgpm_joint
        parameters: {prior_mean: 1, length_scale: 6, sigma_k: 0.5, hard: yes, bounds: [0.2, 4], interval: 0.1 s}
    connect:
      learner.target: null
      learner.y2: controller.y2_aligned
      learner.drift: controller.drift
      learner.sensitivity: controller.sensitivity
