description: Two short laps. The first learns the map, the second uses it.
extends: rigs/evaporator.yaml

phases:
  - name: settle
    duration: 5 s
  - name: learn
    duration: 80 s
    inputs:
      u_C: &lap {steps: [35, 65, 42, 50], hold: 20 s}
      learn: yes
  - name: apply
    duration: 80 s
    inputs: {u_C: *lap, apply: yes}
