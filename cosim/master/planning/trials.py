"""Finds who receives each fault, and what a run has to show for that fault to count as tried."""

import math
from collections.abc import Iterator

from cosim.master.planning.bypass import Paths
from cosim.master.planning.columns import Columns
from cosim.master.planning.faults import PREFIX, Window
from cosim.results.requirements import Requirement
from cosim.results.trials import Reader, Trial
from cosim.slaves.kernel import KernelSlave

_HIDING = ("stuck", "dropout", "set")
"""While these act, the value does not depend on the faults before them."""
Spans = tuple[tuple[int, float], ...]


class Trials:
    def __init__(
        self, columns: Columns, windows: dict[str, Window], requirements: list[Requirement], paths: Paths
    ) -> None:
        self._wiring, self._windows, self._requirements, self._paths = columns.wiring, windows, requirements, paths
        self._judged = {columns[column].owner for r in requirements for column in r.metric.columns()}

    def of_run(self, steps: int) -> list[Trial]:
        return [self._trial(name, steps) for name in self._wiring.scenario.faults]

    def _readers(self, owner: str, hidden: Spans, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Reader]]:
        """Follow a false value from `owner` on. A block without memory only hands it on, unless it is judged."""
        wiring, slave = self._wiring, self._wiring.slaves[owner]
        fed = {c.target.name for c in wiring.connections if c.source.owner == owner}  # an input can be read in turn
        targets = [str(c.target.owner) for c in wiring.connections if c.source.owner == owner or c.source.name in fed]
        is_block = isinstance(slave, KernelSlave) and slave.algebraic and wiring.every[owner] == 1
        is_fault = owner.startswith(PREFIX)
        if not (is_fault or (is_block and targets and self._judged and owner not in self._judged)):
            yield owner, Reader(wiring.every[owner], hidden, 0 if slave.algebraic else wiring.every[owner])
            return
        window = self._windows.get(owner.removeprefix(PREFIX)) if is_fault and path else None
        if window and window.spec.kind in _HIDING:
            hidden = (*hidden, (window.first, window.stop))
        for target in (target for target in targets if target not in path):
            yield from self._readers(target, hidden, (*path, owner))

    def _trial(self, name: str, steps: int) -> Trial:
        """A drift has to reach its value. Any other fault has to last as it is stated if a requirement is to pass."""
        if (window := self._windows.get(name)) is None:
            return Trial(name, 0, 0)
        spec, at = window.spec, window.spec.at.strip()
        if spec.kind == "set":
            later = list(self._windows)[list(self._windows).index(name) + 1 :]
            rivals = [w for other, w in self._windows.items() if other in later or w.spec.kind != "set"]
            hidden = tuple((w.first, w.stop) for w in rivals if w.spec.at.strip() == at and w.spec.kind in _HIDING)
            found = list(self._readers(at.partition(".")[0], hidden))
        else:
            found = list(self._readers(PREFIX + name, ()))
        feeding = self._paths.upstream(self._judged)
        acting = [
            (owner, reader) for owner, reader in found if owner not in self._paths.bypassed or owner in self._judged
        ]
        readers = [reader for owner, reader in acting if owner in feeding] or [reader for _, reader in acting]
        judged_until = max((requirement.due for requirement in self._requirements), default=math.inf)
        if spec.kind == "drift":  # it is still nil in its first cycle
            due = steps if window.stop == math.inf else int(window.stop)
            return Trial(
                name, window.first + 1, window.stop, tuple(readers), (window.first + due + 1) // 2, due, judged_until
            )
        due = int(window.stop) if self._requirements and window.stop < math.inf else 0
        return Trial(name, window.first, window.stop, tuple(readers), window.first, due, judged_until)
