"""A fit: measurement, model and residual for each run, and each map with its band and where the data lie."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rgpm.plots import centre_of, draw_map, panels_of, plain
from rgpm.support.native import Floats
from rgpm.support.tables import heading

_MOST_PANELS, _MOST_POINTS = 12, 4000


def draw(figure: Figure, comparisons: Sequence[Any], maps: Mapping[str, Any], visited: Mapping[str, Floats]) -> Figure:
    """Of many runs and signals, half of the panels go to the first and half to the last, which are the tests."""
    half = _MOST_PANELS // 2
    shown = comparisons if len(comparisons) <= _MOST_PANELS else [*comparisons[:half], *comparisons[-half:]]
    heights = [2.9] * len(shown) + [3.0 * panels_of(model)[0] for model in maps.values()]
    figure.set_size_inches(10, sum(heights))
    figure.set_layout_engine("constrained")
    rows = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    for i, each in enumerate(shown):
        _compare(each, *rows[i].subgridspec(2, 1, height_ratios=[2.5, 1]).subplots(sharex=True))  # type: ignore[misc]
    for i, (name, model) in enumerate(maps.items(), len(shown)):
        ax = draw_map(rows[i], model, centre_of(model, visited.get(name)), visited.get(name))[-1]
        ax.set_title(f"the map '{plain(name)}' {ax.get_title('left')}", loc="left", fontsize=10)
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
