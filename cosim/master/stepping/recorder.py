"""Receives a run's rows block by block, hands them to the summary, the figures and the files, and gives the result."""

import logging
import pickle
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cosim import units
from cosim.errors import InputError
from cosim.master.blackbox import Blackbox, Field
from cosim.master.options import Options
from cosim.master.planning.phases import Phase
from cosim.master.planning.plan import Plan
from cosim.master.stepping import resuming
from cosim.master.stepping.salvage import Remains, exposed_maps
from cosim.master.stepping.state import State
from cosim.master.stepping.summary import Summariser
from cosim.results.charts import extra_signals
from cosim.results.folder import OutputFolder
from cosim.results.formats import FMU_LOG, RUN_FILES, SUMMARY, chosen_formats
from cosim.results.learned import MapFiles, write_learned
from cosim.results.provenance import Provenance
from cosim.results.result import Result, Stop
from cosim.results.traces import Floats, Traces
from cosim.results.writer import RowPicker, RowWriter, write_derived, write_json

_RESERVE_BYTES = 2**18
_MOST_LOG_LINES = 100_000


class _FmuLog(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if len(self.lines) < _MOST_LOG_LINES:
            self.lines.append(f"{record.levelname} {record.getMessage()}\n")


def _traces(plan: Plan, summary: dict[str, Any]) -> Traces:
    extras = {key: plan.columns.line(name, units.unit(unit)) for key, (name, unit) in extra_signals(summary).items()}
    traces = Traces(plan.panels, plan.steps + 1, plan.clock.step, plan.clock.at(0), extras)
    traces.panels = plan.drawn_panels()  # it goes on keeping all lines, as a saved state has them
    return traces


def _provenance(plan: Plan, summary: dict[str, Any], options: Options) -> Provenance:
    own = [name for name, spec in plan.scenario.slaves.items() if ":" in (spec.type or "")]
    codes = {name: slave.code for name in own if hasattr(slave := plan.wiring.slaves[name], "code")}
    return Provenance(replace(plan.document, data=summary["scenario"]), codes, options.resume)


class Recorder(ExitStack):
    """A run calls `start` once the slaves are open, `take` for each block, and `finish`.

    The end of its `with` block closes the files and frees the folder.
    """

    def __init__(self, plan: Plan, options: Options, engine: str) -> None:
        super().__init__()
        self._plan, self._options, self.last = plan, options, plan.steps
        for warning in plan.warnings:
            logging.getLogger("cosim").warning("Note: %s", warning)
        self._formats = chosen_formats(options.formats, options.csv)
        self._summariser = Summariser(plan, engine, options.fingerprints)
        self.summary = self._summariser.summary
        self._traces = _traces(plan, self.summary) if options.plots else None
        self._picker = RowPicker(plan.recorded, plan.stride, plan.clock.at, plan.scales)
        self._kept: list[Floats] = [np.zeros((0, plan.recorded + 1))]
        self._folder: OutputFolder | None = None
        self._read = _provenance(plan, self.summary, options) if options.out and not options.temporary else None
        self._log, logger = _FmuLog(), logging.getLogger("cosim.fmu")
        logger.setLevel(logging.INFO)
        logger.addHandler(self._log)
        self.callback(logger.removeHandler, self._log)

    def start(self, blackbox: Blackbox, saved: State | None) -> dict[str, Any]:
        """Begin, or go on from a saved state. Return what a supervisor needs to know if this process dies."""
        self._status, plan, options, tallies = blackbox.status, self._plan, self._options, self._summariser.tallies
        table = tallies.table
        tallies.table = np.frombuffer(blackbox.area("tallies", table.size)).reshape(table.shape)
        tallies.restore(table)
        if saved:
            self._summariser.restore(saved)
            self._log.lines[:0] = saved.facts["log"]
        if saved and self._traces:
            self._traces.restore(saved.parts["/traces"], saved.facts["k"])
        if options.out is not None:
            self._open_folder(options.out, saved)
        folder = self._folder.path.absolute() if self._folder else None
        maps, width = exposed_maps(plan.reporting, blackbox), len(plan.columns)
        remains = Remains(self.summary, tallies, maps, folder, self._formats, self._picker, width, plan.steps)
        return {"salvage": pickle.dumps(remains)}  # it stays packed until it is needed

    def _open_folder(self, out: Path, saved: State | None) -> None:
        options = self._options
        self._folder = folder = self.enter_context(OutputFolder(out, options.numbered))
        if self._read:
            self.summary |= self._read.entries(folder.path)
            self.summary["notes"] = [*map(self._read.without_folders, self.summary["notes"])]
        try:
            if not (options.resume and options.resume.samefile(folder.path)):
                figures = [file for application in self._plan.applications for file in application.figures]
                folder.set_aside([*RUN_FILES, *figures], quietly=options.overwrite)
            if saved and options.resume:
                self._formats = resuming.formats_of(options.resume, saved.facts, self._formats)
                resuming.take_over(options.resume, saved.facts, folder, self._plan, self.summary["maps"])
            write_json(folder.path / SUMMARY, self.summary)
            size = saved.facts["size"] if saved else None
            self._writer = RowWriter(folder.path, self.summary["units"], self._formats, size)
        except OSError as error:
            raise InputError(
                f"{options.out}: cannot be written ({error.strerror}). Free space, or choose another --out."
            ) from None
        self.callback(self._close_quietly)
        self._maps = MapFiles(folder.path, self.summary["maps"])
        folder.reserve(_RESERVE_BYTES)
        self._status[Field.WRITTEN] = self._writer.size

    def _close_quietly(self) -> None:
        with suppress(OSError):  # `finish` has reported it
            self._writer.close()

    def save(self, saved: State) -> None:
        """Add what has been received to the slaves' state, and write it."""
        assert self._folder is not None
        self._summariser.save(saved)
        saved.facts |= {name: name in self._formats for name in ("csv", "parquet")}
        saved.facts |= {"size": self._writer.size, "checksum": self._writer.checksum(), "log": self._log.lines}
        saved.parts["/traces"] = self._traces.state() if self._traces else {}
        saved.save(self._folder.path)

    def take(self, phase: Phase, first: int, rows: Floats, last: int) -> None:
        """Take the rows of the cycles from `first`, in a run that ends with the cycle `last`."""
        self._summariser.take(phase, first, rows, last)
        if self._traces:
            self._traces.take(rows)
        if self._options.keep_rows and self._folder:
            self._writer.write(self._picker.pick(first, rows, last))
            self._status[Field.WRITTEN] = self._writer.size
        elif self._options.keep_rows:
            self._kept.append(self._picker.pick(first, rows, last))
        self._status[Field.FIRST_ROW] = stop = first + len(rows)
        if self._folder and stop == phase.stop <= last:
            for slave in self._plan.reporting:
                self._maps.snapshot(slave.name, phase.name, slave.maps())

    def keep_learned(self) -> None:
        """Write the maps, and then the file that names them. A machine is not left alone because that fails."""
        try:
            if self._folder:
                self._maps.final(self._summariser.add_learned())
                write_learned(self._folder.path, self.summary)
        except OSError as error:
            logging.getLogger("cosim").warning("What was learned could not be written this time (%s).", error.strerror)

    def finish(self, stop: Stop | None) -> Result:
        if stop and self._read:
            stop = replace(stop, message=self._read.without_folders(stop.message))
        self._summariser.finish(stop)
        for remark in self.summary.get("remarks", ()):
            logging.getLogger("cosim").warning("Note: %s", remark)
        summary, maps = self.summary, self._summariser.add_learned()
        if self._folder is None:
            return Result(summary, None, np.concatenate(self._kept), maps, self._traces)
        folder = self._folder.path
        result = Result(summary, folder, None, maps)
        self._folder.use_reserve()
        for write in (
            lambda: write_json(folder / SUMMARY, summary),
            lambda: self._maps.final(maps),
            lambda: write_learned(folder, summary),
            self._writer.close,
            lambda: self._write_extras(result),
            lambda: write_json(folder / SUMMARY, summary),
        ):
            try:
                write()
            except OSError as error:
                if result.succeeded:
                    summary.update(Stop.unwritable(error, self._plan.clock.at(summary["steps"])).as_summary())
        if result.succeeded and self._options.overwrite:
            self._folder.drop_earlier(self._read.files if self._read else ())
        return result

    def _write_extras(self, result: Result) -> None:
        assert result.folder is not None
        if self._log.lines:
            (result.folder / FMU_LOG).write_text("".join(self._log.lines), encoding="utf-8")
        if self.summary["status"] == "interrupted" or result.stop_reason == "disk":
            return
        write_derived(result.folder, self.summary["units"], self._formats)
        if self._traces and self._options.draws:
            from cosim.results.report import draw

            draw(replace(result, traces=self._traces), result.folder)
        else:
            result.traces = self._traces
