"""Assigns equations to unknowns, one equation after the other."""

from collections.abc import Callable, Iterable

from cosim.export.backend.model import Equation, Variable


class Matching:
    def __init__(self, unknowns_of: Callable[[Equation], Iterable[Variable]]) -> None:
        self._unknowns_of = unknowns_of
        self.equation_of: dict[Variable, Equation] = {}
        self.visited: dict[Variable, Equation] = {}
        """After a failure: the unknowns that too many equations compete for."""

    def add(self, equation: Equation) -> bool:
        """Find an unknown for the equation, moving others aside if need be."""
        self.visited = reached_from = {}
        held: dict[Equation, Variable] = {}
        waiting = [equation]
        for current in waiting:
            for unknown in self._unknowns_of(current):
                if unknown in reached_from:
                    continue
                reached_from[unknown] = current
                if unknown in self.equation_of:
                    held[self.equation_of[unknown]] = unknown
                    waiting.append(self.equation_of[unknown])
                    continue
                free: Variable | None = unknown
                while free is not None:
                    self.equation_of[free] = reached_from[free]
                    free = held.get(reached_from[free])
                return True
        return False
