"""Runs scenarios in a child process, so that an FMU that crashes or hangs takes only that process down."""

import logging
import os
import queue
import signal
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from cosim.child import Child
from cosim.errors import SlaveError
from cosim.master.blackbox import NOBODY, Blackbox, Field
from cosim.master.options import Options
from cosim.master.supervising.interrupts import catching_signals
from cosim.results.formats import SUMMARY
from cosim.results.result import Result, Stop
from cosim.scenario.document import Document

_POLL_SECONDS = 0.1
_GRACE_SECONDS = 3.0
"""How long a slave may take to return once the run has been asked to stop."""
_WINDOWS_CRASHES = {0xC0000005: "access violation", 0xC00000FD: "stack overflow", 0xC0000409: "abort"}


class Supervisor(AbstractContextManager["Supervisor"]):
    """One child process, kept from run to run and replaced when it dies. Its temporary files go when this closes.

    With `quiet` the child's log is dropped; a failure's message is in the result all the same.
    """

    def __init__(self, quiet: bool = False, threads: int | None = None) -> None:
        self._quiet, self._threads = quiet, threads
        self.stopped_by = 0
        self._scratch = tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True)
        self.folder = Path(self._scratch.name)
        self._blackbox: Blackbox = Blackbox(self.folder)
        self._start()

    def _start(self) -> None:
        environment = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1") | dict(os.environ)
        environment |= {"COSIM_THREADS": str(self._threads)} if self._threads else {}
        environment |= dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(self.folder))
        self._child = Child("cosim.master.supervising.worker", str(self.folder), environment=environment)
        self._child.quiet = self._quiet
        self._inbox = self._child.inbox()

    def stop(self, number: int = signal.SIGINT) -> None:
        """Ask the run to stop, as a signal would. Safe to call from a handler or another thread."""
        self._blackbox.status[Field.STOP] = self.stopped_by = number

    def run(self, document: Document, options: Options, progress: Callable[[float], None] | None = None) -> Result:
        """Return the run's result, also if it failed. Bad input raises InputError."""
        if self._child.process.poll() is not None:
            self._child.end(0)
            self._start()
        self._blackbox.reset()
        self._child.send("run", (document, options))
        status = self._blackbox.status
        facts: dict[str, Any] = {}
        place, since = None, time.monotonic()
        while True:
            try:
                kind, content = self._inbox.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                kind, content = "", None
            match kind:
                case "facts":
                    facts |= content
                case "done":
                    return facts["result"]  # type: ignore[no-any-return]
                case "failed":
                    raise content
                case "gone":
                    return self._lost(facts, "crash", f"crashed ({_cause(self._child.end(5))})")
            if progress and "steps" in facts:
                progress(status[Field.CYCLE] / facts["steps"])
            if place != (place := (status[Field.CYCLE], status[Field.SLAVE])):
                since = time.monotonic()
            patience = min(_GRACE_SECONDS, options.timeout) if status[Field.STOP] else options.timeout
            if status[Field.SLAVE] != NOBODY and time.monotonic() - since > patience:
                self._child.end(0)
                return self._lost(facts, "hang", f"did not return within {patience:g} s (see --timeout)")

    def run_in_memory(
        self, document: Document, options: Options, progress: Callable[[float], None] | None = None
    ) -> Result:
        """As `run`. Rows in the child's memory would die with it, so without `out` they pass through a folder."""
        if options.out:
            return self.run(document, options, progress)
        passing = replace(options, out=self.folder / "out", temporary=True, csv=False, formats=(), numbered=False)
        result = self.run(document, passing, progress)
        return replace(result, folder=None, rows=result.frame.to_numpy() if result.folder else None)

    def _lost(self, facts: dict[str, Any], reason: str, what: str) -> Result:
        from cosim.master.stepping.salvage import salvage

        for rescue in facts.get("last_resorts", ()):
            try:
                rescue()
            except SlaveError as error:
                logging.getLogger("cosim").warning("%s.", error)
        status = self._blackbox.status
        slave = facts["slaves"][status[Field.SLAVE]] if "slaves" in facts and status[Field.SLAVE] != NOBODY else None
        who = f"'{slave}'" if slave else "The run's process"
        if "result" in facts:
            logging.getLogger("cosim").warning("%s %s while it was being closed.", who, what)
            return facts["result"]  # type: ignore[no-any-return]
        when = float(f"{facts.get('start', 0.0) + status[Field.CYCLE] * facts.get('step', 0.0):.15g}")
        stop = Stop(reason, f"{who} {what} at t = {when:g} s.", when, slave)
        if status[Field.STOP]:
            stop = Stop.by_signal(status[Field.STOP], when, slave)
        return salvage(facts.get("salvage"), self._blackbox, stop)

    def close(self) -> None:
        self._child.end(_GRACE_SECONDS)
        self._blackbox = Blackbox()  # unmaps the files, which Windows could not delete otherwise
        with suppress(OSError):  # a child that was killed may hold them a moment longer
            self._scratch.cleanup()

    def __exit__(self, *exception: object) -> None:
        self.close()


def supervised(
    document: Document,
    options: Options,
    progress: Callable[[float], None] | None = None,
    quiet: bool = False,
    started: Supervisor | None = None,
    keep: Callable[[Result], None] = lambda result: None,
) -> Result:
    """Make one run in a child process, which may be `started` already. A signal stops it, and the result says so.

    No signal cuts `keep` short, which stores what must not be lost. One that came too late to stop a run that succeeded
    takes its usual course afterwards, unless the caller still has a `started` child to close.
    """
    with nullcontext(started) if started else Supervisor(quiet) as supervisor, catching_signals(supervisor.stop):
        if options.plots and options.out:
            # This process is idle, so it gets ready to draw while the child steps.
            threading.Thread(target=import_module, args=("cosim.results.report",)).start()
            result = supervisor.run(document, replace(options, draws=False), progress)
            if result.traces and result.folder:
                _draw(result, result.folder)
        else:
            result = supervisor.run_in_memory(document, options, progress)
        keep(result)
    if supervisor.stopped_by and result.succeeded and not started:
        signal.raise_signal(supervisor.stopped_by)
    return result


def _draw(result: Result, folder: Path) -> None:
    from cosim.results.report import draw
    from cosim.results.writer import write_json

    try:
        draw(result, folder)
    except OSError as error:
        if result.succeeded:
            end = max((phase["end_s"] for phase in result.summary["phases"].values()), default=0.0)
            result.summary.update(Stop.unwritable(error, end).as_summary())
            with suppress(OSError):
                write_json(folder / SUMMARY, result.summary)


def _cause(exit_status: int) -> str:
    with suppress(ValueError):
        return signal.Signals(-exit_status).name
    return _WINDOWS_CRASHES.get(exit_status, f"exit status {exit_status}")
