description: Machines drawn from our family, each with one random fault in its working day. Run `cosim verify random_days --variant ours`.
version: 1
extends: working_day.yaml
step: 250 ms

phases:
  - {name: healthy, duration: 5 h}
  - {name: fault, duration: 3 h}
  - {name: recovery, duration: 1 h}
  - {name: later, duration: 3 h}

record: {every: 10 s}

draws:
  slaves.plant: {family: Machine}
  faults.one.from: {uniform: [5 h, 7 h]}
  faults.one.for: {uniform: [10 min, 60 min]}
  faults.one:
    choice:
      - {at: plant.EEV_opening, kind: stuck}
      - {at: plant.compressor_speed, kind: stuck, value: 0}
      - {at: plant.clogging, kind: set, value: {uniform: [0.3, 0.6]}}
      - {at: plant.fouling, kind: set, value: {uniform: [0.3, 0.6]}}
      - {at: plant.T_suction, kind: dropout}
      - {at: plant.T_suction, kind: stuck}
      - {at: plant.T_suction, kind: offset, value: {uniform: [-5 K, 5 K]}}
      - {at: plant.p_suction, kind: stuck}
      - {at: plant.p_suction, kind: gain, value: {uniform: [0.8, 1.2]}}

require:
  recovers:
    {metric: settled_error, phases: [later], at_most: 1 K, description: "An hour after a fault, nothing is left of it."}
  dry:
    {kind: longest_below, signal: plant.superheat, limit: 1 K, when: plant.running, phases: [later], at_most: 2 min,
     description: "The compressor then never draws liquid for two minutes."}

variants: {without_learning: null, without_map: null, pi: {extends: rigs/fair_pi.yaml}}
verify: {variants: [[ours]]}
