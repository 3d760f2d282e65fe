# Fits the working day to the plant `HeatPump`, and adds a bad day. A scenario gives T_source and T_sink.
version: 1
extends: machine.yaml

slaves:
  protection: {parameters: {defrost_share: null}}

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
  lost_charge:  # it is filled up again after an hour
    extends: bad_days.yaml
    faults: {leak: {at: plant.leak, kind: set, value: 50 %, from: 5 h, for: 1 h}}
