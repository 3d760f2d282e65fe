"""Gets the signals that calibration needs, from the experiment on the plant or from a log."""

from pathlib import Path
from typing import Any

import numpy as np

from cosim import units
from cosim.api.arguments import Progress
from cosim.errors import InputError
from cosim.master.options import Options
from cosim.master.planning.plan import Plan
from cosim.refrigeration.commissioning.experiment import guarded, run_experiment, wiring_only
from cosim.refrigeration.commissioning.map_pid.experiment import EXCITING, LONGEST, Experiment
from cosim.refrigeration.commissioning.map_pid.identify import Signals
from cosim.refrigeration.fluids.table import at
from cosim.refrigeration.replay.rewiring import Log, MissingColumn, Rewiring, only_of_type
from cosim.results.result import Result
from cosim.scenario.document import Document
from cosim.studies.pool import Pool, raise_if_failed

_UNITS = {"u_E": "1", "u_C": "Hz", "source": "K", "T_evap": "K", "T_out": "K"}
_USUAL_DEW_POINT = 263.0
_IN_MEMORY = Options(plots=False)


class Loop:
    """The slaves of a scenario that extends rigs/superheat.yaml, and what they are told about the rig."""

    def __init__(self, document: Document) -> None:
        self.plan = plan = Plan(document, interactive=True)
        self.controller, self.learner, self.protection, self.superheat = (
            only_of_type(plan, kind) for kind in ("map_pid", "rgpm_map", "protection", "superheat")
        )
        self.connect, self.slave = plan.scenario.connect, plan.kernel
        low, high = self.slave(self.learner).model.ranges[0]  # type: ignore[attr-defined]
        self.speeds = (float(low), self.slave(self.controller)["nominal_speed"], float(high))
        if not 0 < low <= self.speeds[1] <= high:
            raise document.error(("slaves", self.learner), "the range of speeds has to hold the nominal one. Widen it.")
        self.source = self.connect.get(f"{self.learner}.T_U")
        driven = [target for target, source in self.connect.items() if source == f"{self.protection}.u_E"]
        self.valves = [name for name in driven if name.partition(".")[0] not in (self.controller, self.learner)]
        if not self.valves:
            raise document.error(("connect",), f"no plant's input is fed by {self.protection}.u_E. Connect the valve.")
        self.plant = self.valves[0].partition(".")[0]

    def intent(self) -> str:
        """Say what the experiment will move, how far and for how long."""
        return (
            f"For up to {LONGEST / 60:.0f} minutes, calibration moves the valve by up to 15 % of its opening, and runs "
            f"the compressor between {self.speeds[0]:.4g} and {self.speeds[2]:.4g} Hz."
        )

    def setpoint(self, T_evap: float | None = None) -> float:
        """Return the scenario's first set-point in K. One in kJ/kg is converted by the vapour's heat capacity."""
        if "y2_d" not in self.plan.scenario.inputs:
            raise self.plan.document.error(("inputs",), "there is no input y2_d. Extend rigs/superheat.yaml.")
        value = float(self.plan.input_at("y2_d")[0])
        unit = self.plan.wiring.find("y2_d").port.unit or units.unit("kJ/kg")
        if unit.matches("K"):
            return value * unit.factor
        fluid = self.slave(self.superheat).block["fluid"]
        return value * unit.factor / float(at(fluid, "cp_v", T_evap or _USUAL_DEW_POINT))


def _signals(result: Result, names: dict[str, str | None], loop: Loop, rows: Any = slice(None)) -> Signals:
    own = {name: unit for slave in loop.plan.wiring.slaves.values() for name, unit in slave.own_units().items()}

    def column(role: str) -> Any:
        if names[role] is None:
            return np.full(len(result.frame), np.nan)[rows]
        unit = result.summary["units"][names[role]]
        values = result.frame[names[role]].to_numpy()[rows]
        return units.convert(values, units.unit(unit, own) if unit else None, units.unit(_UNITS[role]))

    return Signals(loop.plan.clock.step, *map(column, _UNITS))


def _roles(loop: Loop) -> dict[str, str | None]:
    names = {"u_E": f"{loop.protection}.u_E", "u_C": "experiment.u_C", "source": loop.source}
    return names | {"T_evap": f"{loop.superheat}.T_evap", "T_out": f"{loop.superheat}.T_suction"}


def _sensors(loop: Loop) -> list[str]:
    return [source for source in dict.fromkeys(loop.connect.values()) if source.startswith(f"{loop.plant}.")]


def experiment(loop: Loop) -> Document:
    """Return the scenario in which the experiment takes the controller's place, behind the protections."""
    plan, protection = loop.plan, loop.slave(loop.protection)
    speed = loop.connect[f"{loop.controller}.u_C"]
    driven = [port for port, source in loop.connect.items() if source == speed and port.startswith(f"{loop.plant}.")]
    if not driven:
        raise InputError("the experiment has to set the compressor's speed. Connect it, or calibrate from a --log.")
    parameters = {"opening": loop.slave(loop.controller)["opening"], "speeds": list(loop.speeds)}
    parameters |= {"setpoint": loop.setpoint(), "openings": [protection["least_opening"], protection["most_opening"]]}
    slaves: dict[str, Any] = dict.fromkeys((loop.controller, loop.learner))
    slaves["experiment"] = {"type": f"{Experiment.__module__}:Experiment", "parameters": parameters}
    connect = {f"{loop.protection}.{port}": "experiment.u_E" for port in ("wanted", "usual")}
    connect |= dict.fromkeys([*driven, f"{loop.protection}.u_C"], "experiment.u_C")
    connect["experiment.dT_SH"] = f"{loop.superheat}.dT_SH"
    record = {"signals": [*filter(None, _roles(loop).values()), *_sensors(loop), "experiment.stage"]}
    duration = plan.clock.time(int(LONGEST / plan.clock.step))
    changes = {"slaves": slaves, "connect": connect, "duration": duration, "record": record}
    return guarded(wiring_only(plan.document), loop.protection).overridden(changes)


def from_plant(loop: Loop, log: Path, progress: Progress) -> tuple[Signals, float]:
    """Run the experiment, and also return its seconds. What the sensors showed is kept in `log`, even if it fails."""
    names = _roles(loop)
    labels = {str(names[role]): role for role in ("u_E", "u_C")} | {name: name for name in _sensors(loop)}
    result = run_experiment(experiment(loop), labels, log, progress, "experiment.stage")
    fitted = result.frame["experiment.stage"].to_numpy() == EXCITING
    return _signals(result, names, loop, fitted), result.summary["steps"] * loop.plan.clock.step


def from_log(loop: Loop, log: Log) -> tuple[Signals, Rewiring]:
    wired = Rewiring(loop.plan, log)
    wired.keep(loop.controller, ["T_out", "T_evap", "u_C"])["dT_d"] = 7
    wired.feed(f"{loop.controller}.applied", loop.valves[0])
    names: dict[str, str | None] = {"u_E": f"{loop.controller}.applied", "source": None}
    names |= {port: f"{loop.controller}.{port}" for port in ("u_C", "T_evap", "T_out")}
    names["source"] = loop.source and wired.logged(loop.source, f"{loop.learner}.T_U")
    if loop.source and not names["source"]:
        raise MissingColumn(f"{log.path}: has no column for {loop.source}. Name it with --column T_U=COLUMN.")
    with Pool(1) as pool:
        (result,) = pool.results([wired.document(record={"signals": [*filter(None, names.values())]})], _IN_MEMORY)
    return _signals(raise_if_failed(result), names, loop), wired
