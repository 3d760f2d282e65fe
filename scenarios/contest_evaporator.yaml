description: The learning controller against tuned PIs, with an ideal valve.
extends: [rigs/evaporator.yaml, rigs/contest.yaml]

# The parameters are those that `cosim tune contest_evaporator` finds.
variants:
  pi:
    slaves: {pi: {parameters: {k_p: -0.1286, T_i: 0.1823, filter: 0.09307}}}
  pi_ff:
    slaves: {pi: {parameters: {k_p: -0.08864, T_i: 0.1405, filter: 0.05915, k_ff: 0.005281}}}
  pi_lead_ff:
    slaves:
      pi:
        parameters: {k_p: -0.07755, T_i: 1.336, filter: 0.06621, k_ff: 0.009919, ff_lead: 0.2286, ff_lag: 0.5281}
  iol:
    slaves: {controller: {parameters: {k_R: 3.851, observer: 5.385, k_I: 1.076}}}
  learning:
    slaves: {controller: {parameters: {k_R: 50, observer: 1.085, k_I: 0.03344}}}
