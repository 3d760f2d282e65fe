"""The protocol between a run and what receives its rows."""

from contextlib import ExitStack
from typing import Any

from cosim.master.blackbox import Blackbox
from cosim.master.planning.phases import Phase
from cosim.master.stepping.state import State
from cosim.results.result import Result, Stop
from cosim.results.traces import Floats


class Receiver(ExitStack):
    """A run calls `start` once the slaves are open, `take` for each block, and `finish`, all in a `with` block."""

    summary: dict[str, Any]
    last: int
    """The last cycle whose row it wants."""

    def start(self, blackbox: Blackbox, saved: State | None) -> dict[str, Any]:
        """Begin, or go on from a saved state. Return what a supervisor needs to know if this process dies."""
        return {}

    def take(self, phase: Phase, first: int, rows: Floats, last: int) -> None:
        """Take the rows of the cycles from `first`, in a run that ends with the cycle `last`."""
        raise NotImplementedError

    def keep_learned(self) -> None:
        """Write what the slaves have learned so far."""

    def save(self, saved: State) -> None:
        """Add what has been received to the slaves' state, and write it."""
        raise NotImplementedError

    def finish(self, stop: Stop | None) -> Result:
        raise NotImplementedError
