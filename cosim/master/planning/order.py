"""Sorts the slaves by direct feed-through, and decides for each loop of it whether it is solved or delayed."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import takewhile

from cosim.master.planning.ends import Connection
from cosim.master.planning.graph import Graph
from cosim.slaves.base import Slave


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


class Order:
    """In `connections`, those that close a loop are no longer direct."""

    def __init__(self, slaves: Mapping[str, Slave], every: Mapping[str, int], connections: list[Connection]) -> None:
        self._slaves, self._every, self.connections = slaves, every, connections
        self._rank = {name: i for i, name in enumerate(slaves)}
        self._waits: dict[str, dict[int, str]] = {name: {} for name in slaves}
        """For each slave that has no place yet, the direct connections from other such slaves, with their sources."""
        self._leaving: dict[str, list[int]] = defaultdict(list)
        for i, c in enumerate(connections):
            if c.source.owner is not None:
                self._leaving[c.source.owner].append(i)
                if c.target.port.direct:
                    self._waits[str(c.target.owner)][i] = c.source.owner
        self._ready = {name for name, waits in self._waits.items() if not waits}
        self._first_circles = self._circles_among(slaves)
        self.names: list[str] = []
        self.loops: list[Loop] = []
        self._sort(list(slaves), None)
        self._find_loops_through_steps()

    def _circles_among(self, names: Iterable[str]) -> dict[str, set[str]]:
        return Graph((source, name) for name in names for source in self._waits.get(name, {}).values()).circles()

    def _sort(self, names: list[str], solved: Loop | None) -> None:
        among = set(names)
        self._place(among)
        for start in names:
            trail = {start: None}
            while start in self._waits:
                self._untangle(trail, solved)
                self._place(among)

    def _place(self, among: set[str]) -> None:
        """Give a place to those that wait for none, then to those that waited only for them, and so on."""
        while ready := sorted(self._ready & among, key=self._rank.__getitem__):
            self.names += ready
            for name in ready:
                self._ready.remove(name)
                del self._waits[name]
                for i in self._leaving[name]:
                    self._release(i)

    def _release(self, i: int) -> None:
        reader = str(self.connections[i].target.owner)
        waits = self._waits.get(reader, {})
        if waits.pop(i, None) and not waits:
            self._ready.add(reader)

    def _circle_from(self, trail: dict[str, None]) -> list[str]:
        """Lengthen the trail by each slave's first source until it meets itself. Return that circle.

        The trail is kept from one loop to the next, so that a row of loops is walked only once.
        """
        while (last := next(reversed(trail))) not in self._waits:
            del trail[last]
        while (source := next(iter(self._waits[last].values()))) not in trail:
            trail[source], last = None, source
        return [*takewhile(source.__ne__, reversed(trail)), source]

    def _untangle(self, trail: dict[str, None], solved: Loop | None) -> None:
        circle = self._circle_from(trail)
        if not solved and self._can_be_solved(circle):
            members = self._circles_among(self._first_circles[circle[0]])[circle[0]]
            if self._can_be_solved(group := sorted(members, key=self._rank.__getitem__)):
                sources = (source for name in group for source in self._waits[name].values())
                if upstream := next((source for source in sources if source not in members), None):
                    trail[upstream] = None
                else:
                    self.loops.append(Loop(Treatment.INSTANT, group, []))
                    self._sort(group, self.loops[-1])
                return
        yielding = min(circle, key=lambda name: (not self._slaves[name].yields_in_loops, self._rank[name]))
        for name in circle[: circle.index(yielding)]:
            del trail[name]
        cut = self.connections[i := next(iter(self._waits[yielding]))]
        self.connections[i] = replace(cut, target=replace(cut.target, port=replace(cut.target.port, direct=False)))
        self._release(i)
        if solved is None:
            self.loops.append(Loop(Treatment.DELAYED, circle, []))
        self.loops[-1].torn.append(self.connections[i])

    def _can_be_solved(self, names: list[str]) -> bool:
        return all(self._slaves[name].algebraic for name in names) and self._in_step(names)

    def _in_step(self, names: Iterable[str]) -> bool:
        return len({self._every[name] for name in names}) == 1

    def _find_loops_through_steps(self) -> None:
        """A Co-Simulation FMU has no direct inputs, yet its outputs may follow them. Look port by port."""
        links = self.connections
        delayed = {c.target.name for loop in self.loops if loop.treatment == Treatment.DELAYED for c in loop.torn}
        readers = {
            i: str(c.target.owner) for i, c in enumerate(links) if c.source.owner and c.target.name not in delayed
        }
        if not (stepping := {i for i, name in readers.items() if self._slaves[name].delays_feed_through}):
            return
        passes = {
            (i, j): self._slaves[name].passes(links[i].target.port, links[j].source.port)
            for i, name in readers.items()
            for j in self._leaving[name]
            if j in readers
        }
        possible = Graph(pair for pair, passed in passes.items() if passed is not False).circles()
        certain = Graph(pair for pair, passed in passes.items() if passed).circles()
        circling: set[int] = set()
        for i in (i for i in stepping if i not in circling):
            circling |= possible.get(i, set())
        # Circles that share a slave are one loop.
        groups = Graph((str(links[i].source.owner), readers[i]) for i in circling).groups(self.names)
        group_of = {name: number for number, group in enumerate(groups) for name in group}
        torn: dict[int, list[int]] = defaultdict(list)
        for i in sorted(stepping & circling):
            torn[group_of[readers[i]]].append(i)
        taken = {name for loop in self.loops for name in loop.slaves}
        places = {name: i for i, name in enumerate(self.names)}
        for number, own in torn.items():
            names = sorted(groups[number], key=places.__getitem__)
            slaves, treatment = [self._slaves[name] for name in names], Treatment.DELAYED
            if all(slave.algebraic or slave.delays_feed_through for slave in slaves) and not taken & set(names):
                repeats = all(slave.algebraic or slave.rolls_back for slave in slaves) and self._in_step(names)
                treatment = Treatment.STEPPED if repeats else Treatment.SETTLED
            sure = any(i in certain for i in own)
            if sure or treatment != Treatment.DELAYED or taken & set(names):  # else a controller samples a plant
                self.loops.append(Loop(treatment, names, [links[i] for i in own], sure))
