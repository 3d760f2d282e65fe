# The working day and the bad days for the plant `Machine`.
version: 1
extends: [working_day.yaml, evidence.yaml]
