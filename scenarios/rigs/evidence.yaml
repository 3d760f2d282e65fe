# What `cosim init` adds to the working day of a simulated machine: a PI to compare with, and the bad days.
# The plant's ports need our names, such as u_E and T_out.
version: 1

variants:
  pi: {extends: fair_pi.yaml}
  healthy: {extends: bad_days.yaml}
  stuck_valve:
    extends: bad_days.yaml
    faults: {valve: {at: plant.u_E, kind: stuck, from: 5 h, for: 20 min}}
    require: {dries_out: {phases: [recovery]}}  # a valve that does not move can prevent nothing
  tripped_compressor:
    extends: bad_days.yaml
    faults: {compressor: {at: plant.u_C, kind: stuck, value: 0, from: 5 h, for: 25 min}}
  clogged_valve:
    extends: bad_days.yaml
    faults: {dirt: {at: plant.clogging, kind: set, value: 45 %, from: 5 h, for: 1 h}}
  fouled_coil:
    extends: bad_days.yaml
    faults: {dirt: {at: plant.fouling, kind: set, value: 50 %, from: 5 h, for: 1 h}}
  lost_thermometer:
    extends: bad_days.yaml
    faults: {probe: {at: plant.T_out, kind: dropout, from: 5 h, for: 20 min}}
  drifting_thermometer:
    extends: bad_days.yaml
    faults: {probe: {at: plant.T_out, kind: drift, value: 4 K, from: 5 h, for: 1 h}}
  frozen_manometer:
    extends: bad_days.yaml
    faults: {probe: {at: plant.p_evap, kind: stuck, from: 5 h, for: 30 min}}

verify: {variants: [[healthy]]}  # and each variant that brings a fault

tuning:  # for `cosim compare --tune`. The later shifts are left for scoring.
  phase: first
  minimise: [error, settled_error]
  limits: {valve_travel: 40}  # ten strokes an hour, as the bad days require
  budget: 240
  ranges:
    pi:
      slaves.rival.parameters.k_p: [0.005, 0.32]
      slaves.rival.parameters.T_i: [12, 400]
      slaves.rival.parameters.filter: [0.3, 10]
      slaves.rival.parameters.slope: [0, 1.1]
      slaves.rival.parameters.lead: [0.1, 10]
      slaves.rival.parameters.lag: [1, 60]
      slaves.rival.parameters.pressure: [0, 0.8]
      slaves.protection.parameters.start_share: [0.5, 2]
      slaves.protection.parameters.defrost_share: [0.5, 2]
