"""From a stranger's machine to a working loop, in one pipeline. `api.py` runs it.

sources.py      an FMU, a device, a data sheet or a log becomes a `Plant`, which is a list of ports
roles.py        guesses what each port is; rig.py settles the roles and the units, as a `Rig`
experiment.py   gathers evidence from the machine; logs/ reads it from a log, and checks it against physics
CONTROLLER/     first.py writes the scenario of `init`, and calibrated.py that of `calibrate`, from a `Job`
"""
