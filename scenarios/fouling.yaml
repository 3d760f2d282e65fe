description: The evaporator fouls, and the learner forgets in order to follow. A variant never forgets.
extends: [rigs/evaporator.yaml, rigs/learning.yaml]

slaves:
  plant:
    parameters: {foulingRate: 2 1/h}   # far faster than real fouling: alpha falls by a third during the run
  learner:
    parameters: {forgetting: 0.95}     # a memory of 20 samples, each the mean of 1 s

inputs:
  u_C: {steps: [50, 35, 65, 42, 58, 32, 68, 48], hold: 30 s, repeat: yes}

phases:
  - {name: lap_1, duration: 240 s}
  - {name: lap_2, duration: 240 s}
  - {name: lap_3, duration: 240 s}
  - {name: lap_4, duration: 240 s}

metrics:
  map_error: {kind: rmse, signal: learner.alpha, reference: plant.alpha}

variants:
  forgetting: {}
  remembering:
    slaves: {learner: {parameters: {forgetting: 1}}}
