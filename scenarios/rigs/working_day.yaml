# The working day for the plant `Machine`, with changing weather and a tank of hot water in each shift.
version: 1
extends: day.yaml

slaves:
  protection: {parameters: {defrost_share: 1.1}}  # this coil is heated from outside, and dries out in a defrost

inputs:
  weather: {sine: {amplitude: 3, period: 8300 s}, unit: K}
  water:
    steps: [0, 0, 0, 0, 0, 0, 0, 0, 9, 12, 15, 18, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0,
            0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 7, 11, 14, 17, 19, 0, 0, 0, 0,
            0, 0, 0, 0, 0, 10, 14, 18, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 8, 13, 0, 0, 0]
    hold: 600 s
    transition: 60 s
    repeat: yes
    unit: K

connect:
  plant.source_shift: weather
  plant.sink_shift: water

metrics:  # of the plant's true values, which the controller never sees
  error:
    {kind: rmse, signal: plant.superheat, reference: seeker.dT_d, when: protection.running,
     description: "RMS error of the true superheat, whenever the compressor runs and no defrost does. It leaves out `bias`."}
  settled_error: {kind: rmse, signal: plant.superheat, reference: seeker.dT_d, when: plant.scored}
  bias:   {kind: mean, signal: plant.bias, description: "The thermometer's own error, which no controller can see."}
  wet:    {kind: mean, signal: plant.wet, unit: "%", when: protection.running}
  margin: {kind: mean, signal: plant.margin, when: protection.running}
  COP:    {kind: ratio, signal: plant.useful, reference: plant.electric}
  energy: {kind: integral, signal: plant.electric, unit: kWh}

plot:
  - [seeker.dT_d, plant.superheat, plant.stable]
  - [speed.u_C]
  - [protection.u_E, learner.value]
  - [controller.k_p]
