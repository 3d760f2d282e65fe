"""Gives the field controller a head start: it runs as ever, behind its protections, but probes and tours at once."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from cosim import units
from cosim.control.field.protection import FAULT
from cosim.errors import RunError, SlaveError
from cosim.master.planning.plan import Plan
from cosim.results.outputs import learned_slaves
from cosim.results.result import Result
from cosim.scenario.document import Document
from cosim.scenario.writer import dump
from cosim.slaves.kernel import KernelSlave
from cosim.workflows.logs import only_of_type
from rgpm.plots import new_figure, save

_PROBING = 2100.0
"""Seconds of probes at the nominal speed. The tour that follows has none, so that it shows only the transients."""
_TOUR = {0.4: 240, -0.3: 330, 0.8: 270, 0.1: 200, -0.7: 360, 0.5: 300, 1: 240, -0.1: 340, -1: 280,
         0.3: 320, -0.5: 210, 0.7: 350, -0.8: 260, -0.2: 230, 0.9: 310, -0.4: 290, 0: 270}  # fmt: skip
"""Each speed, from −1 for the slowest to 1 for the fastest, and the seconds that it lasts."""
_RAMP = 0.02
"""Of the nominal speed per second, as inverters commonly allow."""
_HELD = 3600.0
"""Seconds, where the speed cannot be moved."""
_EAGER = {"probe_pause": "4 s", "sure": 0.07}
_WATCHFUL = {"frozen_move": 0.02, "frozen_wait": 5.0}
"""A sensor that stays exactly still through the probes is frozen."""
_LOST_FOR = 10.0
"""Seconds of a sensor fault after which an experiment gives up."""


class Guard:
    """A Python slave that ends an experiment when the machine trips or a sensor fails."""

    inputs: ClassVar = {"tripped": "1", "state": "1"}
    outputs: ClassVar = {"faulty_for": "s"}

    def __init__(self) -> None:
        self._sound_at = 0.0

    def step(self, time: float, inputs: Mapping[str, float]) -> dict[str, float]:
        if inputs["state"] != FAULT:
            self._sound_at = time
        if inputs["tripped"] >= 0.5:
            raise SlaveError("the compressor stands although it was told to run. Find out what has tripped it")
        if time - self._sound_at > _LOST_FOR:
            raise SlaveError("a sensor is lost, frozen or out of range. Check the sensors, their units and the fluid")
        return {"faulty_for": time - self._sound_at}


def guarded(protection: str, tripped: str | None) -> dict[str, Any]:
    """Return the keys that add a `Guard` to a scenario. `tripped` names that signal, if there is one."""
    connect = {"guard.state": f"{protection}.state", "guard.tripped": tripped or "never"}
    slaves = {"guard": {"type": f"{Guard.__module__}:Guard"}}
    return {"slaves": slaves, "connect": connect} | ({} if tripped else {"inputs": {"never": 0}})


class FieldLoop:
    """The slaves of a scenario that extends rigs/field.yaml."""

    def __init__(self, document: Document) -> None:
        self.plan = plan = Plan(document, interactive=True)
        self.controller, self.learner, self.protection, self.speed, self.superheat = (
            only_of_type(plan, kind) for kind in ("self_tuning", "feed_forward", "protection", "speed", "superheat")
        )
        self.connect = plan.scenario.connect
        self.command = self.connect.get(f"{self.speed}.wanted")
        """The scenario's input that sets the compressor, if there is one."""
        self.speeds = tuple(self.slave(self.speed)[name] for name in ("slowest", "nominal_speed", "fastest"))
        slowest, _, fastest = self.speeds
        if slowest > fastest or slowest == 0:
            raise document.error(("slaves", self.speed), "`slowest` has to be above 0, and at most `fastest`.")
        self.has_range = self.command in plan.scenario.inputs and slowest <= fastest
        self.tours = self.has_range and slowest < fastest

    def slave(self, name: str) -> KernelSlave:
        slave = self.plan.wiring.slaves[name]
        assert isinstance(slave, KernelSlave)
        return slave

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
            f"and now and then closes it by up to 8 % of its opening. {compressor}"
        )

    def _speed_signal(self) -> dict[str, Any]:
        slowest, nominal, fastest = self.speeds
        if not self.has_range:
            unit = self.plan.wiring.find(str(self.command)).port.unit
            first = self.plan.phases[0].signals[list(self.plan.scenario.inputs).index(str(self.command))][0]
            return {"table": [[0, float(np.max(first(np.arange(0, _HELD, 10.0))))]], "unit": str(unit or 1)}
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
        phases += [
            {"name": "tour", "duration": lengths[1], "parameters": as_ever | {f"{self.controller}.sure": 1}}
        ] * self.tours
        shown = [f"{self.protection}.u_E", f"{self.speed}.u_C", f"{self.controller}.dT_SH", f"{self.controller}.k_p"]
        shown += [f"{self.controller}.dT_d"]
        shown += [name for name in ("fan", "defrost") if name in self.plan.scenario.inputs]
        return (
            document.overridden(dict.fromkeys(("phases", "metrics", "plot", "variants", "record")))
            .overridden({"inputs": inputs, f"slaves.{self.controller}.parameters": _EAGER})
            .overridden(guarded(self.protection, f"{self.speed}.tripped"))
            .overridden({"phases": phases})
            .overridden(
                {"record": {"every": clock.time(max(round(0.5 / clock.step), 1)), "signals": [*shown, *self.sensors()]}}
            )
        )

    def refuse_if_unlearned(self, result: Result) -> None:
        """Raise RunError, with the cause, if the experiment has identified nothing."""
        frame = result.frame
        if result.summary["learned"][self.controller]["episodes"] > self.slave(self.controller)["episodes"]:
            return
        running = frame[frame[f"{self.speed}.u_C"] > 0.02 * self.speeds[1]]
        superheat, opening = running[f"{self.controller}.dT_SH"].median(), running[f"{self.protection}.u_E"].median()
        if len(running) < 0.1 * len(frame):
            raise RunError("The compressor hardly ran, so nothing was learned. Calibrate while the machine has a load.")
        # A valve with a dead band swallows the probes, and yet holds the superheat.
        errors = (running[f"{self.controller}.dT_SH"] - running[f"{self.controller}.dT_d"]).abs()
        openings = running[f"{self.protection}.u_E"]
        if errors.median() < 2 and 0.02 < openings.quantile(0.05) < openings.quantile(0.95) < 0.98:
            logging.getLogger("cosim").warning(
                "Note: the superheat did not answer the small probes, so the gains stay cautious. "
                "The valve may have a dead band."
            )
            return
        raise RunError(
            f"The superheat showed no clear answer to the valve. It was about {superheat:.1f} K, with the valve at "
            f"{opening:.0%}. Check the valve's port, its range and its direction, the sensors and the fluid."
        )


def within(signal: Any, unit: units.Unit | None, slowest: float, fastest: float) -> Any:
    """Return a scenario's speed signal, with each of its levels kept between two speeds in Hz. A stop stays a stop."""
    if isinstance(signal, list):
        return [within(level, unit, slowest, fastest) for level in signal]
    if isinstance(signal, dict):
        own = units.unit(signal["unit"]) if "unit" in signal else unit
        kept = {
            key: within(signal[key], own, slowest, fastest)
            for key in ("constant", "steps", "ramp", "prbs", "from", "to", "low", "high")
            if key in signal
        }
        if "table" in signal:
            kept["table"] = [[time, within(level, own, slowest, fastest)] for time, level in signal["table"]]
        return signal | kept
    number, given = units.split(signal)
    speed = units.convert(number, given or unit, units.unit("Hz"))
    return signal if speed <= 0 or slowest <= speed <= fastest else f"{min(max(speed, slowest), fastest):.5g} Hz"


def narrowed(plan: Plan, name: str | None, slowest: float, fastest: float) -> dict[str, Any]:
    """Return the scenario's `inputs` and `phases` with the speed `name` in its range, as far as that changes them."""
    data = plan.document.data
    if name not in plan.scenario.inputs or not slowest <= fastest:
        return {}
    unit = plan.wiring.find(str(name)).port.unit

    def limited(part: dict[str, Any]) -> dict[str, Any]:
        inputs = part.get("inputs", {})
        return (
            part | {"inputs": inputs | {name: within(inputs[name], unit, slowest, fastest)}} if name in inputs else part
        )

    speed, phases = limited(data)["inputs"][name], [limited(phase) for phase in data.get("phases", [])]
    changed: dict[str, Any] = {"inputs": {name: speed}} if speed != data["inputs"][name] else {}
    return changed | ({"phases": phases} if phases != data.get("phases", []) else {})


def _pi_variant(loop: FieldLoop, known: Mapping[str, float], opening: float) -> dict[str, Any]:
    """A plain PI with a feed-forward from the speed takes the valve. Its gains follow Skogestad's rule."""
    delay = known["delay"] + loop.slave(loop.controller)["sensor_lag"] / 2
    gains = {
        "k_p": round(opening / (2 * known["rate"] * delay), 5),
        "T_i": round(min(known["response_time"] + delay, 8 * delay), 1),
    }
    gains |= {
        "opening": round(opening, 4),
        "slope": round(0.4 * opening, 4),
        "nominal_speed": loop.speeds[1],
        "filter": 1.5,
    }
    taken = ("T_out", "T_evap", "applied", "overruled", "too_wet")
    connect: dict[str, Any] = {f"pi.{port}": loop.connect[f"{loop.controller}.{port}"] for port in taken}
    connect |= {"pi.dT_d": loop.connect[f"{loop.controller}.dT_d"], "pi.u_C": f"{loop.speed}.u_C"}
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

    @classmethod
    def of(cls, loop: FieldLoop, result: Result) -> "HeadStart":
        frame = result.frame
        opening = usual_opening(loop, frame[f"{loop.speed}.u_C"], frame[f"{loop.protection}.u_E"])
        return cls(result.summary, result.maps[loop.learner], opening)

    def scenario_text(self, loop: FieldLoop, extends: str, map_file: str, changes: Mapping[str, Any]) -> str:
        """Return the calibrated scenario. `changes` holds further keys for its slaves."""
        slaves = learned_slaves(self.summary, {loop.learner: map_file})
        slaves = {name: slaves[name] for name in (loop.controller, loop.learner)}
        if (known := slaves[loop.controller]["parameters"])["doubt"] > loop.slave(loop.controller)["sure"]:
            slaves[loop.controller]["parameters"] = known | {
                "probes": 0
            }  # it is still unsure, so it probes on in service
        for name, slave in slaves.items():
            rounded = {key: float(f"{x:.5g}") if isinstance(x, float) else x for key, x in slave["parameters"].items()}
            slave["parameters"] = rounded | changes.get(name, {}).get("parameters", {})
        data = {"version": 1, "extends": extends, "slaves": dict(changes) | slaves}
        data |= narrowed(loop.plan, loop.command, loop.speeds[0], loop.speeds[2])
        data["variants"] = {"pi": _pi_variant(loop, slaves[loop.controller]["parameters"], self.opening)}
        return (
            f"# What calibration has learned; the controller goes on from here. Keep {map_file} beside this file.\n"
            "# `cosim compare` shows on a simulated plant what that is worth, beside a plain PI.\n"
        ) + dump(data)


def draw(path: Path, loop: FieldLoop, result: Result) -> None:
    """Draw the experiment."""
    panels = {
        "superheat [K]": (f"{loop.controller}.dT_SH", 1),
        "valve opening [%]": (f"{loop.protection}.u_E", 100),
        "speed [Hz]": (f"{loop.speed}.u_C", 1),
        "gain [%/K]": (f"{loop.controller}.k_p", 100),
    }
    figure = new_figure(10, 8.5)
    axes = figure.subplots(len(panels), sharex=True, height_ratios=[3, 2, 1.5, 1.5])
    for ax, (label, (name, factor)) in zip(axes, panels.items(), strict=True):
        ax.plot(result.frame["time"] / 60, factor * result.frame[name], linewidth=0.8)
        ax.set_ylabel(label)
        ax.margins(x=0)
        ax.grid(alpha=0.25)
    axes[0].set_title("Calibration: small moves of the valve show the machine's answer, and the gain follows")
    axes[-1].set_xlabel("time [min]")
    save(figure, path)
