"""What summary.json holds: the metrics, the verdicts, the events, and what the slaves have found out."""

from collections.abc import Iterator
from dataclasses import asdict
from importlib.metadata import version
from operator import itemgetter
from typing import Any

from cosim.master.planning.phases import Phase
from cosim.master.planning.plan import Plan
from cosim.master.stepping.state import State
from cosim.results.metrics import Tallies
from cosim.results.requirements import Judge
from cosim.results.result import VERSION, Stop
from cosim.results.timeline import Timeline
from cosim.results.traces import Floats
from cosim.scenario.secrets import without_secrets


class Summariser:
    """Takes a run's rows, and keeps its `summary` up to date."""

    def __init__(self, plan: Plan, engine: str, fingerprints: bool) -> None:
        self._plan, clock = plan, plan.clock
        stops = {phase.name: phase.stop for phase in plan.phases}
        self.tallies = Tallies(plan.metrics, stops, clock.step, clock.origin)
        self._judge = Judge(plan.requirements, plan.trials, stops, clock.step, clock.at(0), fingerprints)
        self._timeline = Timeline(plan.events, clock.at)
        archives = {m.slave.name: archive for m in plan.members if (archive := getattr(m.slave, "archive", None))}
        digests = {name: plan.document.sources.get(fmu.path) or fmu.sha256 for name, fmu in archives.items()}
        notes = {name: spec.description for name, spec in plan.scenario.metrics.items() if spec.description}
        scenario = without_secrets(plan.document.data)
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
            "metric_notes": notes,
            "metric_units": {metric.name: metric.unit for metric in plan.metrics},
            "units": {"time": "s"} | plan.recorded_units,
            "fmus": {name: {"file": archive.path.name, "sha256": digests[name]} for name, archive in archives.items()},
            "maps": {},
            "notes": plan.notes,
            "scenario": {key: value for key, value in scenario.items() if key not in ("variants", "tuning")},
        }

    def take(self, phase: Phase, first: int, rows: Floats, last: int) -> None:
        """The run's last row is in no phase's metrics."""
        self.summary["steps"] = max(first + len(rows) - 1, 0)
        judged = rows[: max(last - first, 0)]
        self.tallies.take(first, judged)
        self._judge.take(phase.name, first - phase.first, first, judged)
        self._timeline.take(first, judged)

    def save(self, saved: State) -> None:
        saved.facts |= {key: self.summary[key] for key in ("maps", "stepping_s", "units")}
        saved.facts |= {"edges": self._timeline.edges, "unlisted": self._timeline.unlisted}
        saved.parts |= {"/": {"tallies": self.tallies.table}, "/judge": self._judge.state()}

    def restore(self, saved: State) -> None:
        facts = saved.facts
        maps = {name: files for name, files in facts["maps"].items() if name not in self._plan.bypassed}
        self.summary |= {"maps": maps, "stepping_s": facts["stepping_s"], "steps": facts["k"]}
        self.tallies.restore(saved.parts["/"]["tallies"])
        self._judge.restore(saved.parts.get("/judge", {}), facts["k"])
        self._timeline.restore(facts)

    def finish(self, stop: Stop | None) -> None:
        summary, slaves = self.summary, self._plan.reporting
        summary |= stop.as_summary() if stop else {"status": "done"}
        summary["phases"] = self.tallies.summary(has_ended=summary["status"] == "ended")
        summary |= self._judge.summary(summary["status"])
        summary["events"] = sorted([*self._faults(), *self._timeline.events(summary["steps"])], key=itemgetter("start"))
        summary["alarms"] = [event for event in summary["events"] if event["kind"] == "alarm"]
        optional = {
            "events_not_listed": {key: (edges + 1) // 2 for key, edges in self._timeline.unlisted.items()},
            "counts": {slave.name: counted for slave in slaves if (counted := slave.counts())},
            "remarks": [] if stop else [text for slave in slaves for text in slave.remarks()],
            "bypassed": [name for name in self._plan.bypassed if self._plan.wiring.slaves[name].is_controller],
            "known": {slave.name: [*map(asdict, facts)] for slave in slaves if (facts := slave.knowledge())},
        }
        summary |= {key: value for key, value in optional.items() if value}
        for slave in slaves:
            summary |= {key: value for key, value in slave.summary_entries().items() if key not in summary}

    def add_learned(self) -> dict[str, Any]:
        """Put the learned parameters into the summary, and return the maps."""
        slaves = self._plan.reporting
        if retained := {slave.name: values for slave in slaves if (values := slave.learned_parameters())}:
            self.summary["learned"] = retained
        return {slave.name: learned[""] for slave in slaves if (learned := slave.maps())}

    def _faults(self) -> Iterator[dict[str, Any]]:
        last = self.summary["steps"]
        for name, window in self._plan.faults.items():
            if window.first <= last:
                start, end = (float(self._plan.clock.at(k)) for k in (window.first, min(window.stop, last)))
                value = "" if window.spec.value is None else f", {window.spec.value}"
                about = {"kind": "fault", "text": f"{window.spec.at}: {window.spec.kind}{value}"}
                yield {"name": name, "start": start, "end": end, "active": window.stop > last} | about
