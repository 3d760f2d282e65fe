description: The learning controller against tuned PIs, with a valve that lags by 0.3 s.
extends: [rigs/slow_valve.yaml, rigs/contest.yaml]

tuning:
  ranges:
    iol: &lead
      slaves.controller.parameters.valve_response: [0.003, 0.3]
    learning: *lead
