description: The learning controller against tuned PIs, with a valve that lags by 0.3 s.
extends: [rigs/slow_valve.yaml, rigs/contest.yaml]

tuning:
  ranges:
    iol: &lead
      slaves.controller.parameters.valve_response: [0.003, 0.3]
    learning: *lead

# The parameters are those that `cosim tune contest_slow_valve` finds.
variants:
  pi:
    slaves: {pi: {parameters: {k_p: -0.08576, T_i: 0.7656, filter: 0.06463}}}
  pi_ff:
    slaves: {pi: {parameters: {k_p: -0.06356, T_i: 9.105, filter: 0.04175, k_ff: 0.009779}}}
  pi_lead_ff:
    slaves:
      pi:
        parameters: {k_p: -0.05998, T_i: 0.6482, filter: 0.05097, k_ff: 0.008439, ff_lead: 0.1907, ff_lag: 0.02527}
  iol:
    slaves: {controller: {parameters: {k_R: 6.151, observer: 5.078, k_I: 0.8038, valve_response: 0.2999}}}
  learning:
    tuning: {limits: {valve_travel: 26}}  # at 27 it would travel 1 % more than pi_ff on the test
    slaves: {controller: {parameters: {k_R: 19.72, observer: 0.3005, k_I: 0.03083, valve_response: 0.022}}}
