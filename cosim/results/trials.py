"""Tells whether a run has tried a fault as the scenario states it."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Reader:
    """A slave that takes the false value in each `every`-th cycle, except while a later fault hides that value."""

    every: int
    hidden: tuple[tuple[int, float], ...] = ()
    lag: int = 0
    """The cycles until its outputs can show that value."""

    def reads(self, first: int, stop: float) -> bool:
        """Tell whether it takes the value in any cycle from `first` up to `stop`."""
        openings = (first, *(int(end) for _, end in self.hidden if first < end < stop))
        samples = (k + -k % self.every for k in openings)
        return any(k < stop and not any(start <= k < end for start, end in self.hidden) for k in samples)


@dataclass(frozen=True)
class Trial:
    """A fault that falsifies the cycles from `first` up to `stop`."""

    name: str
    first: int
    stop: float
    readers: tuple[Reader, ...] = ()
    notable: int = 0
    """The cycle from which the false value differs enough to count."""
    due: int = 0
    """The cycle that the run has to reach."""
    judged_until: float = math.inf
    """The cycle from which no requirement looks."""

    def objection(self, last: int) -> str:
        """Return why a run that ended in the cycle `last` has not tried it, or nothing if it has."""
        fault = f"the fault '{self.name}'"
        if self.first >= self.stop:
            return f"{fault} never acted, since it covers no step of the run"
        if self.first >= last:
            return f"{fault} never acted, since the run ended before it"
        if not self.readers:
            return f"{fault} never acted, since only a bypassed controller reads it"
        if not any(reader.reads(self.first, min(self.stop, last)) for reader in self.readers):
            is_hidden = any(a < self.stop and b > self.first for reader in self.readers for a, b in reader.hidden)
            cause = "a later fault hides it" if is_hidden else "it falls between the steps of the slave that reads it"
            return f"{fault} never acted, since {cause}"
        if last < self.due:
            return f"{fault} was cut short by the run's end"
        if not any(reader.reads(self.notable, self.stop) for reader in self.readers):
            return f"{fault} was read only before it had grown to half of its value"
        end = min(last, self.judged_until)
        if not any(reader.reads(self.first, min(self.stop, end - reader.lag)) for reader in self.readers):
            return f"{fault} came too late for any requirement to see it"
        return ""
