"""Finds who receives each fault, and what a run has to show for that fault to count as tried."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from cosim.master.planning.faults import PREFIX
from cosim.master.planning.judging import upstream
from cosim.results.trials import Reader, Trial
from cosim.slaves.kernel import KernelSlave

if TYPE_CHECKING:
    from cosim.master.planning.plan import Plan

_HIDING = ("stuck", "dropout", "set")
"""While these act, the value does not depend on the faults before them."""
Spans = tuple[tuple[int, float], ...]


def _judged(plan: "Plan") -> set[str | None]:
    return {plan.columns[column].owner for r in plan.requirements for column in r.metric.columns()}


def _readers(plan: "Plan", owner: str, hidden: Spans, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Reader]]:
    """Follow a false value from `owner` on. A block without memory only hands it on, unless that block is judged."""
    wiring, slave = plan.wiring, plan.wiring.slaves[owner]
    fed = {c.target.name for c in wiring.connections if c.source.owner == owner}  # an input can be read in turn
    targets = [str(c.target.owner) for c in wiring.connections if c.source.owner == owner or c.source.name in fed]
    judged = _judged(plan)
    is_block = isinstance(slave, KernelSlave) and slave.algebraic and wiring.every[owner] == 1
    is_fault = owner.startswith(PREFIX)
    if not (is_fault or (is_block and targets and judged and owner not in judged)):
        yield owner, Reader(wiring.every[owner], hidden, 0 if slave.algebraic else wiring.every[owner])
        return
    window = plan.faults.get(owner.removeprefix(PREFIX)) if is_fault and path else None
    if window and window.spec.kind in _HIDING:
        hidden = (*hidden, (window.first, window.stop))
    for target in (target for target in targets if target not in path):
        yield from _readers(plan, target, hidden, (*path, owner))


def trial(plan: "Plan", name: str) -> Trial:
    """A drift has to reach its value. Any other fault has to last as it is stated if a requirement is to pass."""
    if (window := plan.faults.get(name)) is None:
        return Trial(name, 0, 0)
    spec, at = window.spec, window.spec.at.strip()
    if spec.kind == "set":
        later = list(plan.faults)[list(plan.faults).index(name) + 1 :]
        rivals = [w for other, w in plan.faults.items() if other in later or w.spec.kind != "set"]
        hidden = tuple((w.first, w.stop) for w in rivals if w.spec.at.strip() == at and w.spec.kind in _HIDING)
        found = list(_readers(plan, at.partition(".")[0], hidden))
    else:
        found = list(_readers(plan, PREFIX + name, ()))
    feeding = upstream(plan, [column for r in plan.requirements for column in r.metric.columns()])
    acting = [(owner, reader) for owner, reader in found if owner not in plan.bypassed or owner in _judged(plan)]
    readers = [reader for owner, reader in acting if owner in feeding] or [reader for _, reader in acting]
    judged_until = max((requirement.due for requirement in plan.requirements), default=math.inf)
    if spec.kind == "drift":  # it is still nil in its first cycle
        due = plan.steps if window.stop == math.inf else int(window.stop)
        return Trial(
            name, window.first + 1, window.stop, tuple(readers), (window.first + due + 1) // 2, due, judged_until
        )
    due = int(window.stop) if plan.requirements and window.stop < math.inf else 0
    return Trial(name, window.first, window.stop, tuple(readers), window.first, due, judged_until)
