"""Lets start values travel along the connections, while the slaves are in initialisation mode."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from cosim.errors import SlaveError
from cosim.master.blackbox import NOBODY, Blackbox, Field
from cosim.master.planning.ends import Connection
from cosim.master.planning.plan import Link, Member, Plan
from cosim.master.stepping.loops import LoopRunner, copy_along, fixed_point
from rgpm.support.native import Floats

_MOST_TURNS = 100
"""Values go round a group once for each slave of the scenario. Only a larger group gets more turns than this."""


class Start:
    """Settles the slaves in groups whose members feed each other. Each group comes after all that feed it."""

    def __init__(self, plan: Plan, blackbox: Blackbox) -> None:
        self._plan, self._status = plan, blackbox.status
        self._is_known = np.arange(len(plan.bus)) < len(plan.scenario.inputs)
        self._into: dict[str | None, list[Connection]] = defaultdict(list)
        for connection in plan.wiring.connections:
            self._into[connection.target.owner].append(connection)
        self._solved: set[Link] = set()

    def settle(self, loops: Sequence[LoopRunner]) -> None:
        plan, numbers = self._plan, defaultdict[str, list[int]](list)
        for number, loop in enumerate(plan.wiring.loops):
            numbers[loop.slaves[0]].append(number)
        for names in plan.paths.graph.groups(plan.wiring.order):
            group = [plan.members[i] for i in sorted(map(plan.index.__getitem__, names))]
            self._spread(group)
            for number in sorted(number for name in names for number in numbers[name]):
                if solved := loops[number].settle():
                    self._solved.update(solved)
                    self._spread(group)
            self._solve(group)

    def _each(self, members: list[Member]) -> Iterator[Member]:
        for member in members:
            self._status[Field.SLAVE] = self._plan.index[member.slave.name]
            yield member
        self._status[Field.SLAVE] = NOBODY

    def _spread(self, group: list[Member]) -> None:
        """Copy start values until nothing changes, but not along the links of a loop that has been solved."""
        bus, before = self._plan.bus, None
        for _ in range(max(len(group), min(len(self._plan.members), _MOST_TURNS)) + 1):
            for member in self._each(group):
                links = (link for link in (*member.direct, *member.late) if link not in self._solved)
                copy_along(bus, (x for x in links if self._is_known[x.source] and math.isfinite(bus[x.source])))
                member.slave.settle()
                self._is_known[member.base : member.base + len(member.slave.values)] = True
            if before == (before := [member.slave.values.tobytes() for member in group]):
                break

    def _solve(self, group: list[Member]) -> None:
        """Where start values still move, they go round a loop, such as that of a plant which starts at rest.

        A controller of ours is sampled: it does not take part in the plant's initial equations. So this is only for
        slaves that have no clock of their own.
        """
        plan, bus = self._plan, self._plan.bus
        members = [m for m in group if m.slave.algebraic or plan.scenario.slaves[m.slave.name].fmu]
        owners = dict.fromkeys(member.slave.name for member in members)
        among = [c for owner in owners for c in self._into[owner] if c.source.owner in owners]
        links = [plan.link(c) for c in among]
        targets = [link.target for link in links]

        def sources() -> Floats:
            return np.array([link.gain * bus[link.source] + link.offset for link in links])

        def around(guess: Floats) -> Floats:
            bus[targets] = guess
            for member in self._each(members):
                member.slave.settle()
            return sources()

        if not links or not (apart := np.abs(sources() - bus[targets]) > 1e-9 * np.abs(sources())).any():
            return
        if not fixed_point(around, np.nan_to_num(bus[targets])):
            unsettled = among[int(apart.argmax())]
            self._status[Field.SLAVE] = plan.index[str(unsettled.target.owner)]
            raise SlaveError(
                f"the start values go round a loop through {unsettled}, and no solution was found. "
                "Check the initial equations of these slaves"
            )
        self._solved.update(links)
        self._spread(group)
