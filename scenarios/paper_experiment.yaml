description: The paper's experiment. Learn at two set-points, then test the map against the best constant alpha.
extends: rigs/evaporator.yaml

slaves:
  controller:
    parameters: {alpha: 1.008}  # the constant with the least RMSE in test_constant
  learner:
    parameters:
      ranges: [[25 Hz, 75 Hz], [4 kJ/kg, 16 kJ/kg]]
      points: [5, 5]
      length_scale: 1.5
      sigma_k: 1
      sigma_y: 0.05
      monotonic: [1, -1]
      max_updates: 5
      delta_b: 2e-6
      delta_u: 0
      r: 1e-8

phases:
  - name: train_14
    duration: 360 s
    inputs:
      u_C: &training {steps: [50, 30, 40, 60, 70, 45], hold: 60 s}
      y2_d: 14
      learn: yes
  - name: train_7
    duration: 360 s
    inputs: {u_C: *training, y2_d: 7, learn: yes}
  - name: settle_constant
    duration: 20 s
    inputs: {y2_d: 13, integrate: no}
  - name: test_constant
    duration: 240 s
    inputs:
      u_C: &test {steps: [50, 35, 65, 42, 58, 32, 68, 48], hold: 30 s}
      y2_d: 13
      integrate: no
  - name: settle_learned
    duration: 20 s
    inputs: {y2_d: 13, integrate: no, apply: yes}
  - name: test_learned
    duration: 240 s
    inputs: {u_C: *test, y2_d: 13, integrate: no, apply: yes}
