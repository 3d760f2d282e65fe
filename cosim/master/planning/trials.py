"""Finds who receives each fault, and what a run has to show for that fault to count as tried."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from cosim.master.planning.bypass import Paths
from cosim.master.planning.columns import Columns
from cosim.master.planning.faults import PREFIX, Window
from cosim.master.planning.graph import Graph
from cosim.results.requirements import Requirement
from cosim.results.trials import Reader, Trial
from cosim.slaves.kernel import KernelSlave

_HIDING = ("stuck", "dropout", "set")
"""While these act, the value does not depend on the faults before them."""


class _Way(NamedTuple):
    """Leads a false value to a slave that takes it. Ways to slaves that are alike count as one."""

    acts: bool
    """That slave is not bypassed."""
    is_judged: bool
    """It feeds a requirement."""
    every: int
    lag: int
    passed: int = 0
    """Has a bit for each hiding fault on the way, by its number."""


class Trials:
    def __init__(
        self, columns: Columns, windows: dict[str, Window], requirements: list[Requirement], paths: Paths
    ) -> None:
        self._wiring, self._windows, self._requirements, self._paths = columns.wiring, windows, requirements, paths
        self._judged = {columns[column].owner for r in requirements for column in r.metric.columns()}
        self._judged_until = max((requirement.due for requirement in requirements), default=math.inf)
        hiding = {name: window for name, window in windows.items() if window.spec.kind in _HIDING}
        self._hiding, self._numbers = [*hiding.values()], {name: i for i, name in enumerate(hiding)}
        self._spans = np.array([(window.first, window.stop) for window in self._hiding]).reshape(-1, 2)
        self._ways = self._find_ways() if windows else {}

    def of_run(self, steps: int) -> list[Trial]:
        return [self._trial(name, steps) for name in self._wiring.scenario.faults]

    def _find_ways(self) -> dict[str, set[_Way]]:
        """Return the ways from each slave, going backwards from those that take a value.

        A fault only hands a value on. So does a block without memory, unless it is judged.
        """
        wiring, feeding = self._wiring, self._paths.upstream(self._judged)
        feeders = {c.target.name: c.source.owner for c in wiring.connections}  # an input can be read in turn
        graph = Graph(
            (source, str(c.target.owner))
            for c in wiring.connections
            for source in filter(None, (c.source.owner, feeders.get(c.source.name)))
        )
        handing_on, waiting = set(), []
        for name, slave in wiring.slaves.items():
            is_block = isinstance(slave, KernelSlave) and slave.algebraic and wiring.every[name] == 1
            is_unjudged = bool(self._judged) and name not in self._judged
            if name.startswith(PREFIX) or (is_block and is_unjudged and graph.targets[name]):
                handing_on.add(name)
            else:
                acts, every = name not in self._paths.bypassed or name in self._judged, wiring.every[name]
                waiting.append((name, _Way(acts, name in feeding, every, 0 if slave.algebraic else every)))
        bits = {PREFIX + name: 1 << number for name, number in self._numbers.items()}
        found: dict[str, set[_Way]] = defaultdict(set)
        while waiting:
            name, way = waiting.pop()
            if way not in found[name]:
                found[name].add(way)
                way = way._replace(passed=way.passed | bits.get(name, 0))
                waiting += [(source, way) for source in graph.sources[name] if source in handing_on]
        return found

    def _readers(self, name: str) -> list[Reader]:
        """A `set` is also hidden by later ones of its parameter, and by other kinds of fault on that."""
        window, at = self._windows[name], self._windows[name].spec.at.strip()
        overlaps = (self._spans[:, 0] < window.stop) & (self._spans[:, 1] > window.first)
        meanwhile = {i: self._hiding[i] for i in np.flatnonzero(overlaps).tolist()}
        start, rivals = PREFIX + name, set()
        if window.spec.kind == "set":
            start, same = at.partition(".")[0], (i for i, other in meanwhile.items() if other.spec.at.strip() == at)
            rivals = {i for i in same if i > self._numbers[name] or meanwhile[i].spec.kind != "set"}
        acting = [way for way in self._ways[start] if way.acts]
        return [
            Reader(
                way.every,
                tuple((w.first, w.stop) for i, w in meanwhile.items() if i in rivals or way.passed >> i & 1),
                way.lag,
            )
            for way in [way for way in acting if way.is_judged] or acting
        ]

    def _trial(self, name: str, steps: int) -> Trial:
        """A drift has to reach its value. Any other fault has to last as it is stated if a requirement is to pass."""
        if (window := self._windows.get(name)) is None:
            return Trial(name, 0, 0)
        readers, until = tuple(self._readers(name)), self._judged_until
        if window.spec.kind == "drift":  # it is still nil in its first cycle
            due = steps if window.stop == math.inf else int(window.stop)
            return Trial(name, window.first + 1, window.stop, readers, (window.first + due + 1) // 2, due, until)
        due = int(window.stop) if self._requirements and window.stop < math.inf else 0
        return Trial(name, window.first, window.stop, readers, window.first, due, until)
