# Add this to a rig to apply the map while it learns. The map starts at 1, and is monotone and bounded everywhere.
slaves:
  learner:
    parameters: {prior_mean: 1, length_scale: 6, sigma_k: 0.5, average: 1 s, hard: yes, bounds: [0.2, 4]}

inputs:
  y2_d: 13 kJ/kg
  learn: yes
  apply: yes
