"""Gives the field controller a head start: it runs as ever, behind its protections, but probes and tours at once."""

import logging
import math
from typing import Any

import numpy as np

from cosim.errors import RunError
from cosim.master.planning.plan import Plan
from cosim.refrigeration.commissioning.experiment import guarded, wiring_only
from cosim.refrigeration.replay.rewiring import only_of_type
from cosim.results.result import Result
from cosim.scenario.document import Document
from cosim.slaves.kernel import KernelSlave

_PROBING = 2100.0
"""Seconds of probes at the nominal speed. The tour that follows has none, so that it shows only the transients."""
_TOUR = {0.4: 240, -0.3: 330, 0.8: 270, 0.1: 200, -0.7: 360, 0.5: 300, 1: 240, -0.1: 340, -1: 280,
         0.3: 320, -0.5: 210, 0.7: 350, -0.8: 260, -0.2: 230, 0.9: 310, -0.4: 290, 0: 270}  # fmt: skip
"""Each speed, from −1 for the slowest to 1 for the fastest, and the seconds that it lasts."""
_RAMP = 0.01
"""Of the nominal speed per second. An inverter that fell behind would teach a delay that gentler changes lack."""
_HELD = 3600.0
"""Seconds, where the speed cannot be moved."""
_EAGER = {"frozen": False, "probe_pause": "4 s", "sure": 0.07}
_WATCHFUL = {"frozen_move": 0.02, "frozen_wait": 5.0}
"""A sensor that stays exactly still through the probes is frozen."""


class FieldLoop:
    """The slaves of a scenario that extends rigs/field.yaml."""

    def __init__(self, document: Document) -> None:
        self.plan = plan = Plan(document, interactive=True)
        self.controller, self.learner, self.protection, self.speed, self.superheat = (
            only_of_type(plan, kind) for kind in ("self_tuning", "feed_forward", "protection", "speed", "superheat")
        )
        if self.controller in plan.bypassed:
            raise document.error(
                ("slaves", self.controller), "is bypassed, so it can learn nothing. Connect it to the valve."
            )
        self.connect, self.slave = plan.scenario.connect, plan.kernel
        self.command = self.connect.get(f"{self.speed}.wanted")
        """The scenario's input that sets the compressor, if there is one."""
        self.speeds = tuple(self.slave(self.speed)[name] for name in ("slowest", "nominal_speed", "fastest"))
        slowest, _, fastest = self.speeds
        if slowest > fastest or slowest == 0:
            raise document.error(("slaves", self.speed), "`slowest` has to be above 0, and at most `fastest`.")
        self.has_range = self.command in plan.scenario.inputs and slowest <= fastest
        self.tours = self.has_range and slowest < fastest

    @property
    def duration(self) -> float:
        """Seconds that the experiment takes."""
        return _PROBING + sum(_TOUR.values()) if self.tours else _HELD

    def intent(self) -> str:
        """Say what the experiment will move, how far and for how long."""
        slowest, _, fastest = self.speeds
        least, most = (self.slave(self.protection)[name] for name in ("least_opening", "most_opening"))
        compressor = "The compressor is left to the machine."
        if self.tours:
            compressor = f"It runs the compressor between {slowest:.4g} and {fastest:.4g} Hz."
        elif self.command:
            compressor = "It runs the compressor without changing its speed."
        return (
            f"For {self.duration / 60:.0f} minutes, calibration controls the valve between {least:.0%} and {most:.0%}, "
            f"and now and then closes it by 5 % of its opening. {compressor}"
        )

    def _speed_signal(self) -> dict[str, Any]:
        slowest, nominal, fastest = self.speeds
        if not self.has_range:
            unit = self.plan.wiring.find(str(self.command)).port.unit
            highest = self.plan.input_at(str(self.command), np.arange(0, _HELD, 10.0)).max()
            return {"table": [[0, float(highest)]], "unit": str(unit or 1)}
        middle = min(max(nominal, slowest), fastest)
        table, start = [[0.0, middle]], _PROBING
        for place, hold in _TOUR.items():
            speed, before = float(np.interp(place, [-1, 0, 1], [slowest, middle, fastest])), table[-1][1]
            table += [[start, before], [start + min(abs(speed - before) / (_RAMP * nominal), hold / 2), speed]]
            start += hold
        return {"table": table, "unit": "Hz"}

    def sensors(self) -> list[str]:
        """Return what the loop takes from the plant and gives to it."""
        ours = {name for name, slave in self.plan.wiring.slaves.items() if isinstance(slave, KernelSlave)}
        sources = [name for name in self.connect.values() if "." in name and name.partition(".")[0] not in ours]
        return list(dict.fromkeys(sources))

    def experiment(self) -> Document:
        """Return the scenario of the experiment. The scenario's other inputs go on as it defines them."""
        document, clock = self.plan.document, self.plan.clock
        inputs: dict[str, Any] = {
            name: name != "seek" for name in ("seek", "learn", "apply", "integrate") if name in document.data["inputs"]
        }
        if self.command in self.plan.scenario.inputs:
            inputs[str(self.command)] = self._speed_signal()
        probing = _PROBING if self.tours else _HELD
        lengths = [clock.time(math.ceil(seconds / clock.step)) for seconds in (probing, self.duration - probing)]
        watchful = {f"{self.protection}.{name}": value for name, value in _WATCHFUL.items()}
        as_ever = {f"{self.protection}.{name}": self.slave(self.protection)[name] for name in _WATCHFUL}
        phases: list[Any] = [{"name": "probes", "duration": lengths[0], "parameters": watchful}]
        if self.tours:
            phases += [{"name": "tour", "duration": lengths[1], "parameters": as_ever | {f"{self.controller}.sure": 1}}]
        shown = [f"{self.protection}.u_E", f"{self.speed}.u_C"]
        shown += [f"{self.controller}.{name}" for name in ("dT_SH", "k_p", "dT_d")]
        shown += [name for name in ("fan", "defrost") if name in self.plan.scenario.inputs]
        record = {"every": clock.time(max(round(0.5 / clock.step), 1)), "signals": [*shown, *self.sensors()]}
        changes = {"inputs": inputs, f"slaves.{self.controller}.parameters": _EAGER, "phases": phases, "record": record}
        return guarded(wiring_only(document), self.protection, f"{self.speed}.tripped").overridden(changes)

    def refuse_if_unlearned(self, result: Result) -> None:
        """Raise RunError, with the cause, if the experiment has identified nothing."""
        frame = result.frame
        if result.summary["learned"][self.controller]["episodes"] > self.slave(self.controller)["episodes"]:
            return
        running = frame[frame[f"{self.speed}.u_C"] > 0.02 * self.speeds[1]]
        superheats, openings = running[f"{self.controller}.dT_SH"], running[f"{self.protection}.u_E"]
        if len(running) < 0.1 * len(frame):
            raise RunError("The compressor hardly ran, so nothing was learned. Calibrate while the machine has a load.")
        # A valve with a dead band swallows the probes, and yet holds the superheat.
        errors = (superheats - running[f"{self.controller}.dT_d"]).abs()
        if errors.median() < 2 and 0.02 < openings.quantile(0.05) < openings.quantile(0.95) < 0.98:
            logging.getLogger("cosim").warning(
                "Note: the superheat did not answer the small probes, so the gains stay cautious. "
                "The valve may have a dead band."
            )
            return
        raise RunError(
            f"The superheat showed no clear answer to the valve. It was about {superheats.median():.1f} K, with the "
            f"valve at {openings.median():.0%}. Check the valve's port, its range and its direction, the sensors and "
            "the fluid."
        )
