description: What a superheat loop must do when something breaks, for our controller and a fair PI. Run `cosim verify bad_days`.
version: 1
extends: working_day.yaml

phases:
  - {name: healthy, duration: 5 h}
  - {name: fault, duration: 1 h}     # each fault begins here, and is gone by the end of this phase
  - {name: recovery, duration: 1 h}
  - {name: later, duration: 2 h}

record: {every: 10 s}

require:
  accurate:
    {metric: error, phases: [healthy], at_most: 1.5 K, description: "It holds the superheat on a good day."}
  recovers:
    {metric: settled_error, phases: [later], at_most: 0.6 K, description: "An hour after a fault, nothing is left of it."}
  dry:
    {kind: longest_below, signal: plant.superheat, limit: 1 K, when: plant.running, phases: [healthy, later], at_most: 60 s,
     description: "While all is well, the compressor never draws liquid for a minute."}
  dries_out:
    {kind: longest_below, signal: plant.superheat, limit: 1 K, when: plant.running, phases: [fault, recovery], at_most: 5 min,
     description: "Nor does a fault flood it for long, as far as the valve can prevent that."}
  spares_the_valve:
    {metric: valve_travel, phases: [later], at_most: 20, description: "The valve travels at most ten strokes an hour."}

variants:
  without_learning: null
  without_map: null
  pi: {extends: rigs/fair_pi.yaml}
  healthy: {}
  stuck_valve:
    faults: {valve: {at: plant.EEV_opening, kind: stuck, from: 5 h, for: 20 min}}
    require: {dries_out: {phases: [recovery]}}  # a valve that does not move can prevent nothing
  tripped_compressor:
    faults: {compressor: {at: plant.compressor_speed, kind: stuck, value: 0, from: 5 h, for: 25 min}}
  clogged_valve:
    faults: {dirt: {at: plant.clogging, kind: set, value: 45 %, from: 5 h, for: 1 h}}
  fouled_coil:
    faults: {dirt: {at: plant.fouling, kind: set, value: 50 %, from: 5 h, for: 1 h}}
  lost_thermometer:
    faults: {probe: {at: plant.T_suction, kind: dropout, from: 5 h, for: 20 min}}
  drifting_thermometer:
    faults: {probe: {at: plant.T_suction, kind: drift, value: 4 K, from: 5 h, for: 1 h}}
  frozen_manometer:
    faults: {probe: {at: plant.p_suction, kind: stuck, from: 5 h, for: 30 min}}

verify:
  variants:
    - [ours, pi]
    - [healthy, stuck_valve, tripped_compressor, clogged_valve, fouled_coil, lost_thermometer, drifting_thermometer,
       frozen_manometer]
