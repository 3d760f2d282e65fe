"""Limits on input, far above real use. They turn a runaway file into a quick, clear error."""

SCENARIO_BYTES = 1_000_000
SCENARIO_DEPTH = 32
SCENARIO_VALUES = 200_000
"""Counted after aliases are expanded."""
EXTENDED_FILES = 32
STEPS = 1_000_000_000
FMU_BYTES = 4 * 2**30
FMU_FILES = 100_000
MODEL_DESCRIPTION_BYTES = 256 * 2**20
FMU_VALUES = 2_000_000
"""Scalar values in one FMU, with arrays counted by element."""
SWEEP_RUNS = 1_000_000
FITTED_VALUES = 1000
"""Parameters and points of maps in one fit."""
DELAY_STEPS = 10_000_000
NESTED_SYSTEMS = 32
SYSTEM_COMPONENTS = 10_000
