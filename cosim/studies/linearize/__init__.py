"""A, B, C and D of an FMU, at a time of the run or in a steady state."""
