"""One page that shows a log: what was taken for what, what was used, today's controller, the model and the map."""

from pathlib import Path
from typing import Any

import numpy as np

from cosim.refrigeration.commissioning.logs.recording import REASONS, USED, Recording
from cosim.refrigeration.commissioning.self_tuning.fit import Fit
from cosim.refrigeration.figures.openings import openings_figure
from rgpm.plots import new_figure, save

TEMPLATE = "refrigeration/commissioning/self_tuning/page.html"
_COLOURS = ("", "0.8", "tab:orange", "tab:red", "0.92", "tab:cyan")
_SHOWN = 12 * 3600.0
"""Seconds of use at the log's end that are drawn."""


def shares(log: Recording) -> list[dict[str, Any]]:
    """Return the hours that were used, and those that were left out, by reason."""
    hours = dict(zip(REASONS, np.bincount(log.states, log.durations, len(REASONS)) / 3600, strict=True))
    hours["no rows"] = (log.times[-1] - log.times[0]) / 3600 - sum(hours.values())
    return [{"part of the log": reason, "hours": round(float(x), 2)} for reason, x in hours.items() if x > 0.005]


def today(log: Recording) -> list[dict[str, Any]]:
    """Return how well the controller that wrote the log has held the superheat."""
    used = log.states == USED
    if not used.any():
        return []
    superheat, moves = log.superheat[used], np.abs(np.diff(log.signals["u_E"]))[used[1:] & used[:-1]]
    found = {"median superheat [K]": np.median(superheat), "RMS about that [K]": np.std(superheat)}
    found |= {"time below 3 K [%]": 100 * np.mean(superheat < 3)}
    found |= {"valve strokes an hour, at least": moves.sum() / (log.durations[used].sum() / 3600)}
    return [{"today's controller": name, "value": round(float(x), 2)} for name, x in found.items()]


def draw(path: Path, whole: Recording, fit: Fit | None, learned: Any) -> None:
    log = whole.latest(_SHOWN)
    figure, heights = new_figure(11, 10 if fit else 7), [1.5, 1, 1, 1, 2] if fit else [1.5, 1, 1, 1]
    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)
    signals, hours = log.signals, log.times / 3600
    panels = {
        "superheat [K]": log.superheat,
        "valve opening [%]": 100 * signals["u_E"],
        "compressor [Hz]": signals["u_C"],
        "suction pressure\n[bar, absolute]": signals["p_evap"] / 1e5,
    }
    pauses = np.diff(log.times, prepend=log.times[0]) > log.longest_pause
    for i, (label, values) in enumerate(panels.items()):
        ax = figure.add_subplot(grid[i, :])
        ax.plot(hours, np.where(pauses, np.nan, values), linewidth=0.7)
        for state in np.unique(log.states[log.states != USED]):
            shade: dict[str, Any] = {"color": _COLOURS[state], "alpha": 0.5, "linewidth": 0, "label": REASONS[state]}
            ax.fill_between(hours, 0, 1, log.states == state, transform=ax.get_xaxis_transform(), **shade)
        ax.set(ylabel=label, xlabel="time [h]" if i == 3 else "")
        ax.margins(x=0)
    if figure.axes[0].get_legend_handles_labels()[0]:
        figure.axes[0].legend(title="left out", ncols=5, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    if fit:
        ax, shown = figure.add_subplot(grid[4, 0]), fit.times < fit.times[0] + 2400
        ax.plot(fit.times[shown] / 3600, fit.measured[shown], ".", markersize=3, label="log")
        ax.plot(fit.times[shown] / 3600, fit.predicted[shown], label="model")
        ax.set(title="Rows that the model has not seen", xlabel="time [h]", ylabel="superheat, less its drift [K]")
        ax.legend()
    if learned and "openings" in learned:
        openings_figure(learned, figure.add_subplot(grid[4, 1]))
    save(figure, path)
