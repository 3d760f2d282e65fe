"""From a stranger's machine to a working loop, by the commands in `init.py` and `calibrate.py`.

sources.py          an FMU, a device, a data sheet or a log becomes a `Plant`, which is a list of ports
guessing.py         guesses which of the `ROLES` each port has; rig.py settles the roles and the units, as a `Rig`
first_scenario.py   fills the controller's template for `init`
experiment.py       gathers evidence from the machine; logs/ reads it from a log, and checks it against physics
speed_range.py      keeps the calibrated scenario's phases within the speeds that were tried
CONTROLLER/         calibrated.py writes the scenario of `calibrate`, from a `Job`
"""
