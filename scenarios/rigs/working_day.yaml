# A working day for the plant `Machine`: three shifts of four hours. Each has changing weather and speeds, a tank of hot water,
# a spell with a slower fan, a stop, and a defrost every hour. No two shifts are alike, so learning cannot just replay one.
version: 1

slaves:
  protection: {parameters: {defrost_share: 1.1}}  # this coil is heated from outside, and dries out in a defrost

inputs:
  u_C:
    steps: [50, 36, 58, 33, 55, 41, 62, 62, 38, 47, 64, 52, 35, 57, 44, 60, 32, 49, 63, 40, 54, 37, 59, 0, 46, 61, 43, 56, 34, 53,
            45, 63, 39, 51, 33, 60, 48, 0, 55, 36, 64, 42, 58, 58, 34, 50, 61, 38, 53, 44, 32, 57, 47, 62, 35, 54, 41, 59, 37, 49,
            56, 40, 61, 34, 52, 64, 43, 37, 59, 46, 33, 55, 63, 39, 50, 50, 0, 58, 35, 48, 62, 41, 54, 32, 60, 45, 36, 57, 42, 51]
    hold: 480 s
    transition: 25 s
    repeat: yes
    unit: Hz
  weather: {sine: {amplitude: 3, period: 8300 s}, unit: K}
  water:
    steps: [0, 0, 0, 0, 0, 0, 0, 0, 9, 12, 15, 18, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0,
            0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 7, 11, 14, 17, 19, 0, 0, 0, 0,
            0, 0, 0, 0, 0, 10, 14, 18, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 8, 13, 0, 0, 0]
    hold: 600 s
    transition: 60 s
    repeat: yes
    unit: K
  fan:
    steps: [1, 1, 1, 1, 1, 0.7, 1, 1, 1, 1, 0.8, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0.65, 1]
    hold: 1600 s
    transition: 5 s
    repeat: yes
    unit: "1"
  defrost: {steps: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0], hold: 240 s, repeat: yes}

connect:
  plant.source_shift: weather
  plant.sink_shift: water

phases:
  - {name: first, duration: 14400 s}
  - {name: second, duration: 14400 s}
  - {name: test, duration: 14400 s}

record: {every: 2 s}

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
