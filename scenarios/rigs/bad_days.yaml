# The hours of a bad day, and what a loop has to meet in them. A fault begins after five hours.
version: 1

phases:
  - {name: healthy, duration: 5 h}
  - {name: fault, duration: 1 h}     # each fault begins here, and one that passes is gone by the end of this phase
  - {name: recovery, duration: 1 h}
  - {name: later, duration: 2 h}

record: {every: 10 s}

require:
  accurate:
    {metric: error, phases: [healthy], at_most: 1.5 K, description: "It holds the superheat on a good day."}
  recovers:
    {metric: settled_error, phases: [later], at_most: 0.6 K, description: "An hour after a fault, nothing is left of it."}
  dry:
    {kind: longest_below, signal: plant.superheat, limit: 1 K, when: plant.running, phases: [healthy, later], at_most: 60 s,
     description: "While all is well, the compressor never draws liquid for a minute."}
  dries_out:
    {kind: longest_below, signal: plant.superheat, limit: 1 K, when: plant.running, phases: [fault, recovery], at_most: 5 min,
     description: "Nor does a fault flood it for long, as far as the valve can prevent that."}
  spares_the_valve:
    {metric: valve_travel, phases: [later], at_most: 20, description: "The valve travels at most ten strokes an hour."}
