# A working day for any machine under the field loop: three shifts of four hours. Each has changing speeds, a spell with a slower
# fan, a stop, and a defrost every hour. No two shifts are alike, so learning cannot just replay one.
version: 1

slaves:
  events: {type: events}

inputs:
  u_C:
    steps: [50, 36, 58, 33, 55, 41, 62, 62, 38, 47, 64, 52, 35, 57, 44, 60, 32, 49, 63, 40, 54, 37, 59, 0, 46, 61, 43, 56, 34, 53,
            45, 63, 39, 51, 33, 60, 48, 0, 55, 36, 64, 42, 58, 58, 34, 50, 61, 38, 53, 44, 32, 57, 47, 62, 35, 54, 41, 59, 37, 49,
            56, 40, 61, 34, 52, 64, 43, 37, 59, 46, 33, 55, 63, 39, 50, 50, 0, 58, 35, 48, 62, 41, 54, 32, 60, 45, 36, 57, 42, 51]
    hold: 480 s
    transition: 25 s
    repeat: yes
    unit: Hz
  fan:
    steps: [1, 1, 1, 1, 1, 0.7, 1, 1, 1, 1, 0.8, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0.65, 1]
    hold: 1600 s
    transition: 5 s
    repeat: yes
    unit: "1"
  defrost: {steps: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0], hold: 240 s, repeat: yes}

connect:
  events.running: protection.running
  events.recovered: protection.settled
  events.stands: protection.stands
  events.u_C: speed.u_C

phases:
  - {name: first, duration: 14400 s}
  - {name: second, duration: 14400 s}
  - {name: test, duration: 14400 s}

record: {every: 2 s}

metrics:
  error:  # a start, a defrost and a change of speed each count for three minutes
    split: {start: events.start, defrost: events.defrost, change of speed: events.speed_change, settled: events.settled}
