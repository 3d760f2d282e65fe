description: A second loop holds the evaporation temperature with the compressor speed.
extends: [rigs/evaporator.yaml, rigs/learning.yaml]

slaves:
  speed:
    type: pi
    parameters: {unit: Hz, k_p: -4, T_i: 1 s, filter: 0.5 s, low: 30 Hz, high: 70 Hz, start: 50 Hz}

inputs:
  u_C: null
  T_d: 3.5 degC

connect:
  speed.y: plant.T_evap
  speed.y_d: T_d
  plant.u_C: speed.u
  controller.u_C: speed.u
  gate.u_C: speed.u
  learner.u_C: speed.u

phases:
  - name: temperatures
    duration: 200 s
    inputs:
      T_d: {steps: [3.5, 4.5, 2.2, 4, 3], hold: 40 s}
  - name: superheats
    duration: 120 s
    inputs:
      y2_d: {steps: [13, 8, 15], hold: 40 s}

metrics:
  rmse_T: {kind: rmse, signal: plant.T_evap, reference: T_d, unit: K}

plot:
  - [setpoint.y2_d, plant.dh_SH]
  - [T_d, plant.T_evap]
  - [speed.u]
  - [plant.u_E]
