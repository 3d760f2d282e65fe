step: 1 s
duration: 2 h
slaves:
  plant: {fmu: Oven.fmu}
  loss:
    type: rgpm_map
    parameters: {inputs: {T: degC}, ranges: [[20, 220]], output: G, unit: W/K, prior_mean: 3, monotonic: [1]}
inputs:
  power: {csv: monday.csv, interpolate: hold}
  measured: {csv: monday.csv, column: T}
connect: {plant.power: power, loss.T: plant.T, plant.G: loss.value}
variants:
  monday: {}
  tuesday: {inputs: {power: {csv: tuesday.csv}, measured: {csv: tuesday.csv}}}
fit:
  match: {plant.T: measured}
  parameters: {plant.C: [500, 10000], plant.tau: [1 s, 10 min]}
  each_run: {plant.T_start: [10, 100]}
  maps: [loss]
  train: [monday]
  test: [tuesday]
  settle: 5 min
