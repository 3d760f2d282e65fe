"""Receives a run's rows block by block, and writes its files."""

import logging
import re
from importlib.metadata import version
from typing import Any, Self

import numpy as np

from cosim.errors import InputError
from cosim.master.options import Options
from cosim.master.planning.plan import Phase, Plan
from cosim.master.supervising.blackbox import Blackbox, Field
from cosim.results.folder import OutputFolder
from cosim.results.metrics import Tally
from cosim.results.result import ROWS, SUMMARY, VERSION, Result, Stop
from cosim.results.tables import phase_table
from cosim.results.traces import Floats, Traces
from cosim.results.writer import COPIES, RowWriter, recorded_rows, write_copy, write_json

_MAPS = ("map.json", "maps/[0-9]*-*-*.json", "maps/final-[0-9]*-*.json")
_FILES = (ROWS, SUMMARY, *COPIES.values(), *_MAPS, "map.png", "timeseries.png", "report.html", "fmu.log")
_RESERVE_BYTES = 2**18
_MOST_LOG_LINES = 100_000


def _slug(name: str) -> str:
    return re.sub(r"[^\w-]+", "_", name)[:40]


class _FmuLog(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if len(self.lines) < _MOST_LOG_LINES:
            self.lines.append(f"{record.levelname} {record.getMessage()}\n")


class Recorder:
    def __init__(self, plan: Plan, options: Options, engine: str) -> None:
        if unknown := set(options.formats) - set(COPIES):
            raise InputError(f"there is no format '{min(unknown)}'. Choose from: {', '.join(COPIES)}.")
        self._plan, self._options = plan, options
        self._clock = (plan.clock.numerator, plan.clock.denominator)
        self._folder: OutputFolder | None = None
        self._writer: RowWriter | None = None
        self._kept: list[Floats] = [np.zeros((0, plan.recorded + 1))]
        self._tallies: dict[str, list[Tally]] = {}
        self._snapshots: dict[str, dict[str, dict[str, Any]]] = {}
        self._traces = Traces(plan.panels, plan.steps + 1, plan.clock.step) if options.plots else None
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
            "phases": {},
            "metric_units": {metric.name: metric.unit for metric in plan.metrics},
            "units": {"time": "s"} | {end.name: str(end.port.unit or "") for end in plan.columns[: plan.recorded]},
            "fmus": {name: {"file": archive.path.name, "sha256": archive.sha256} for name, archive in archives.items()},
            "maps": {},
            "notes": plan.notes,
            "scenario": {key: value for key, value in plan.document.data.items() if key not in ("variants", "tuning")},
        }

    def __enter__(self) -> Self:
        logger = logging.getLogger("cosim.fmu")
        logger.setLevel(logging.INFO)
        logger.addHandler(self._log)
        return self

    def __exit__(self, *exception: object) -> None:
        logging.getLogger("cosim.fmu").removeHandler(self._log)
        if self._writer:
            self._writer.close()
        if self._folder:
            self._folder.close()

    def start(self, blackbox: Blackbox) -> None:
        self._status, options = blackbox.status, self._options
        if options.out is None:
            return
        self._folder = OutputFolder(options.out, options.numbered)
        self._folder.set_aside(_FILES, quietly=options.overwrite)
        try:
            write_json(self._folder.path / SUMMARY, self.summary)
            self._writer = RowWriter(self._folder.path / ROWS)
            self._writer.write_header(list(self.summary["units"]))
        except OSError as error:
            raise InputError(
                f"{options.out}: cannot be written ({error.strerror}). Free space, or choose another --out."
            ) from None
        self._folder.reserve(_RESERVE_BYTES)
        self._status[Field.WRITTEN] = self._writer.size

    def salvage_facts(self) -> dict[str, Any]:
        """Return what `salvage` needs if this process dies."""
        layout = {"width": len(self._plan.columns), "stride": self._plan.stride, "clock": self._clock}
        return {"summary": self.summary, "folder": self._folder and self._folder.path.absolute(), **layout}

    def take(self, phase: Phase, first: int, rows: Floats, last: int) -> None:
        """Take the rows of the cycles from `first`. The run's last row is in no phase's metrics."""
        plan, stop = self._plan, first + len(rows)
        self.summary["steps"] = max(stop - 1, 0)
        if first < last:
            if phase.name not in self._tallies:
                before = next(reversed(self._tallies.values()), [])
                previous = {tally.metric.name: tally.previous for tally in before}
                self._tallies[phase.name] = [Tally(m, plan.clock.step, previous.get(m.name)) for m in plan.metrics]
            self.summary["phases"][phase.name] = {
                "start_s": plan.clock.time(phase.first),
                "end_s": plan.clock.time(min(stop, last)),
            }
            for tally in self._tallies[phase.name]:
                tally.take(rows[: last - first])
        if self._traces:
            self._traces.take(rows)
        if self._options.keep_rows:
            kept = recorded_rows(first, rows[:, : plan.recorded], plan.stride, last, self._clock)
            if self._writer:
                self._writer.write(kept)
                self._status[Field.WRITTEN] = self._writer.size
            else:
                self._kept.append(kept)
        self._status[Field.FIRST_ROW] = stop
        if stop == phase.stop and self._folder:
            self._snapshot(phase.name)

    def _snapshot(self, phase: str) -> None:
        """Keep each learner's maps if it has learned in this phase."""
        assert self._folder is not None
        for member in self._plan.members:
            name, maps = member.slave.name, member.slave.maps()
            earlier = self._snapshots.get(name, {})
            if maps and maps[""].samples > max((seen[""].samples for seen in earlier.values()), default=0):
                self._snapshots[name] = earlier | {phase: maps}
                stem = f"maps/{sum(map(len, self._snapshots.values()))}-{_slug(name)}-{_slug(phase)}"
                files = {label or "map": f"{stem}{'-' * bool(label)}{label}.json" for label in maps}
                for learned, file in zip(maps.values(), files.values(), strict=True):
                    learned.save(self._folder.path / file)
                self.summary["maps"].setdefault(name, {}).setdefault("phases", {})[phase] = files

    def finish(self, stop: Stop | None) -> Result:
        summary = self.summary
        summary |= stop.as_summary() if stop else {"status": "done"}
        for name, tallies in self._tallies.items():
            summary["phases"][name] |= {tally.metric.name: tally.value for tally in tallies}
        if counts := {m.slave.name: counted for m in self._plan.members if (counted := m.slave.counts())}:
            summary["counts"] = counts
        maps = {m.slave.name: learned[""] for m in self._plan.members if (learned := m.slave.maps())}
        if self._folder is None:
            return Result(summary, None, np.concatenate(self._kept), maps, self._traces)
        result = Result(summary, self._folder.path, None, maps)
        self._folder.use_reserve()
        for write in (self._write_summary, self._write_maps, self._write_extras, self._write_summary):
            try:
                write(result)
            except OSError as error:
                if result.succeeded:
                    summary |= Stop.unwritable(error, self._plan.clock.time(summary["steps"])).as_summary()
        if result.succeeded and self._options.overwrite:
            self._folder.drop_earlier()
        return result

    def _write_summary(self, result: Result) -> None:
        assert result.folder is not None
        write_json(result.folder / SUMMARY, self.summary)

    def _write_maps(self, result: Result) -> None:
        assert result.folder is not None
        for i, (name, learned) in enumerate(result.maps.items()):
            file = f"maps/final-{i + 1}-{_slug(name)}.json" if i else "map.json"
            learned.save(result.folder / file)
            self.summary["maps"].setdefault(name, {})["final"] = file
        if self._log.lines:
            (result.folder / "fmu.log").write_text("".join(self._log.lines), encoding="utf-8")

    def _write_extras(self, result: Result) -> None:
        assert result.folder is not None
        if self.summary["status"] == "interrupted" or result.stop_reason == "disk":
            return
        for kind in self._options.formats:
            write_copy(kind, result.folder / ROWS, self.summary["units"])
        if self._traces:
            from cosim.results import figures, report

            figures.time_series(result.folder / "timeseries.png", self._traces, self.summary["phases"])
            if self._snapshots:
                figures.learned_maps(result.folder / "map.png", next(iter(self._snapshots.values())))
            shown = Result(self.summary, maps=result.maps, traces=self._traces)
            report.write(result.folder / "report.html", self.summary["name"], {"": shown}, phase_table(self.summary))
