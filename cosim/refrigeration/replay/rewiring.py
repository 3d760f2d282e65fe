"""Rewires a scenario so that a rig's log takes the place of its plant."""

import copy
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cosim import units
from cosim.errors import InputError, RunError, SettingError, suggest
from cosim.master.planning.plan import Plan
from cosim.refrigeration import LOG_MODEL
from cosim.registry import DEVICES
from cosim.results.formats import ROWS
from cosim.results.result import load_result
from cosim.scenario.document import Document
from cosim.scenario.signals import seconds_of
from rgpm.support.tables import Column, read_table

PLANT_TYPES = (None, LOG_MODEL, *DEVICES)
"""An FMU has no type."""
_CONVERTERS = ("superheat", "setpoint", "speed")
_SHORTEST_PAUSE, LONGEST_PERIOD = 5.0, 66.0


class MissingColumn(InputError):
    pass


@dataclass(frozen=True)
class Log:
    """`columns` maps a signal to its column, which may be followed by a unit in brackets; `time` names the times."""

    path: Path
    columns: Mapping[str, str]
    gaps: bool = False
    sheet: str | None = None

    @cached_property
    def summary(self) -> dict[str, Any]:
        """That of the run which wrote this log, if one of ours did."""
        with suppress(InputError):
            return load_result(self.path.parent).summary if self.path.name.startswith(Path(ROWS).stem) else {}
        return {}


def only_of_type(plan: Plan, *types: str) -> str:
    names = [name for name, spec in plan.scenario.slaves.items() if spec.type in types]
    if not names:
        raise plan.document.error(
            ("slaves",), f"this needs a slave of type {' or '.join(types)}. Extend a shipped rig."
        )
    return names[0]


def valve_of(plan: Plan, controller: str) -> str:
    """Return the name of the plant's valve input."""
    guards = [name for name, spec in plan.scenario.slaves.items() if spec.type in ("protection", "stepper")]
    sources = [f"{name}.u_E" for name in (controller, *guards)]
    driven = [target for target, source in plan.scenario.connect.items() if source in sources]
    valves = [target for target in driven if plan.scenario.slaves[target.partition(".")[0]].type in PLANT_TYPES]
    if not valves:
        raise plan.document.error(("connect",), f"no FMU's input is connected to {controller}.u_E. Connect the valve.")
    return valves[0]


class Rewiring:
    """Builds a scenario out of the slaves that are kept. Whatever fed them comes from the log, if it has the signal.

    Sensor slaves are passed by, since a log has its own noise, and converters are kept where they are needed.
    """

    def __init__(self, plan: Plan, log: Log) -> None:
        self._plan, self._log = plan, log
        self._table = read_table(log.path, log.sheet)
        times = seconds_of(self._table, log.columns.get("time"))
        steps = math.floor((times[-1] - times[0]) / plan.clock.step + 1e-6)
        if steps < 1:
            raise InputError(f"{log.path}: covers less than one step of {plan.clock.step:g} s. Give a longer log.")
        self.period = float(np.median(np.diff(times)))
        """Seconds between the log's rows."""
        if self.period > LONGEST_PERIOD:
            raise RunError(
                f"{log.path}: its samples are {self.period:.0f} s apart, so they show no response: "
                "an evaporator answers its valve within seconds. Log at least every 10 s."
            )
        self._longest_pause = max(10 * self.period, _SHORTEST_PAUSE)
        self.interpolate = "hold"
        self._unused = set(log.columns) - {"time"}
        self._asked: set[str] = set()
        self.computed: set[str] = set()
        """Outputs of kept slaves that are computed anew, even if the log has them."""
        self.mapping: dict[str, str] = {}
        """For people: where each signal comes from."""
        self.data: dict[str, Any] = {"step": plan.scenario.step, "duration": plan.clock.time(steps)}
        self.data |= {"slaves": {}, "inputs": {}, "connect": {}}

    def sources(self, slave: str) -> dict[str, str]:
        prefix, connect = f"{slave}.", self._plan.scenario.connect
        return {key.removeprefix(prefix): source for key, source in connect.items() if key.startswith(prefix)}

    def keep(self, slave: str, ports: Sequence[str] | None = None) -> dict[str, Any]:
        """Keep a slave, feed its connected inputs (or only `ports`), and return its parameters."""
        if slave not in self.data["slaves"]:
            spec = self._plan.document.data["slaves"][slave]
            self.data["slaves"][slave] = spec | {"parameters": dict(spec.get("parameters", {}))}
            for port, source in self.sources(slave).items():
                if ports is None or port in ports:
                    self.feed(f"{slave}.{port}", source)
        return self.data["slaves"][slave]["parameters"]

    def feed(self, target: str, source: str) -> None:
        """Connect `target` to what stands for `source` now."""
        owner, _, port = source.partition(".")
        spec = self._plan.scenario.slaves.get(owner) if port else None
        if source in self.computed:
            found = source
        elif not (found := self.logged(source, target)):
            if spec and spec.type == "sensor":
                return self.feed(target, self.sources(owner)["u"])
            if spec and spec.type in _CONVERTERS:
                self.keep(owner, self._needed_by(owner, port))
            elif source == "learn":
                self.data["inputs"][source], self.mapping[source] = 1, "not in the log: always on"
            elif source == "y2_d":
                self.data["inputs"][source] = self._plan.document.data["inputs"][source]
                self.mapping[source] = "not in the log: the scenario's value"
            else:
                raise self._missing(source)
            found = source
        self.data["connect"][target] = found
        return None

    def moves(self, name: str) -> bool:
        """Tell whether the column that the input `name` reads ever changes."""
        spec = self.data["inputs"][name]
        values = self._table.numbers([self._table.column(spec["column"])], allow_missing=True)
        return bool(np.nanmax(values, initial=-np.inf) > np.nanmin(values, initial=np.inf))

    def absent(self, controller: str, ports: Sequence[str]) -> list[str]:
        """Return those of the controller's inputs that the log lacks and that have a constant to fall back on."""
        lacking = []
        for port in (port for port in ports if port in ("p_cond", "h_in", "T_U")):
            before = copy.deepcopy(self.data)
            try:
                self.feed(f"{controller}.{port}", self.sources(controller)[port])
            except MissingColumn:
                self.data = before
                self.mapping[f"{controller}.{port}"] = "not in the log: the controller's constant"
                lacking.append(port)
        return lacking

    def _needed_by(self, converter: str, port: str) -> list[str]:
        """No protection acts in a replay, so none caps the set-point."""
        unit = self._plan.wiring.slaves[converter].signal("value").unit if port == "y2_d" else None
        needed = [own for own in self.sources(converter) if own != "ceiling"]
        return ["value"] if unit and not unit.matches("K") else needed

    def _missing(self, signal: str) -> InputError:
        short = signal.rpartition(".")[2]
        near = suggest(short, (column.name for column in self._table.columns))
        return MissingColumn(
            f"{self._log.path}: has no column for {signal}. {near} Name it with --column {short}=COLUMN."
        )

    def logged(self, signal: str, target: str | None = None) -> str:
        """Return the name of an input that reads `signal` from the log, or "" if the log does not have it."""
        owner, _, port = signal.rpartition(".")
        own = self._plan.wiring.find(signal).port.unit
        names = {signal: own}
        spec = self._plan.scenario.slaves.get(owner)
        if spec and spec.type not in ("sensor", "speed"):
            names |= dict.fromkeys((port, spec.names.get(port, port)), own)
        for fed in (key for key, source in self._plan.scenario.connect.items() if source == signal and not owner):
            slave, _, fed_port = fed.partition(".")  # a bench logs the speed under the FMU's name
            if theirs := (taker := self._plan.scenario.slaves[slave]).names.get(fed_port):
                text = taker.units.get(fed_port)
                names.setdefault(theirs, units.unit(text) if text else self._plan.wiring.find(fed).port.unit)
        if target and target.endswith(".y2"):
            names["y2"] = units.unit("kJ/kg")
        self._asked |= names.keys()
        for name in sorted(names, key=lambda name: name not in self._log.columns):
            if found := self._column(name):
                column, given = found
                stated = spec.units.get(port, "") if spec and spec.type == LOG_MODEL else ""
                stated = self._log.summary.get("units", {}).get(column.name, stated)
                return self._add_input(signal, column, given or stated, names[name], target)
        return ""

    def _column(self, name: str) -> tuple[Column, str] | None:
        if name not in self._log.columns:
            return (self._table.column(name), "") if self._table.matching(name) else None
        self._unused.discard(name)
        given = self._log.columns[name].strip()
        header, bracket, unit = given.removesuffix("]").rpartition("[")
        if self._table.matching(given) or not bracket:
            return self._table.column(given), ""
        return self._table.column(header.strip()), unit

    def _add_input(
        self, signal: str, column: Column, given: str, assumed: units.Unit | None, target: str | None
    ) -> str:
        name, unit = signal.replace(".", "_"), given or column.unit or str(assumed or "")
        measured = target is not None and self._plan.wiring.find(target).port.may_drop_out
        if signal == "y2_d" and unit == "K" and not (assumed and assumed.matches("K")):
            raise InputError(f"{self._log.path}: the set-point is in kelvin. Add --set 'inputs.y2_d=8 K' to say so.")
        try:
            units.conversion(units.unit(unit) if unit else None, assumed)
        except SettingError as error:
            raise InputError(f"{self._log.path}, column '{column.name}': {error}") from None
        spec: dict[str, Any] = {"csv": str(self._log.path.absolute()), "rebase": True}
        spec["column"] = f"{column.header} [{unit}]" if unit != column.unit else column.header
        spec["interpolate"] = self.interpolate if measured else "hold"
        optional = {"sheet": self._log.sheet, "unit": unit, "time": self._log.columns.get("time")}
        spec |= {key: value for key, value in optional.items() if value}
        spec |= {"gaps": self._log.gaps, "max_gap": self._longest_pause} if measured else {}
        self.data["inputs"].setdefault(name, spec)
        self.mapping[signal] = f"column '{column.name}'"
        if unit not in ("", "1"):
            self.mapping[signal] += f" in {unit}" if column.unit or given else f" in {unit} (assumed)"
        return name

    def document(self, **more: Any) -> Document:
        for name in self._unused:
            raise InputError(f"--column {name}: no such signal is needed. {suggest(name, sorted(self._asked))}")
        original = self._plan.document
        origins = {key: origin for key, origin in original.origins.items() if key[:1] in ((), ("slaves",))}
        return Document(self._log.path.stem, self.data | more, origins)
