"""Sorts the slaves by direct feed-through, and decides for each loop of it whether it is solved or delayed."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import TypeVar

from cosim.master.planning.ends import Connection
from cosim.slaves.base import Slave

Node = TypeVar("Node", bound=Hashable)


class Treatment(Enum):
    INSTANT = auto()
    """Solved while the outputs are computed."""
    STEPPED = auto()
    """Solved by repeating the step of its Co-Simulation FMUs."""
    SETTLED = auto()
    """Solved at the start, and delayed from then on."""
    DELAYED = auto()


@dataclass
class Loop:
    """`torn` are the connections that are guessed, or delayed. It is not `certain` if an FMU leaves that open."""

    treatment: Treatment
    slaves: list[str]
    torn: list[Connection]
    certain: bool = True

    def __str__(self) -> str:
        verb = "closes" if self.certain else "may close"
        return f"{self.torn[0]} {verb} a loop of direct feed-through ({', '.join(self.slaves)})"


def _reached(start: Node, neighbours: Callable[[Node], Iterable[Node]]) -> set[Node]:
    found: set[Node] = set()
    waiting = [start]
    while waiting:
        new = set(neighbours(waiting.pop())) - found
        found |= new
        waiting += new
    return found


def _circle(start: Node, neighbours: Callable[[Node], Iterable[Node]]) -> set[Node]:
    """Return the nodes that lie on a circle with `start`."""
    reached = _reached(start, neighbours)
    return {node for node in reached if start in _reached(node, neighbours)} if start in reached else set()


class Order:
    """In `connections`, those that close a loop are no longer direct."""

    def __init__(self, slaves: Mapping[str, Slave], every: Mapping[str, int], connections: list[Connection]) -> None:
        self._slaves, self._every, self.connections = slaves, every, connections
        self.names: list[str] = []
        self.loops: list[Loop] = []
        self._sort(list(slaves), None)
        self._find_loops_through_steps()

    def _waits_for(self, name: str) -> list[Connection]:
        direct = [c for c in self.connections if c.target.owner == name and c.target.port.direct]
        return [c for c in direct if c.source.owner is not None and c.source.owner not in self.names]

    def _sources(self, name: str) -> list[str]:
        return [str(c.source.owner) for c in self._waits_for(name)]

    def _sort(self, names: list[str], solved: Loop | None) -> None:
        while waiting := [name for name in names if name not in self.names]:
            if ready := [name for name in waiting if not self._waits_for(name)]:
                self.names += ready
            else:
                self._untangle(waiting[0], waiting, solved)

    def _untangle(self, start: str, waiting: list[str], solved: Loop | None) -> None:
        path = [start]
        while (source := self._sources(path[-1])[0]) not in path:
            path.append(source)
        path = path[path.index(source) :]
        group = [name for name in waiting if name in _circle(source, self._sources)]
        if not solved and all(self._slaves[name].algebraic for name in group) and self._in_step(group):
            if upstream := [other for name in group for other in self._sources(name) if other not in group]:
                return self._untangle(upstream[0], waiting, None)
            self.loops.append(Loop(Treatment.INSTANT, group, []))
            return self._sort(group, self.loops[-1])
        cut = self._waits_for(min(path, key=lambda n: (not self._slaves[n].yields_in_loops, waiting.index(n))))[0]
        late = replace(cut, target=replace(cut.target, port=replace(cut.target.port, direct=False)))
        self.connections[self.connections.index(cut)] = late
        if solved is None:
            self.loops.append(Loop(Treatment.DELAYED, path[::-1], []))
        return self.loops[-1].torn.append(late)

    def _in_step(self, names: Iterable[str]) -> bool:
        return len({self._every[name] for name in names}) == 1

    def _find_loops_through_steps(self) -> None:
        """A Co-Simulation FMU has no direct inputs, yet its outputs may follow them. Look port by port."""
        delayed = [c for loop in self.loops if loop.treatment == Treatment.DELAYED for c in loop.torn]
        inner = [c for c in self.connections if c.source.owner is not None and c not in delayed]
        leaving = {name: [i for i, c in enumerate(inner) if c.source.owner == name] for name in self._slaves}
        passes = [
            {j: self._slaves[owner].passes(c.target.port, inner[j].source.port) for j in leaving[owner]}
            for c, owner in ((c, str(c.target.owner)) for c in inner)
        ]
        possible, certain = (
            [[j for j, p in row.items() if p in kinds] for row in passes] for kinds in ((True, None), (True,))
        )
        stepping = [i for i, c in enumerate(inner) if self._slaves[str(c.target.owner)].delays_feed_through]
        groups: list[set[int]] = []
        for i in stepping:
            if not any(i in group for group in groups) and (circle := _circle(i, possible.__getitem__)):
                owners = {inner[j].target.owner for j in circle}
                touching = [group for group in groups if owners & {inner[j].target.owner for j in group}]
                groups = [group for group in groups if group not in touching] + [circle.union(*touching)]
        taken = {name for loop in self.loops for name in loop.slaves}
        for group in groups:
            names = [name for name in self.names if name in {inner[j].target.owner for j in group}]
            slaves, treatment = [self._slaves[name] for name in names], Treatment.DELAYED
            if all(slave.algebraic or slave.delays_feed_through for slave in slaves) and not taken & set(names):
                repeats = all(slave.algebraic or slave.rolls_back for slave in slaves) and self._in_step(names)
                treatment = Treatment.STEPPED if repeats else Treatment.SETTLED
            torn = [i for i in stepping if i in group]
            sure = any(i in _reached(i, certain.__getitem__) for i in torn)
            if sure or treatment != Treatment.DELAYED or taken & set(names):  # else a controller samples a plant
                self.loops.append(Loop(treatment, names, [inner[i] for i in torn], sure))
