"""Simulates a plant with the loop open. It needs nothing of an FMU but that it runs: no derivatives, no saved state."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from cosim import units
from cosim.errors import RunError
from cosim.master.options import Options, Sampling
from cosim.master.supervising.supervisor import Supervisor
from cosim.scenario.document import Document
from cosim.scenario.loading import load
from cosim.studies.loop.ports import Ports
from rgpm.support.native import Floats

FEWEST_STEPS, MOST_STEPS = 500, 32_000
"""For the time that the plant takes to settle."""
Changes = Mapping[int, Sequence[float]]
"""By the cycle from which they hold, the values of the input and of each disturbance."""


class Runs:
    """Each run begins at the model's own start. `failure` is the latest cause, and `seconds` the last run's cost."""

    def __init__(self, ports: Ports, supervisor: Supervisor) -> None:
        self.ports, self._supervisor = ports, supervisor
        self.failure, self.seconds = "", 0.0

    def rows(self, document: Document, count: int) -> Floats:
        """Return what a scenario records in its first cycles. Those from a failure on are missing."""
        result = self._supervisor.run(document, Options(sampling=Sampling("loop", np.arange(count), {}, {})))
        self.failure = result.summary.get("stop", {}).get("message", self.failure)
        self.seconds = result.summary.get("stepping_s", 0.0)
        if result.summary["status"] == "interrupted" or result.stop_reason == "hang":
            raise RunError(self.failure)
        return np.zeros((0, 1)) if result.rows is None else result.rows

    def output(self, step: float, count: int, changes: Changes) -> Floats:
        """Return the output in the cycles 0 to `count`, and NaN from a failure on."""
        ports, times, inputs, connect = self.ports, [max(k - 0.5, 0) * step for k in changes], {}, {}
        for i, span in enumerate([ports.input, *ports.disturbances]):
            table = [[time, float(row[i])] for time, row in zip(times, changes.values(), strict=True)]
            connect[f"plant.{span.port}"] = name = f"input {i}"
            inputs[name] = {"table": table, "interpolate": "hold", "unit": str(span.unit)}
        scenario = {"step": step, "duration": step * count, "slaves": {"plant": ports.slave}, "inputs": inputs}
        scenario |= {"connect": connect, "record": {"signals": [f"plant.{ports.output.port}"]}}
        found, values = self.rows(load(scenario), count + 1)[:, 0], np.full(count + 1, math.nan)
        values[: len(found)] = np.where(np.abs(found) < 1e30, found, math.nan)
        return units.convert(values, ports.output_unit, ports.output.unit)  # type: ignore[no-any-return]

    def answers(self, step: float, count: int, before: Changes, at: int, moves: Floats) -> tuple[Floats, Floats]:
        """Return the output when left alone from the cycle `at` on, and a row with its answer to each of `moves`.

        An answer is the difference of two runs, so it holds nothing of the start, or of what the model does by itself.
        """
        last = np.array([*before.values()][-1])
        rows = np.eye(len(moves), len(last)) * moves[:, None]
        alone, *moved = (self.output(step, at + count, {**before, at: last + x})[at:] for x in (0, *rows))
        return alone, np.array(moved) - alone

    def moves(self, move: float, disturbances: Sequence[float], share: float) -> Floats:
        """Return the input's move, and one for each disturbance: by a share of its range, and towards the middle."""
        pairs = zip(self.ports.disturbances, disturbances, strict=True)
        sizes = [math.copysign(1 if s.is_whole else share * s.width, s.low + s.width / 2 - x) for s, x in pairs]
        return np.array([move, *sizes])
