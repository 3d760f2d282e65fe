description: What a superheat loop must do when something breaks, for our controller and a fair PI. Run `cosim verify bad_days`.
version: 1
extends: [working_day.yaml, rigs/bad_days.yaml]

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
