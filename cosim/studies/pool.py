"""Runs many scenarios on this machine's cores, each in a supervised process."""

import logging
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from itertools import islice
from threading import get_ident
from typing import Self

from cosim.errors import InputError, RunError
from cosim.master.options import Options, cores
from cosim.master.supervising.interrupts import catching_signals
from cosim.master.supervising.supervisor import Supervisor
from cosim.registry import DEVICES
from cosim.results.result import Result, Stop
from cosim.scenario.document import Document

METRICS_ONLY = Options(plots=False, keep_rows=False)
Job = tuple[int, Document, Options]


def refuse_devices(document: Document, command: str) -> None:
    """Many runs at once would be many masters on one rig."""
    for name, spec in document.data.get("slaves", {}).items():
        if isinstance(spec, dict) and str(spec.get("type")).strip() in DEVICES:
            remedy = "Put a simulated plant in its place, or use `cosim run --variant` for one at a time."
            raise document.error(
                ("slaves", name), f"is a device, which `{command}` would control many times at once. {remedy}"
            )


def without_phases(reason: str, message: str) -> Result:
    return Result({"phases": {}, **Stop(reason, message, 0.0).as_summary()})


def attempt(
    supervisor: Supervisor, document: Document, options: Options, progress: Callable[[float], None] | None = None
) -> Result:
    """Return a result even for a scenario that is refused."""
    try:
        return supervisor.run(document, options, progress)
    except (InputError, RunError) as error:
        return without_phases("bad_input" if isinstance(error, InputError) else "error", str(error))


def raise_if_failed(result: Result, label: str = "") -> Result:
    if not result.succeeded:
        stop = result.summary["stop"]
        raise (InputError if stop["reason"] == "bad_input" else RunError)(
            f"{label}: {stop['message']}" if label else stop["message"]
        )
    return result


class Pool:
    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or cores()
        self._stack = ExitStack()
        self._supervisors: dict[int, Supervisor] = {}  # by thread
        self._threads = ThreadPoolExecutor(self.workers)
        self._stopped = False
        self._shares: dict[int, float] = {}
        self._noted: set[str] = set()

    def _stop(self, number: int) -> None:
        self._stopped = True
        for supervisor in self._supervisors.copy().values():
            supervisor.stop(number)

    def _submit(self, index: int, document: Document, options: Options) -> Future[tuple[int, Result]]:
        """The workers are quiet, so what a scenario has lost is told here, once."""
        for note in (note for note in document.notes() if note not in self._noted):
            self._noted.add(note)
            logging.getLogger("cosim").warning("Note: %s", note)
        return self._threads.submit(self._run, index, document, options)

    def _run(self, index: int, document: Document, options: Options) -> tuple[int, Result]:
        if (supervisor := self._supervisors.get(get_ident())) is None:
            supervisor = self._stack.enter_context(Supervisor(quiet=True, threads=max(cores() // self.workers, 1)))
            self._supervisors[get_ident()] = supervisor
        try:
            return index, attempt(supervisor, document, options, lambda share: self._shares.update({index: share}))
        finally:
            self._shares.pop(index, None)

    def completed(
        self, jobs: Iterable[Job], keep_interrupted: bool = False, progress: Callable[[float], None] | None = None
    ) -> Iterator[tuple[int, Result]]:
        """Yield each job's index and result as it finishes. `progress` is told how many are done, in fractions.

        A signal raises RunError. With `keep_interrupted` it yields the runs that were cut short instead, and ends.
        """
        waiting, count = (job for job in jobs if not self._stopped), 0
        running: set[Future[tuple[int, Result]]] = set()
        while running := running | {self._submit(*job) for job in islice(waiting, 2 * self.workers - len(running))}:
            done, running = wait(running, timeout=0.2, return_when=FIRST_COMPLETED)
            finished = [future.result() for future in done]
            count += len(finished)
            if progress:
                progress(count + sum(self._shares.copy().values()))
            if keep_interrupted:
                yield from finished
                continue
            yield from (pair for pair in finished if pair[1].summary["status"] != "interrupted")
            if self._stopped or any(result.summary["status"] == "interrupted" for _, result in finished):
                raise RunError("Stopped by a signal.")

    def results(self, documents: Iterable[Document], options: Options = METRICS_ONLY) -> list[Result]:
        found = dict(self.completed((i, document, options) for i, document in enumerate(documents)))
        return [found[i] for i in range(len(found))]

    def __enter__(self) -> Self:
        self._stack.enter_context(catching_signals(self._stop))
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop(signal.SIGINT)
        self._threads.shutdown(cancel_futures=True)
        self._stack.close()
