"""Rigs of the retired family FieldRig, as stored scenarios hold them."""

from dataclasses import replace
from pathlib import Path

from cosim.refrigeration.commissioning.first_scenario import scenario_text
from cosim.refrigeration.commissioning.rig import Rig
from cosim.refrigeration.commissioning.sources import drawn_plant, fmu_plant
from cosim.refrigeration.family import draw_rig

STORED = Path(__file__).parent / "fixtures" / "field-v1"
"""Holds rig.yaml and rig_calibrated.yaml, which a release has written for `map_pid`."""


def field_rig(file, seed, controller="self_tuning"):
    """Write the scenario of one rig, which has the usual tolerance and no working day. Return its path."""
    path = Path(file)
    plant = drawn_plant(fmu_plant("FieldRig", path.parent), draw_rig(seed))
    slaves = {"plant": plant.slaves["plant"].replace("\n    tolerance: 1.0e-4", "")}
    path.write_text(scenario_text(Rig(replace(plant, slaves=slaves, day_file=None), {}, {}, None), controller))
    return path
