"""Notes when each protection and alarm of a run begins and ends."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cosim.results.traces import Floats
from cosim.slaves.base import Signalled

MOST_EVENTS = 500
"""Of each name. From then on they are only counted, so that memory does not grow with the run."""
FLICKER = 10.0
"""Seconds. A protection that acts again within this time goes on with the same event."""


class Timeline:
    def __init__(self, watched: Sequence[tuple[str, Signalled, int]], time_of: Callable[[int], float]) -> None:
        """`watched` gives each event with its slave and its column."""
        self._watched, self._time_of = watched, time_of
        self.edges: dict[str, list[int]] = {f"{slave}: {event.name}": [] for slave, event, _ in watched}
        """The cycles in which each began and ended, by turns."""
        self.unlisted: dict[str, int] = {}
        """How many more edges there were."""

    def take(self, first: int, rows: Floats) -> None:
        idle = {column: not rows[:, column].any() for column in {column for _, _, column in self._watched}}
        for (_, event, column), (key, edges) in zip(self._watched, self.edges.items(), strict=True):
            was_on = bool((len(edges) + self.unlisted.get(key, 0)) % 2)
            if idle[column] and not was_on:
                continue
            codes = np.nan_to_num(rows[:, column]).astype(int)
            is_on = np.isin(codes, event.values) if event.bit is None else (codes >> event.bit & 1) == 1
            for cycle in (first + np.flatnonzero(np.diff(is_on, prepend=was_on))).tolist():
                may_go_on = event.kind == "protection" and edges and not len(edges) % 2 and key not in self.unlisted
                if may_go_on and self._time_of(cycle) - self._time_of(edges[-1]) < FLICKER:
                    edges.pop()
                elif len(edges) < 2 * MOST_EVENTS:
                    edges.append(cycle)
                else:
                    self.unlisted[key] = self.unlisted.get(key, 0) + 1

    def restore(self, facts: dict[str, Any]) -> None:
        self.edges |= {key: edges for key, edges in facts.get("edges", {}).items() if key in self.edges}
        self.unlisted |= facts.get("unlisted", {})

    def events(self, last: int) -> list[dict[str, Any]]:
        """Return the events. One that still goes on in the cycle `last` ends there, and is `active`."""
        found = []
        for (slave, event, _), edges in zip(self._watched, self.edges.values(), strict=True):
            for i in range(0, len(edges), 2):
                start, end = (float(self._time_of(k)) for k in [*edges[i : i + 2], last][:2])
                about = {"active": i + 1 == len(edges), "kind": event.kind, "slave": slave, "text": event.advice}
                found.append({"name": event.name, "start": start, "end": end} | about)
        return found
