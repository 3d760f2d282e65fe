# Fits the working day to the plant `HeatPump`, and adds its bad days. A scenario gives T_source and T_sink.
version: 1
extends: working_day.yaml

inputs: {weather: null, water: null}

connect:
  plant.source_shift: null
  plant.sink_shift: null
  plant.T_source: T_source
  plant.T_sink: T_sink

metrics:
  error: {description: "RMS error of the true superheat, whenever the compressor runs and no defrost does."}
  bias: null
  margin: null
  wet: null
  liquid: {kind: mean, signal: plant.liquid, unit: "%", when: plant.running, description: "Liquid in what the compressor draws."}
  hottest: {kind: max, signal: plant.T_discharge, unit: degC}
  COP: {signal: plant.heat, reference: plant.power}
  energy: {signal: plant.power}

plot:
  - [seeker.dT_d, plant.superheat, plant.subcooling]
  - [speed.u_C]
  - [protection.u_E, learner.value]
  - [plant.heat, plant.power]
  - [plant.T_discharge, plant.T_sink, plant.T_source]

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
  lost_charge:  # it is filled up again after an hour
    extends: bad_days.yaml
    faults: {leak: {at: plant.leak, kind: set, value: 50 %, from: 5 h, for: 1 h}}
  lost_thermometer:
    extends: bad_days.yaml
    faults: {probe: {at: plant.T_out, kind: dropout, from: 5 h, for: 20 min}}
  drifting_thermometer:
    extends: bad_days.yaml
    faults: {probe: {at: plant.T_out, kind: drift, value: 4 K, from: 5 h, for: 1 h}}
  frozen_manometer:
    extends: bad_days.yaml
    faults: {probe: {at: plant.p_evap, kind: stuck, from: 5 h, for: 30 min}}

verify:
  variants:
    - [healthy, stuck_valve, tripped_compressor, clogged_valve, fouled_coil, lost_charge, lost_thermometer,
       drifting_thermometer, frozen_manometer]
