"""A run's figures and its report.html, and the report of a comparison."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from cosim import registry
from cosim.results import interactive, verdicts
from cosim.results.charts import applications_of
from cosim.results.figures.events import time_line
from cosim.results.figures.maps import applications_map, learned_maps, saved_snapshots
from cosim.results.figures.time_series import time_series
from cosim.results.formats import MAP_FIGURE, REPORT, TIME_SERIES
from cosim.results.page import write_page
from cosim.results.result import Result
from cosim.results.tables import known_table, phase_table
from cosim.results.written import Rows
from rgpm.plots import save

_LISTED_PROTECTIONS = 15


def draw(result: Result, folder: Path) -> None:
    """Write the figures and the report of a run that has `traces`."""
    summary, applications = result.summary, applications_of(result.summary)
    if result.traces and result.traces.panels:
        save(time_series(result), folder / TIME_SERIES)
    if own_map := applications_map(applications, summary):
        save(own_map, folder / MAP_FIGURE)
    elif snapshots := saved_snapshots(folder, summary):
        save(learned_maps(applications, snapshots), folder / MAP_FIGURE)
    figures = []
    for file, drawing in (pair for application in applications for pair in application.figures.items()):
        if figure := resolve_name(drawing.function)(result):
            save(figure, folder / file)
            figures.append((drawing.heading, folder / file))
    maps = {"": folder / MAP_FIGURE} if own_map else {}
    _write(folder / REPORT, summary["name"], {"": result}, phase_table(summary), maps, figures)


def write_comparison(
    path: Path, title: str, runs: Mapping[str, Result], metrics: Rows, split: Rows, notes: Sequence[str]
) -> None:
    maps = {label: applications_map(applications_of(run.summary), run.summary) for label, run in runs.items()}
    _write(path, title, runs, metrics, {label: figure for label, figure in maps.items() if figure}, [], split, notes)


def _write(
    path: Path,
    title: str,
    runs: Mapping[str, Result],
    metrics: Sequence[Mapping[str, Any]],
    maps: Mapping[str, Any],
    figures: Sequence[tuple[str, Path]],
    split: Rows = (),
    notes: Sequence[str] = (),
) -> None:
    """A single run has the label "". `maps` has the pictures that take the place of a run's surfaces, by label."""
    single, summary = runs.get(""), next(iter(runs.values())).summary
    events = verdicts.event_table(summary) if single else []
    protections = [i for i, row in enumerate(events) if row["kind"] == "protection"]
    unlisted = set(protections[_LISTED_PROTECTIONS:])
    slaves = summary.get("scenario", {}).get("slaves", {})
    stand_ins = tuple(f"'{name}' " for name, slave in slaves.items() if registry.is_stand_in(slave.get("type")))
    series = interactive.time_series(runs)
    surfaces = [
        (f"Learned map: {label or name}", interactive.map_surface(learned))
        for label, run in runs.items()
        for name, learned in run.maps.items()
        if label not in maps and learned.inputs > 1 and learned.samples
    ]
    write_page(
        path,
        "results/templates/report.html",
        title,
        runs=runs,
        single=single,
        summary=summary,
        caveats=[note for note in summary.get("notes", ()) if note.startswith(stand_ins)],
        events=[row for i, row in enumerate(events) if i not in unlisted],
        unlisted=len(unlisted),
        time_line=time_line(summary) if events else None,
        metrics=metrics,
        split=split,
        notes=notes,
        known=known_table(summary) if single else [],
        maps=maps,
        plotly_js=interactive.plotly_js() if series or surfaces else "",
        series=series,
        surfaces=surfaces,
        figures=figures,
    )
