"""The learned map."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from matplotlib.figure import Figure

import rgpm
from cosim.registry import Application
from rgpm.plots import centre_of, draw_curve, draw_surface, held, new_figure, plain
from rgpm.support.tables import heading

_MOST_PHASES = 3
Snapshots = Mapping[str, Mapping[str, Any]]
"""A learner's maps by phase and label. The label "map" is the map itself."""


def applications_map(applications: Sequence[Application], summary: Mapping[str, Any]) -> Figure | None:
    """Return an application's own figure of what has been learned, if there is one."""
    figures = (resolve_name(application.map_figure)(summary) for application in applications if application.map_figure)
    return next(filter(None, figures), None)


def saved_snapshots(folder: Path, summary: Mapping[str, Any]) -> Snapshots:
    """Read back the first learner's maps after the last phases in which it learned."""
    phases: Snapshots = next((entry["phases"] for entry in summary["maps"].values() if "phases" in entry), {})
    return {
        phase: {label: rgpm.load(folder / file) for label, file in files.items()}
        for phase, files in list(phases.items())[-_MOST_PHASES:]
    }


def learned_maps(applications: Sequence[Application], snapshots: Snapshots) -> Figure:
    """Draw the map after each phase, above plain RGP on the same samples if there is one."""
    last = list(snapshots.values())[-1]
    learned, words = last["map"], {name: word for each in applications for name, word in each.map_labels.items()}
    labels = [plain(heading(words.get(n, n), unit)) for n, unit in zip(learned.names, learned.units, strict=True)]
    centre = centre_of(learned)
    if learned.inputs == 1:
        ax = (figure := new_figure(7, 4)).subplots()
        for phase, maps in snapshots.items():
            draw_curve(ax, maps["map"], centre, 0, f"after {phase}")
        ax.set_xlabel(labels[0])
        ax.legend()
        return figure
    bottom = 0.8 if (others := held(learned, centre, 0, 1)) else 0.55
    figure = new_figure(width := 4.2 * len(snapshots) + 0.6, height := 3.2 * len(last) - 0.15 + bottom)
    figure.set_layout_engine("none")
    margins = {"left": 0.8 / width, "right": 1 - 0.5 / width, "bottom": bottom / height, "top": 1 - 0.35 / height}
    spacing = margins | {"hspace": 0.35, "wspace": 0.42}
    axes = figure.subplots(len(last), len(snapshots), squeeze=False, gridspec_kw=spacing)
    for column, (phase, maps) in enumerate(snapshots.items()):
        for ax, (label, learned) in zip(axes[:, column], maps.items(), strict=False):
            draw_surface(ax, learned, centre)
            title = f"{'RGPm' if label == 'map' else 'plain RGP'} after {phase}"
            ax.set(title=plain(title), xlabel=labels[0], ylabel=labels[1])
    if others:
        figure.text(0.995, 0.01, plain(others), ha="right", va="bottom", fontsize=9)
    return figure
