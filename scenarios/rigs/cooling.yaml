# Fits the working day and the bad days to a `HeatPump` that cools. A scenario gives T_source and T_sink.
version: 1
extends: heat_pump.yaml

inputs:
  defrost:  # every three hours, at a time when the compressor runs
    steps: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0,
            0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]

metrics:
  COP: null
  EER: {kind: ratio, signal: plant.absorbed, reference: plant.power}

plot:
  - [seeker.dT_d, plant.superheat, plant.subcooling]
  - [speed.u_C]
  - [protection.u_E, learner.value]
  - [plant.absorbed, plant.power]
  - [plant.T_discharge, plant.T_sink, plant.T_source]

variants:
  fouled_condenser:
    extends: bad_days.yaml
    faults: {dirt: {at: plant.sinkFouling, kind: set, value: 50 %, from: 5 h, for: 1 h}}
  warm_load:  # warm goods, an open door, or a process that starts up
    extends: bad_days.yaml
    faults: {load: {at: plant.T_source, kind: offset, value: 8 K, from: 5.25 h, for: 45 min}}
  cold_sink:  # the condensing pressure falls, and with it what the valve can pass
    extends: bad_days.yaml
    faults: {weather: {at: plant.T_sink, kind: offset, value: -12 K, from: 5.25 h, for: 45 min}}
