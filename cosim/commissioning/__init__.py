"""From a stranger's FMU or log to a working loop: naming, experiment, identification and design."""
