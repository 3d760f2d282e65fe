"""What the field controller has learned from the evidence, as a scenario that goes on from there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.refrigeration.commissioning.job import Job
from cosim.refrigeration.commissioning.self_tuning.loop import FieldLoop
from cosim.refrigeration.commissioning.speed_range import narrowed
from cosim.results.learned import learned_slaves
from cosim.scenario.writer import dump


def usual_opening(loop: FieldLoop, speeds: Any, openings: Any) -> float:
    """Return the median opening in the rows that are nearest to the machine's usual speed."""
    distance = np.abs(speeds - loop.speeds[1])
    return max(float(np.nanmedian(openings[distance <= np.nanquantile(distance, 0.15)])), 0.01)


@dataclass(frozen=True)
class HeadStart:
    """`summary` is that of the run which learned, and `opening` the valve's usual one at the nominal speed."""

    summary: dict[str, Any]
    learned_map: Any
    opening: float

    def saved(self, job: Job, loop: FieldLoop, changes: Mapping[str, Any]) -> str:
        """Save the map, and return the calibrated scenario. `changes` holds further keys for its slaves."""
        self.learned_map.save(map_file := job.beside(".map.json"))
        slaves = learned_slaves(self.summary, {loop.learner: map_file.name})
        slaves = {name: slaves[name] for name in (loop.controller, loop.learner)}
        slaves[loop.learner]["parameters"]["opening"] = self.opening  # the PI starts from it too
        if (known := slaves[loop.controller]["parameters"])["doubt"] > loop.slave(loop.controller)["sure"]:
            slaves[loop.controller]["parameters"] = known | {"probes": 0}  # so that it probes on in service
        for name, slave in slaves.items():
            rounded = {key: float(f"{x:.5g}") if isinstance(x, float) else x for key, x in slave["parameters"].items()}
            slave["parameters"] = rounded | changes.get(name, {}).get("parameters", {})
        data = {"version": 1, "extends": job.extends, "slaves": dict(changes) | slaves}
        data |= narrowed(loop.plan, loop.command, loop.speeds[0], loop.speeds[2])
        if "pi" not in job.document.data.get("variants", {}):
            data["variants"] = {"pi": {"extends": "rigs/fair_pi.yaml"}}
        return (
            "# What calibration has learned; the controller goes on from here. "
            f"Keep {map_file.name} beside this file.\n"
            "# `cosim compare` shows on a simulated plant what that is worth, beside a PI.\n"
        ) + dump(data)
