"""The files that a run leaves beside its rows: the learned maps, and the figures."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import rgpm
from cosim.results.result import Result
from cosim.results.tables import phase_table
from cosim.results.traces import Traces
from cosim.scenario.writer import dump
from rgpm.support.files import write_text

MAP_FILES = ("map.json", "maps/[0-9]*-*-*.json", "maps/final-[0-9]*-*.json")
LEARNED = "learned.yaml"
FIGURE_FILES = ("map.png", "timeseries.png", "cycle.png", "report.html")


def _slug(name: str) -> str:
    return re.sub(r"[^\w-]+", "_", name)[:40]


class MapFiles:
    """`listed` is the summary's entry `maps`. The files that it already names are read back."""

    def __init__(self, folder: Path, listed: dict[str, Any]) -> None:
        self._folder, self._listed = folder, listed
        self.snapshots: dict[str, dict[str, dict[str, Any]]] = {
            name: {
                phase: {"" if label == "map" else label: rgpm.load(folder / file) for label, file in files.items()}
                for phase, files in entry["phases"].items()
            }
            for name, entry in listed.items()
            if "phases" in entry
        }

    def snapshot(self, name: str, phase: str, maps: dict[str, Any]) -> None:
        """Keep a learner's maps if it has learned in this phase."""
        earlier = self.snapshots.get(name, {})
        if maps and maps[""].samples > max((seen[""].samples for seen in earlier.values()), default=0):
            self.snapshots[name] = earlier | {phase: maps}
            stem = f"maps/{sum(map(len, self.snapshots.values()))}-{_slug(name)}-{_slug(phase)}"
            files = {label or "map": f"{stem}{'-' * bool(label)}{label}.json" for label in maps}
            for learned, file in zip(maps.values(), files.values(), strict=True):
                learned.save(self._folder / file)
            self._listed.setdefault(name, {}).setdefault("phases", {})[phase] = files

    def final(self, maps: Mapping[str, Any]) -> None:
        for i, (name, learned) in enumerate(maps.items()):
            file = f"maps/final-{i + 1}-{_slug(name)}.json" if i else "map.json"
            learned.save(self._folder / file)
            self._listed.setdefault(name, {})["final"] = file


def learned_slaves(summary: Mapping[str, Any], files: Mapping[str, str]) -> dict[str, Any]:
    """Return the `slaves` of a scenario that goes on from what a run has learned. `files` names each one's map."""
    return {
        name: {"parameters": values | ({"map": files[name]} if name in files else {})}
        for name, values in summary.get("learned", {}).items()
    }


def write_learned(folder: Path, summary: Mapping[str, Any]) -> None:
    if slaves := learned_slaves(
        summary, {name: files["final"] for name, files in summary["maps"].items() if "final" in files}
    ):
        advice = "# What this run has learned. To go on from it, list this file after the scenario under `extends`.\n"
        write_text(folder / LEARNED, advice + dump({"version": 1, "slaves": slaves}))


def draw(folder: Path, result: Result, traces: Traces, maps: MapFiles) -> None:
    from cosim.refrigeration.figures import cycle
    from cosim.results import figures, report
    from rgpm.plots import save

    summary = result.summary
    shown = Result(summary, maps=result.maps, traces=traces)
    if traces.panels:
        save(figures.time_series(shown), folder / "timeseries.png")
    if "openings" in summary:
        save(figures.openings(summary["openings"]), folder / "map.png")
    elif snapshots := next(iter(maps.snapshots.values()), None):
        figures.learned_maps(folder / "map.png", snapshots)
    if diagram := cycle.cycle_figure(shown):
        save(diagram, folder / "cycle.png")
    report.write(
        folder / "report.html",
        summary["name"],
        {"": shown},
        phase_table(summary),
        folder / "cycle.png" if diagram else None,
    )
