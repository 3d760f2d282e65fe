"""One record: a scenario, its measured samples, and how a simulation is read at their times."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cosim import units
from cosim.errors import SettingError, suggest
from cosim.master.options import Sampling
from cosim.master.planning.plan import Plan
from cosim.scenario.document import Document
from cosim.scenario.kinds import declared_unit
from cosim.scenario.signals import Points
from cosim.studies.fit.noise import Series
from cosim.units import Unit
from rgpm.support.native import Floats

_UNUSED = ("variants", "metrics", "require", "plot", "tuning", "draws", "verify", "record")
_ON_A_STEP = 1e-6


class Run:
    """`extra` names further signals to read. Samples from `until` on are left out.

    Attributes:
        series: The measurements, each in the unit of the signal that it is matched with.
        outside: How many samples lie after the run's end.
    """

    def __init__(self, name: str, document: Document, extra: tuple[str, ...] = (), until: float = np.inf) -> None:
        self.name, self.whole, self.outside = name, document, 0
        self.plan = plan = Plan(document)
        assert plan.scenario.fit is not None
        self.match, self.units, self.series = plan.scenario.fit.match, dict[str, Unit | None](), list[Series]()
        for signal, measured in self.match.items():
            with document.at("fit", "match", signal):
                self.series.append(self._measured(signal, measured, until))
        self._signals = [*dict.fromkeys(plan.wiring.find(name).name for name in (*self.match, *extra))]
        self._columns = [self._signals.index(plan.wiring.find(name).name) for name in (*self.match, *extra)]
        places = [each.times / plan.clock.step - plan.clock.origin for each in self.series]
        self._shares = [np.maximum(place - np.floor(place + _ON_A_STEP), 0) for place in places]
        around = [
            np.clip(
                np.floor(place + _ON_A_STEP).astype(int) + np.outer([0, 1, -1, 2], share > _ON_A_STEP), 0, plan.steps
            )
            for place, share in zip(places, self._shares, strict=True)
        ]
        self._cycles = np.unique(np.hstack([*around, np.zeros((4, 1), int)]))
        self._rows = [self._cycles.searchsorted(cycles) for cycles in around]
        data = {key: value for key, value in document.data.items() if key not in _UNUSED}
        data |= {"record": {"signals": self._signals}, "fit": {"match": self.match}}
        self._document = replace(document, data=data, origins={k: o for k, o in document.origins.items() if len(k) < 4})

    def _measured(self, signal: str, measured: str, until: float) -> Series:
        plan, inputs = self.plan, self.plan.scenario.inputs
        end = plan.wiring.find(signal)
        if end.owner is None:
            raise SettingError(f"is an input. The simulated signal comes first, as in `{measured}: {signal}`.")
        if measured not in inputs:
            raise SettingError(f"the scenario has no input '{measured}'. {suggest(measured, inputs)}")
        source, times, values = plan.wiring.find(measured).port, [], []
        self.units[signal] = end.port.unit or source.unit
        plan.columns.check_degrees(("fit", "match", signal), signal, source.unit)
        for phase in plan.phases:
            points, origin = phase.signals[source.slot]
            if isinstance(points, Points):
                cycles, known = points.times / plan.clock.step + origin, np.isfinite(points.values)
                stop = phase.stop + (_ON_A_STEP if phase is plan.phases[-1] else -_ON_A_STEP)
                inside = known & (cycles >= phase.first - _ON_A_STEP) & (cycles < stop)
                times.append(points.times[inside] + plan.clock.at(origin))
                values.append(points.values[inside])
                self.outside += (
                    int(np.sum(known & (cycles > plan.steps + _ON_A_STEP))) if phase is plan.phases[-1] else 0
                )
        if not times:
            raise SettingError(f"'{measured}' holds no samples in '{self.name}'. Give it a `csv` or a `table`.")
        at, found = np.concatenate(times), units.convert(np.concatenate(values), source.unit, end.port.unit)
        return Series(self.name, signal, at[at < until], found[at < until])

    def unmeasured(self) -> Iterator[str]:
        """Tell of each file that begins to drive the model only after the run has begun."""
        plan = self.plan
        for name in sorted(plan.scenario.inputs.keys() & {*plan.scenario.connect.values()}):
            points = plan.phases[0].signals[plan.wiring.find(name).port.slot][0]
            is_file = plan.scenario.inputs[name].csv
            if is_file and isinstance(points, Points) and points.times[0] > 1.5 * np.diff(points.times[:2]).sum() > 0:
                yield (
                    f"In '{self.name}', the input '{name}' begins {points.times[0]:g} s after the run, and is only "
                    "assumed until then. A file's times count from the run's start. Give it and the measurements "
                    "`rebase: yes`."
                )

    def parameter(self, key: str) -> tuple[float, Unit | None]:
        """Return the value and the unit of slave.parameter, or of a constant input."""
        slave, dot, name = key.partition(".")
        slaves, inputs = self.plan.wiring.slaves, self.plan.scenario.inputs
        if dot and slave not in slaves:
            raise SettingError(f"there is no slave '{slave}'. {suggest(slave, slaves)}")
        if dot:
            return slaves[slave].parameter(name)
        if key not in inputs or inputs[key].constant is None:
            raise SettingError(f"is no constant input. Name a parameter with its slave, as in {min(slaves)}.{key}.")
        return float(self.plan.wiring.signal(key, inputs[key], 1)(np.zeros(1))), self.plan.wiring.find(key).port.unit

    def changes(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the part of a scenario that gives such keys these values."""
        found: dict[str, Any] = {}
        for key, value in values.items():
            slave, dot, name = key.partition(".")
            if dot:
                found.setdefault("slaves", {}).setdefault(slave, {"parameters": {}})["parameters"][name] = value
            else:
                unit = declared_unit(self.plan.scenario.inputs[key].model_dump(by_alias=True))
                found.setdefault("inputs", {})[key] = {"constant": value, "unit": unit} if unit else value
        return found

    def document(self, values: Mapping[str, Any]) -> Document:
        """Return the scenario with these values, where None removes a parameter. All else is shared with it."""
        data, changes = self._document.data, self.changes(values)
        slaves = dict(data["slaves"])
        for name, slave in changes.get("slaves", {}).items():
            kept = {key: x for key, x in slaves[name].get("parameters", {}).items() if key not in slave["parameters"]}
            given = {key: x for key, x in slave["parameters"].items() if x is not None}
            slaves[name] = slaves[name] | {"parameters": kept | given}
        inputs = data["inputs"] | changes.get("inputs", {})
        return replace(self._document, data=data | {"slaves": slaves, "inputs": inputs})

    def job(self, values: Mapping[str, Any], maps: Mapping[str, Floats]) -> tuple[Document, Sampling]:
        """An FMU's parameters travel beside the scenario, unless a phase or a fault has been planned from them."""
        beside, within = dict[str, dict[str, float]](), {}
        for key, value in values.items():
            slave, dot, name = key.partition(".")
            if dot and self.plan.scenario.slaves[slave].fmu and not self.plan.changes:
                beside.setdefault(slave, {})[name] = value
            else:
                within[key] = value
        return self.document(within), Sampling(f"{self.name} {sorted(values)}", self._cycles, beside, maps)

    def is_whole(self, rows: Floats | None) -> bool:
        return rows is not None and len(rows) == len(self._cycles)

    def simulated(self, rows: Floats) -> list[Floats]:
        """Return each matched signal at the times of its samples.

        Between two steps it follows a parabola, with the lesser of the bends at those steps. So a kink does not spread.
        """
        found = []
        for column, indices, share in zip(self._columns, self._rows, self._shares, strict=False):
            left, right, before, after = rows[indices, column]
            early, late = before - 2 * left + right, left - 2 * right + after
            bend = np.clip(early, np.minimum(late, 0), np.maximum(late, 0))
            found.append(left + share * (right - left - (1 - share) / 2 * bend))
        return found

    def extra(self, rows: Floats) -> Floats:
        return rows[:, self._columns[len(self.match) :]]

    def objection(self, rows: Floats) -> str:
        """Return the error if a signal that is matched with degrees turns out to be a difference."""
        captured = np.zeros((len(rows), len(self.plan.columns) + len(self._signals)))
        captured[:, [self.plan.columns.add(name) for name in self._signals]] = rows
        return self.plan.columns.objection(captured)
