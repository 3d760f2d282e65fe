"""Runs each shipped plant in a closed loop twice: as it is shipped, and as OpenModelica's own FMU of the same model.

python -m tests.benchmarks.two_exporters [PLANT]...
"""

import os
import sys
import tempfile

import numpy as np

import cosim
from tests.commands import ROOT
from tests.compiling import use_ccache

LOOPS = {
    "Evaporator": ("paper_experiment", "plant.dh_SH"),
    "SlowValveEvaporator": ("contest_slow_valve", "plant.dh_SH"),
    "PropaneRig": ("propane_rig", "plant.evaporator.dh_SH"),
    "FieldRig": ("FieldRig.yaml", "plant.evaporator.dT_SH"),
    "Machine": ("working_day", "plant.superheat"),
    "HeatPump": ("HeatPump.yaml", "plant.superheat"),
}
"""The scenario, and the true superheat in it."""


def main():
    use_ccache()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        cosim.init("FieldRig", out="FieldRig.yaml")
        cosim.init(ROOT / "examples" / "unit.yaml", out="HeatPump.yaml")
        for plant in sys.argv[1:] or LOOPS:
            scenario, superheat = LOOPS[plant]
            other = cosim.export_fmu(plant, "other.fmu", backend="openmodelica", interfaces="me")
            ours, theirs = (
                cosim.run(scenario, {"slaves.plant.fmu": str(fmu), "record.signals": [superheat]})
                for fmu in (plant, other)
            )
            apart = (
                np.sqrt(np.mean((ours.frame[superheat] - theirs.frame[superheat]) ** 2)) / ours.frame[superheat].mean()
            )
            score = "error" if "error" in ours.metrics else "rmse"
            print(f"{plant}: the superheats differ by {apart:.2e} of their mean, in the RMS. The {score} by phase:")
            for name, result in (("ours", ours), ("OpenModelica's", theirs)):
                print(f"  {name}: {result.metrics[score].round(4).tolist()}", flush=True)


if __name__ == "__main__":
    main()
