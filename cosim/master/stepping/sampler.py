"""Runs of which only a few rows are wanted, and which are repeated with other values, as in a fit."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from cosim import reuse
from cosim.master.blackbox import Blackbox
from cosim.master.options import Options, Sampling
from cosim.master.planning.phases import Phase
from cosim.master.planning.plan import Plan
from cosim.master.stepping.state import State
from cosim.results.result import Result, Stop
from cosim.results.traces import Floats
from cosim.scenario.document import Document
from cosim.slaves.fmu import FmuSlave
from cosim.slaves.kernel import KernelSlave


class _Planned:
    """A plan that can be taken back to its start, if it holds only FMUs and kernels."""

    def __init__(self, document: Document) -> None:
        self.data, self.plan = document.data, Plan(document)
        self._bus, slaves = self.plan.bus.copy(), self.plan.wiring.slaves.values()
        self._kernels = [(slave, slave.snapshot()) for slave in slaves if isinstance(slave, KernelSlave)]

    def rewound(self) -> bool:
        slaves = (member.slave for member in self.plan.members)
        if not all(isinstance(slave, FmuSlave | KernelSlave) for slave in slaves):
            return False
        self.plan.bus[:] = self._bus
        for slave, start in self._kernels:
            slave.rewind(start)
        return True


def plan_for(document: Document, sampling: Sampling) -> Plan:
    """Return a plan with the sampling's values. It is that of the last run of this name, if only they differ."""
    last: list[_Planned] = reuse.cache().remembered(("plan", sampling.name), list)
    if not (last and last[0].data == document.data and last[0].rewound()):
        last[:] = [_Planned(document)]
    slaves: dict[str, Any] = last[0].plan.wiring.slaves
    for name, values in sampling.parameters.items():
        slaves[name].vary(values)
    for name, grid in sampling.maps.items():
        slaves[name].pass_through(grid)
    return last[0].plan


class Sampler(ExitStack):
    """Takes the recorder's place. The result's `rows` are those of the cycles that were asked for and reached.

    It writes no file, and leaves nothing to salvage.
    """

    def __init__(self, plan: Plan, options: Options, engine: str) -> None:
        super().__init__()
        assert options.sampling is not None
        self._cycles, self._taken = options.sampling.cycles, 0
        self._rows = np.empty((len(self._cycles), plan.recorded))
        self.summary: dict[str, Any] = {"stepping_s": 0.0, "phases": {}}
        self.last = int(self._cycles[-1])

    def start(self, blackbox: Blackbox, saved: State | None) -> dict[str, Any]:
        return {}

    def keep_learned(self) -> None: ...

    def save(self, saved: State) -> None: ...

    def take(self, phase: Phase, first: int, rows: Floats, last: int) -> None:
        part = slice(self._taken, int(self._cycles.searchsorted(first + len(rows))))
        self._rows[part], self._taken = rows[self._cycles[part] - first, : self._rows.shape[1]], part.stop

    def finish(self, stop: Stop | None) -> Result:
        summary = self.summary | (stop.as_summary() if stop else {"status": "done"})
        return Result(summary, rows=self._rows[: self._taken])
