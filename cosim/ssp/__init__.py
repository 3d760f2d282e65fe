"""SSP, the standard for systems of FMUs: reading one as a scenario, and writing one."""
