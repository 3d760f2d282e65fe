"""Receives a run's rows block by block, and writes its files."""

import logging
import pickle
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from operator import itemgetter
from pathlib import Path
from typing import Any, Self

import numpy as np

from cosim import units
from cosim.errors import InputError
from cosim.master.blackbox import Blackbox, Field
from cosim.master.options import Options
from cosim.master.planning.phases import Phase
from cosim.master.planning.plan import Plan
from cosim.master.stepping import state
from cosim.master.stepping.columns import rows_file
from cosim.results import outputs
from cosim.results.charts import context_of
from cosim.results.folder import OutputFolder
from cosim.results.formats import FORMATS, SPOOL
from cosim.results.metrics import Tallies
from cosim.results.requirements import Judge
from cosim.results.result import SUMMARY, VERSION, Result, Stop
from cosim.results.timeline import Timeline
from cosim.results.traces import Floats, Traces
from cosim.results.writer import RowWriter, recorded_rows, write_for_excel, write_json, write_with_units
from cosim.scenario.secrets import without_secrets

_FILES = (
    outputs.LEARNED,
    SUMMARY,
    *FORMATS.values(),
    SPOOL,
    *outputs.MAP_FILES,
    *outputs.FIGURE_FILES,
    "fmu.log",
    state.FILE,
)
_DERIVED = {"excel-de", "with-units"}
"""The formats that are made from results.csv."""
_RESERVE_BYTES = 2**18
_MOST_LOG_LINES = 100_000


class _FmuLog(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if len(self.lines) < _MOST_LOG_LINES:
            self.lines.append(f"{record.levelname} {record.getMessage()}\n")


class Recorder:
    def __init__(self, plan: Plan, options: Options, engine: str) -> None:
        if unknown := set(options.formats) - set(FORMATS):
            raise InputError(f"there is no format '{min(unknown)}'. Choose from: {', '.join(FORMATS)}.")
        for name in set(options.formats) & _DERIVED if not options.csv else ():
            raise InputError(f"the format {name} is made from results.csv. Leave out --no-csv.")
        self._plan, self._options, clock = plan, options, plan.clock
        self._clock = (clock.numerator, clock.denominator, clock.origin)
        self._folder: OutputFolder | None = None
        self._writer: RowWriter | None = None
        self._formats = set(options.formats)
        self._kinds = {"csv": options.csv, "parquet": "parquet" in options.formats or not options.csv}
        self._kept: list[Floats] = [np.zeros((0, plan.recorded + 1))]
        stops = {phase.name: phase.stop for phase in plan.phases}
        self._tallies = Tallies(plan.metrics, stops, clock.step, clock.origin)
        self._judge = Judge(plan.requirements, plan.trials, stops, clock.step, clock.at(0), options.fingerprints)
        self._timeline = Timeline(plan.events, clock.at)
        self._log = _FmuLog()
        archives = {m.slave.name: archive for m in plan.members if (archive := getattr(m.slave, "archive", None))}
        self.summary: dict[str, Any] = {
            "version": VERSION,
            "release": version("rgpm-cosim"),
            "name": plan.document.name,
            "status": "running",
            "engine": engine,
            "steps": 0,
            "stepping_s": 0.0,
            "requirements": {requirement.name: requirement.stated() for requirement in plan.requirements},
            "alarms": [],
            "events": [],
            "phases": {},
            "metric_notes": {
                name: spec.description for name, spec in plan.scenario.metrics.items() if spec.description
            },
            "metric_units": {metric.name: metric.unit for metric in plan.metrics},
            "units": {"time": "s"} | plan.recorded_units,
            "fmus": {name: {"file": archive.path.name, "sha256": archive.sha256} for name, archive in archives.items()},
            "maps": {},
            "notes": plan.notes,
            "scenario": {
                key: value
                for key, value in without_secrets(plan.document.data).items()
                if key not in ("variants", "tuning")
            },
        }
        needed = {"state": None, "T_evap": units.unit("K"), "dT_SH": None, "p_cond": units.unit("Pa")}
        extras = {part: plan.columns.line(name, needed[part]) for part, name in context_of(self.summary).items()}
        self._traces = Traces(plan.panels, plan.steps + 1, clock.step, clock.at(0), extras) if options.plots else None
        if self._traces:  # it goes on keeping all lines, as a saved state has them
            self._traces.panels = plan.drawn_panels()

    def __enter__(self) -> Self:
        logger = logging.getLogger("cosim.fmu")
        logger.setLevel(logging.INFO)
        logger.addHandler(self._log)
        return self

    def __exit__(self, *exception: object) -> None:
        logging.getLogger("cosim.fmu").removeHandler(self._log)
        with suppress(OSError):  # `finish` has reported it
            self._close_rows()
        if self._folder:
            self._folder.close()

    def start(self, blackbox: Blackbox, saved: state.State | None = None) -> None:
        self._status, options = blackbox.status, self._options
        table = self._tallies.table
        self._tallies.table = np.frombuffer(blackbox.area("tallies", table.size)).reshape(table.shape)
        self._tallies.restore(saved.parts["/"]["tallies"] if saved else table)
        if options.out is None:
            return
        self._folder = OutputFolder(options.out, options.numbered)
        folder = self._folder.path
        try:
            if saved and options.resume:
                self._take_over(options.resume, saved)
            else:
                self._folder.set_aside(_FILES, quietly=options.overwrite)
            write_json(folder / SUMMARY, self.summary)
            self._writer = RowWriter(
                folder, self.summary["units"], size=saved.facts["size"] if saved else None, **self._kinds
            )
        except OSError as error:
            raise InputError(
                f"{options.out}: cannot be written ({error.strerror}). Free space, or choose another --out."
            ) from None
        self._maps = outputs.MapFiles(folder, self.summary["maps"])
        self._folder.reserve(_RESERVE_BYTES)
        self._status[Field.WRITTEN] = self._writer.size

    def _take_over(self, source: Path, saved: state.State) -> None:
        """Go on with the rows and maps of the run that left the state."""
        assert self._folder is not None
        facts, folder = saved.facts, self._folder.path
        self._kinds |= {"csv": facts["csv"], "parquet": self._kinds["parquet"] or facts["parquet"]}
        self._formats |= {name for name in _DERIVED if (source / FORMATS[name]).is_file()}
        maps = {name: files for name, files in facts["maps"].items() if name not in self._plan.bypassed}
        phases = [phase for files in maps.values() for phase in files.get("phases", {}).values()]
        kept = {source / file for phase in phases for file in phase.values()}
        self.summary |= {"maps": maps, "stepping_s": facts["stepping_s"], "steps": facts["k"]}
        self._log.lines[:0] = facts["log"]
        self._judge.restore(saved.parts.get("/judge", {}), facts["k"])
        self._timeline.restore(facts)
        if self._traces:
            self._traces.restore(saved.parts["/traces"], facts["k"])
        if not source.samefile(folder):
            self._folder.set_aside(_FILES, quietly=self._options.overwrite)
            for file in (
                rows_file(source, facts),
                *(file for file in source.glob(outputs.MAP_FILES[1]) if file in kept),
            ):
                (folder / file.relative_to(source)).parent.mkdir(exist_ok=True)
                shutil.copyfile(file, folder / file.relative_to(source))
        elif self._plan.bypassed and not maps:  # an earlier release wrote what bypassed learners held
            self._folder.set_aside((outputs.LEARNED, *outputs.MAP_FILES, "map.png"))
        for name in ("parquet", *_DERIVED):  # they end where the earlier run did
            (folder / FORMATS[name]).unlink(missing_ok=True)

    def save(self, saved: state.State) -> None:
        """Add what has been recorded to the slaves' state, and write it."""
        assert self._writer is not None and self._folder is not None
        saved.facts |= self._kinds | {"size": self._writer.size, "checksum": self._writer.checksum()}
        saved.facts |= {"log": self._log.lines} | {key: self.summary[key] for key in ("maps", "stepping_s", "units")}
        saved.parts |= {"/": {"tallies": self._tallies.table}, "/traces": self._traces.state() if self._traces else {}}
        saved.facts |= {"edges": self._timeline.edges, "unlisted": self._timeline.unlisted}
        saved.parts["/judge"] = self._judge.state()
        saved.save(self._folder.path)

    def salvage_facts(self, blackbox: Blackbox) -> bytes:
        """Return what `salvage` needs if this process dies. It stays packed until then."""
        plan, learners, size = self._plan, dict[str, Any](), 0

        def allocate(count: int) -> Floats:
            nonlocal size
            return np.frombuffer(blackbox.area(f"map-{len(learners)}", size := count))

        for slave in plan.reporting if blackbox.is_shared else ():
            if recover := slave.expose_map(allocate):
                learners[slave.name] = (recover, size)
        facts = {"width": len(plan.columns), "stride": plan.stride, "clock": self._clock, "kinds": self._kinds}
        facts |= {"scales": plan.scales}
        facts |= {"summary": self.summary, "folder": self._folder and self._folder.path.absolute()}
        return pickle.dumps(facts | {"tallies": self._tallies, "learners": learners, "steps": plan.steps})

    def take(self, phase: Phase, first: int, rows: Floats, last: int) -> None:
        """Take the rows of the cycles from `first`. The run's last row is in no phase's metrics."""
        plan, stop = self._plan, first + len(rows)
        self.summary["steps"] = max(stop - 1, 0)
        judged = rows[: max(last - first, 0)]
        self._tallies.take(first, judged)
        self._judge.take(phase.name, first - phase.first, first, judged)
        self._timeline.take(first, judged)
        if self._traces:
            self._traces.take(rows)
        if self._options.keep_rows:
            kept = recorded_rows(first, rows[:, : plan.recorded], plan.stride, last, self._clock, plan.scales)
            if self._writer:
                self._writer.write(kept)
                self._status[Field.WRITTEN] = self._writer.size
            else:
                self._kept.append(kept)
        self._status[Field.FIRST_ROW] = stop
        for slave in plan.reporting if stop == phase.stop <= last and self._folder else ():
            self._maps.snapshot(slave.name, phase.name, slave.maps())

    def _learned(self) -> dict[str, Any]:
        """Put the learned parameters into the summary, and return the maps."""
        slaves = self._plan.reporting
        if retained := {slave.name: values for slave in slaves if (values := slave.learned_parameters())}:
            self.summary["learned"] = retained
        return {slave.name: learned[""] for slave in slaves if (learned := slave.maps())}

    def keep_learned(self) -> None:
        """Write the maps, and then the file that names them. A machine is not left alone because that fails."""
        try:
            if self._folder:
                self._maps.final(self._learned())
                outputs.write_learned(self._folder.path, self.summary)
        except OSError as error:
            logging.getLogger("cosim").warning("What was learned could not be written this time (%s).", error.strerror)

    def finish(self, stop: Stop | None) -> Result:
        summary = self.summary
        summary |= stop.as_summary() if stop else {"status": "done"}
        summary["phases"] = self._tallies.summary(has_ended=summary["status"] == "ended")
        summary |= self._judge.summary(summary["status"])
        summary["events"] = sorted([*self._faults(), *self._timeline.events(summary["steps"])], key=itemgetter("start"))
        summary["alarms"] = [event for event in summary["events"] if event["kind"] == "alarm"]
        if self._timeline.unlisted:
            summary["events_not_listed"] = {key: (edges + 1) // 2 for key, edges in self._timeline.unlisted.items()}
        slaves = self._plan.reporting
        if counts := {slave.name: counted for slave in slaves if (counted := slave.counts())}:
            summary["counts"] = counts
        if bypassed := [name for name in self._plan.bypassed if self._plan.wiring.slaves[name].is_controller]:
            summary["bypassed"] = bypassed
        if known := {slave.name: [*map(asdict, facts)] for slave in slaves if (facts := slave.knowledge())}:
            summary["known"] = known
        if openings := next(filter(None, (slave.openings() for slave in slaves)), None):
            summary["openings"] = openings
        maps = self._learned()
        if self._folder is None:
            return Result(summary, None, np.concatenate(self._kept), maps, self._traces)
        folder = self._folder.path
        result = Result(summary, folder, None, maps)
        self._folder.use_reserve()
        for write in (
            lambda: write_json(folder / SUMMARY, summary),
            lambda: self._maps.final(maps),
            lambda: outputs.write_learned(folder, summary),
            self._close_rows,
            lambda: self._write_extras(folder, result),
            lambda: write_json(folder / SUMMARY, summary),
        ):
            try:
                write()
            except OSError as error:
                if result.succeeded:
                    summary.update(Stop.unwritable(error, self._plan.clock.at(summary["steps"])).as_summary())
        if result.succeeded and self._options.overwrite:
            self._folder.drop_earlier()
        return result

    def _faults(self) -> Iterator[dict[str, Any]]:
        last = self.summary["steps"]
        for name, window in (pair for pair in self._plan.faults.items() if pair[1].first <= last):
            start, end = (float(self._plan.clock.at(k)) for k in (window.first, min(window.stop, last)))
            text = f"{window.spec.at}: {window.spec.kind}" + f", {window.spec.value}" * (window.spec.value is not None)
            yield {
                "name": name,
                "start": start,
                "end": end,
                "active": window.stop > last,
                "kind": "fault",
                "text": text,
            }

    def _close_rows(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            writer.close()
            if not writer.path.with_name(state.FILE).exists():
                writer.path.with_name(SPOOL).unlink(missing_ok=True)

    def _write_extras(self, folder: Path, result: Result) -> None:
        if self._log.lines:
            (folder / "fmu.log").write_text("".join(self._log.lines), encoding="utf-8")
        if self.summary["status"] == "interrupted" or result.stop_reason == "disk":
            return
        if "excel-de" in self._formats and self._kinds["csv"]:
            write_for_excel(folder, list(self.summary["units"]))
        if "with-units" in self._formats and self._kinds["csv"]:
            write_with_units(folder, self.summary["units"])
        if self._traces and self._options.draws:
            outputs.draw(folder, result, self._traces, self._maps)
        else:
            result.traces = self._traces
