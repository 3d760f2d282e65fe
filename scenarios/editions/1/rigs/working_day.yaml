# A working day for the plant `Machine`: three equal shifts of four hours. Each has changing weather and speeds, a tank of
# hot water, a spell with a slower fan, a stop, and a defrost every hour.
version: 1

inputs:
  u_C:
    steps: [50, 36, 58, 33, 55, 41, 62, 62, 38, 47, 64, 52, 35, 57, 44, 60, 32, 49, 63, 40, 54, 37, 59, 0, 46, 61, 43, 56, 34, 53]
    hold: 480 s
    transition: 25 s
    repeat: yes
    unit: Hz
  weather: {sine: {amplitude: 3, period: 7200 s}, unit: K}
  water:   {steps: [0, 0, 0, 0, 0, 0, 0, 0, 9, 12, 15, 18, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], hold: 600 s, transition: 60 s, repeat: yes, unit: K}
  fan:     {steps: [1, 1, 1, 1, 1, 0.7, 1, 1, 1], hold: 1600 s, transition: 5 s, repeat: yes, unit: "1"}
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
  error:  {kind: rmse, signal: plant.superheat, reference: seeker.dT_d, when: plant.scored}
  wet:    {kind: mean, signal: plant.wet, unit: "%", when: plant.scored}
  margin: {kind: mean, signal: plant.margin, when: plant.scored}
  COP:    {kind: ratio, signal: plant.useful, reference: plant.electric}
  energy: {kind: integral, signal: plant.electric, unit: kWh}

plot:
  - [seeker.dT_d, plant.superheat, plant.stable]
  - [speed.u_C]
  - [protection.u_E, learner.value]
  - [controller.k_p]
