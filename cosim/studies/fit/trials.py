"""Simulates the runs of a fit: in this process, on this machine's cores, or on a cluster."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple, Self

import numpy as np

from cosim.errors import InputError, RunError
from cosim.fmi.instance import silenced
from cosim.master.blackbox import Blackbox, Field
from cosim.master.options import Options, cores
from cosim.master.stepping.runner import execute
from cosim.master.supervising.interrupts import catching_signals
from cosim.results.result import Result
from cosim.slaves.served_map import FIXED_BY_A_MAP, OPTIONS
from cosim.studies.cluster import Cluster, pool_at
from cosim.studies.fit.estimate import Interrupted, Simulate, Trial
from cosim.studies.fit.problem import Unknown
from cosim.studies.fit.runs import Run
from cosim.studies.pool import Job, Pool, without_phases
from rgpm.support.native import Floats

_START_SECONDS, _WORTH_SENDING = 0.5, 0.003
"""How long it takes to start other processes, and how long a run has to take for them to gain anything."""


class Request(NamedTuple):
    """A run, the values of parameters by key, and the values that maps are to have on their grids."""

    run: Run
    values: Mapping[str, Any]
    maps: Mapping[str, Floats] = {}


class Trials(ExitStack):
    """An FMU of another tool always runs in a child process, where a crash or a hang costs only one trial.

    Attributes:
        count: The simulations so far.
        failures: How many of them have failed.
        failure: The message of the latest that has.
    """

    def __init__(self, runs: Sequence[Run], workers: int | None, scheduler: str | None, timeout: float) -> None:
        super().__init__()
        self._workers, self._scheduler, self._timeout = workers or cores(), scheduler, timeout
        archives = [getattr(slave, "archive", None) for run in runs for slave in run.plan.wiring.slaves.values()]
        self._is_safe = all(archive.is_ours for archive in archives if archive)
        self._blackbox, self._seconds = Blackbox(), 0.0
        self._others: Pool | Cluster | None = None
        self.count, self.failures, self.failure = 0, 0, ""

    def __enter__(self) -> Self:
        self.enter_context(catching_signals(lambda number: self._blackbox.status.__setitem__(Field.STOP, number)))
        self.enter_context(silenced())
        return self

    def _here(self, jobs: Sequence[Job]) -> Iterable[tuple[int, Result]]:
        for index, document, options in jobs:
            started = time.perf_counter()
            try:
                yield index, execute(document, options, self._blackbox)
            except InputError as error:
                yield index, without_phases("bad_input", str(error))
            self._seconds += time.perf_counter() - started

    def _completed(self, jobs: Sequence[Job]) -> Iterable[tuple[int, Result]]:
        is_slow = self._workers > 1 and self._seconds > max(_START_SECONDS, _WORTH_SENDING * self.count)
        if not self._others and (self._scheduler or is_slow or not self._is_safe):
            others: Any = pool_at(self._scheduler, self._workers)
            self._others = self.enter_context(others)
        return self._others.completed(jobs) if self._others else self._here(jobs)

    def rows(self, requests: Sequence[Request]) -> list[Floats | None]:
        """Return each simulation's rows, or None if it has failed."""
        jobs = [
            (i, document, Options(timeout=self._timeout, sampling=sampling))
            for i, (document, sampling) in enumerate(run.job(values, maps) for run, values, maps in requests)
        ]
        found: dict[int, Floats | None] = {}
        try:
            for i, result in self._completed(jobs):
                if self._blackbox.status[Field.STOP]:
                    break
                self.count, found[i] = self.count + 1, result.rows
                if not (requests[i].run.is_whole(result.rows) and np.isfinite(result.rows).all()):
                    cause = "A matched signal is not a number." if result.stop_reason in (None, "until") else None
                    self.failures, found[i] = self.failures + 1, None
                    self.failure = cause or result.summary["stop"]["message"]
        except RunError:
            if self._scheduler:
                raise
        if len(found) < len(jobs):
            raise Interrupted
        return [found[i] for i in range(len(jobs))]

    def model(
        self, runs: Sequence[Run], unknowns: Sequence[Unknown], fixed: Mapping[str, Any], tell: Callable[[Floats], None]
    ) -> Simulate:
        """Return the runs as one model. A run is not repeated for a trial that changes only another one's values."""
        known: dict[Any, Floats | None] = {}

        def simulate(trials: Sequence[Trial]) -> list[Floats | None]:
            wanted = [[_request(run, unknowns, fixed, trial) for run in runs] for trial in trials]
            new = {key: request for row in wanted for key, request in row if key not in known}
            found = known | {
                key: None if rows is None else np.concatenate(request.run.simulated(rows))
                for (key, request), rows in zip(new.items(), self.rows([*new.values()]), strict=True)
            }
            parts: list[list[Any]] = [[found[key] for key, _ in row] for row in wanted]
            results = [None if any(part is None for part in row) else np.concatenate(row) for row in parts]
            if len(trials) == 1:
                known.clear()
                known.update({key: found[key] for key, _ in wanted[0]})
            if results and results[0] is not None:
                tell(results[0])
            return results

        return simulate


def _request(run: Run, unknowns: Sequence[Unknown], fixed: Mapping[str, Any], trial: Trial) -> tuple[Any, Request]:
    """Return the request with what identifies it. A trial's maps have no limits: the search itself keeps those."""
    own = {each.key: x for each, x in zip(unknowns, trial.values, strict=True) if each.run in (None, run.name)}
    identity = (run.name, *own.values(), *((function, values.tobytes()) for function, values in trial.maps))
    for function, _ in trial.maps:
        settings = dict.fromkeys((*OPTIONS, "prior")) | {key: function.prior.settings[key] for key in FIXED_BY_A_MAP}
        settings["ranges"] = [list(pair) for pair in function.prior.ranges]
        own |= {f"{function.name}.{key}": value for key, value in settings.items()}  # type: ignore[misc]
    return identity, Request(run, {**fixed, **own}, {function.name: values for function, values in trial.maps})
