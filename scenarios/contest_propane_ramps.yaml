description: The same contest on the propane bench, with an inverter that takes 5 s for each change of speed.
extends: contest_propane.yaml

phases:
  - {name: warm_up,  duration: 210 s, inputs: {u_C: {steps: [50, 40, 30, 45, 60, 70, 50], hold: 30 s, transition: 5 s}}}
  - {name: training, duration: 240 s, inputs: {u_C: {steps: [50, 38, 55, 31, 67, 44, 62, 50], hold: 30 s, transition: 5 s}}}
  - {name: test,     duration: 240 s, inputs: {u_C: {steps: [50, 35, 65, 42, 58, 32, 68, 48], hold: 30 s, transition: 5 s}}}
