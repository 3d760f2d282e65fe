description: The paper's experiment on a propane bench that the controller does not mirror.
extends: rigs/propane.yaml

phases:
  - name: train_14
    duration: 360 s
    inputs:
      u_C: &training {steps: [3000, 1800, 2400, 3600, 4200, 2700], hold: 60 s, transition: 5 s}
      y2_d: 14
      learn: yes
  - name: train_7
    duration: 360 s
    inputs: {u_C: *training, y2_d: 7, learn: yes}
  - name: settle_constant
    duration: 30 s
    inputs: {y2_d: 13, integrate: no}
  - name: test_constant
    duration: 240 s
    inputs:
      u_C: &test {steps: [3000, 2100, 3900, 2520, 3480, 1920, 4080, 2880], hold: 30 s, transition: 5 s}
      y2_d: 13
      integrate: no
  - name: settle_learned
    duration: 30 s
    inputs: {y2_d: 13, integrate: no, apply: yes}
  - name: test_learned
    duration: 240 s
    inputs: {u_C: *test, y2_d: 13, integrate: no, apply: yes}
