"""Rigs of the retired family FieldRig, as stored scenarios hold them. One is commissioned once for all tests."""

from dataclasses import replace
from pathlib import Path

from filelock import FileLock

from cosim.refrigeration.commissioning.first_scenario import scenario_text
from cosim.refrigeration.commissioning.rig import Rig
from cosim.refrigeration.commissioning.sources import drawn_plant, fmu_plant
from cosim.refrigeration.family import draw_rig
from tests import commands


def field_rig(file, seed, controller):
    """Write the scenario of one rig, which has the usual tolerance and no working day. Return its path."""
    path = Path(file)
    plant = drawn_plant(fmu_plant("FieldRig", path.parent), draw_rig(seed))
    slaves = {"plant": plant.slaves["plant"].replace("\n    tolerance: 1.0e-4", "")}
    path.write_text(scenario_text(Rig(replace(plant, slaves=slaves, day_file=None), {}, {}, None), controller))
    return path


def commissioned(tmp_path_factory):
    """Return the folder of rig.yaml and rig_calibrated.yaml."""
    folder = commands.for_all_workers(tmp_path_factory) / "commissioned"
    folder.mkdir(exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if not (folder / "rig_calibrated.yaml").exists():
            field_rig(folder / "rig.yaml", 3, "map_pid")
            commands.finish(commands.start("cosim", "calibrate", "rig.yaml", cwd=folder))
    return folder
