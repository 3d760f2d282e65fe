"""A fit: measurement, model and residual for each run, and each map with its band and where the data lie."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cosim.results.figures.maps import contour
from rgpm.plots import plain
from rgpm.support.native import Floats
from rgpm.support.tables import heading

_MOST_PANELS, _MOST_POINTS = 12, 4000


def draw(figure: Figure, comparisons: Sequence[Any], maps: Mapping[str, Any], visited: Mapping[str, Floats]) -> Figure:
    """Of many runs and signals, half of the panels go to the first and half to the last, which are the tests."""
    half = _MOST_PANELS // 2
    shown = comparisons if len(comparisons) <= _MOST_PANELS else [*comparisons[:half], *comparisons[-half:]]
    heights = [2.9] * len(shown) + [3.0] * len(maps)
    figure.set_size_inches(10, sum(heights))
    figure.set_layout_engine("constrained")
    rows = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    for i, each in enumerate(shown):
        _compare(each, *rows[i].subgridspec(2, 1, height_ratios=[2.5, 1]).subplots(sharex=True))  # type: ignore[misc]
    for i, (name, model) in enumerate(maps.items(), len(shown)):
        axes: Any = rows[i].subgridspec(1, model.inputs + (model.inputs == 2)).subplots(squeeze=False)
        _map(name, model, visited.get(name, np.mean(model.ranges, axis=1)[None]), axes[0])
    return figure


def _compare(each: Any, upper: Any, lower: Any) -> None:
    kept = np.flatnonzero(each.kept)[:: len(each.times) // _MOST_POINTS + 1]
    size = 2.5 if len(kept) > 200 else 5
    upper.plot(each.times[kept], each.measured[kept], ".", color="0.45", markersize=size, label="measured")
    upper.plot(each.times[kept], each.simulated[kept], color="C0", label="model")
    lower.plot(each.times[kept], each.residuals[kept], ".", color="C0", markersize=size)
    lower.axhline(0, color="0.45", linewidth=0.8)
    if not each.kept.all():  # they stay at the edge, so that they do not flatten the rest
        outliers = each.times[~each.kept], np.clip(each.measured[~each.kept], *upper.get_ylim())
        upper.plot(*outliers, "x", color="C3", markersize=4, label="outlier", scaley=False, clip_on=False)
    if each.scored_from > each.times[0]:
        for ax in (upper, lower):
            ax.axvspan(each.times[0], each.scored_from, color="0.9", zorder=0, label="not scored")
    role = "trained on" if each.role == "train" else "unseen"
    upper.set_title(plain(f"{each.run}, {role}: RMS error {each.rmse():.3g} {each.unit}"), loc="left", fontsize=11)
    upper.set_ylabel(plain(heading(each.signal, each.unit)))
    upper.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=4, frameon=False, fontsize=9)
    lower.set(xlabel="time [s]", ylabel="residual")


def _map(name: str, model: Any, visited: Floats, axes: Any) -> None:
    """Along each input, the others stand at the visited point that is nearest to the middle of the data."""
    labels = [plain(heading(*pair)) for pair in zip(model.names, model.units, strict=True)]
    distances = np.abs(visited - np.median(visited, axis=0)) @ (1 / np.ptp(model.ranges, axis=1))
    centre = visited[distances.argmin()]
    for i, ax in enumerate(axes[: model.inputs]):
        line = np.tile(centre, (200, 1))
        line[:, i] = np.linspace(model.ranges[i][0], model.ranges[i][1], 200)
        mean, std = model.predict(line, return_std=True)
        ax.plot(line[:, i], mean, label="map")
        ax.fill_between(line[:, i], mean - 1.96 * std, mean + 1.96 * std, alpha=0.2, label="95 % band")
        shares, edges = np.histogram(visited[:, i], 40, model.ranges[i])
        bars = 0.2 * shares / max(shares.max(), 1)
        ax.stairs(bars, edges, fill=True, color="0.6", alpha=0.6, transform=ax.get_xaxis_transform(), label="data")
        low, high = np.min(mean - 2 * std), np.max(mean + 2 * std)
        ax.set_ylim(low - 0.3 * (high - low), high + 0.2 * (high - low))
        others = ", ".join(
            f"{label} = {x:.3g}" for j, (label, x) in enumerate(zip(labels, centre, strict=True)) if j != i
        )
        ax.set_title(f"at {others}" if others else plain(f"the map '{name}'"), loc="left", fontsize=10)
        ax.set(xlabel=labels[i], ylabel=plain(heading(model.output, model.output_unit)))
    axes[0].legend(fontsize=8, loc="upper left", ncols=3, frameon=False, handlelength=1, columnspacing=1)
    if model.inputs == 2:
        contour(axes[2], model)
        axes[2].plot(*visited[:: len(visited) // _MOST_POINTS + 1].T, "k.", markersize=1, scalex=False, scaley=False)
        axes[2].set(xlabel=labels[0], ylabel=labels[1])
        axes[2].set_title(plain(f"the map '{name}', and the data"), loc="left", fontsize=10)
