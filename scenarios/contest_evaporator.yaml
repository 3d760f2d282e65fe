description: The learning controller against tuned PIs, with an ideal valve.
extends: [rigs/evaporator.yaml, rigs/contest.yaml]
