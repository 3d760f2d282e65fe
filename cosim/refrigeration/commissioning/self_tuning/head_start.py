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


def _pi_variant(loop: FieldLoop, known: Mapping[str, float], opening: float) -> dict[str, Any]:
    """A plain PI with a feed-forward from the speed takes the valve. Its gains follow Skogestad's rule."""
    delay = known["delay"] + loop.slave(loop.controller)["sensor_lag"] / 2
    gains = {
        "k_p": round(opening / (2 * known["rate"] * delay), 5),
        "T_i": round(min(known["response_time"] + delay, 8 * delay), 1),
        "opening": round(opening, 4),
        "slope": round(0.4 * opening, 4),
        "nominal_speed": loop.speeds[1],
        "filter": 1.5,
    }
    taken = ("T_out", "T_evap", "applied", "overruled", "too_wet")
    connect: dict[str, Any] = {f"pi.{port}": loop.connect[f"{loop.controller}.{port}"] for port in taken}
    setpoint = loop.connect[f"{loop.controller}.dT_d"]
    setpoint = loop.connect.get(f"{setpoint.partition('.')[0]}.limit", setpoint)  # the PI has no `seek`
    connect |= {"pi.dT_d": setpoint, f"{loop.protection}.dT_d": setpoint, "pi.u_C": f"{loop.speed}.u_C"}
    connect |= {f"{loop.protection}.wanted": "pi.u_E", f"{loop.protection}.usual": "pi.usual"}
    return {"slaves": {"pi": {"type": "map_pid", "parameters": gains}}, "connect": connect}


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
        if (known := slaves[loop.controller]["parameters"])["doubt"] > loop.slave(loop.controller)["sure"]:
            slaves[loop.controller]["parameters"] = known | {"probes": 0}  # so that it probes on in service
        for name, slave in slaves.items():
            rounded = {key: float(f"{x:.5g}") if isinstance(x, float) else x for key, x in slave["parameters"].items()}
            slave["parameters"] = rounded | changes.get(name, {}).get("parameters", {})
        data = {"version": 1, "extends": job.extends, "slaves": dict(changes) | slaves}
        data |= narrowed(loop.plan, loop.command, loop.speeds[0], loop.speeds[2])
        data["variants"] = {"pi": _pi_variant(loop, slaves[loop.controller]["parameters"], self.opening)}
        return (
            "# What calibration has learned; the controller goes on from here. "
            f"Keep {map_file.name} beside this file.\n"
            "# `cosim compare` shows on a simulated plant what that is worth, beside a plain PI.\n"
        ) + dump(data)
