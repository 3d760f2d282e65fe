"""When things happened in a run: its faults, protections and alarms, and a requirement's worst moment."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cosim.results.charts import COLOURS, time_unit
from cosim.results.figures import BESIDE
from cosim.results.verdicts import events
from rgpm.plots import new_figure, plain
from rgpm.support.tables import heading

_MOST_LINES = 30
"""Of one kind of event. Any more share a single line."""


def time_line(summary: Mapping[str, Any]) -> Figure:
    """Draw a line for each fault, protection, alarm and broken requirement, with a bar wherever it was active."""
    (unit, seconds), spans = time_unit(summary), dict[tuple[str, str], list[tuple[float, float]]]()
    shown = sorted(events(summary), key=lambda event: list(COLOURS).index(event["kind"]))
    counts = Counter(kind for kind, _ in {(event["kind"], event["name"]) for event in shown})
    for event in shown:
        span = (event["start"] / seconds, (event["end"] - event["start"]) / seconds)
        name = event["name"] if counts[event["kind"]] <= _MOST_LINES else f"all {counts[event['kind']]:,}"
        spans.setdefault((event["kind"], name), []).append(span)
    figure = new_figure(10.5, 0.75 + 0.27 * len(spans))
    ax, phases = figure.subplots(), list(summary["phases"].values())
    for i, ((kind, _), bars) in enumerate(spans.items()):
        ax.broken_barh(bars, (i - 0.35, 0.7), color=COLOURS[kind], linewidth=1)
    ax.set_yticks(range(len(spans)), [plain(f"{kind}: {name.replace('_', ' ')}") for kind, name in spans])
    ax.set(xlabel=f"time [{unit}]", ylim=(len(spans) - 0.5, -0.5))
    if phases:
        ax.set_xlim(phases[0]["start_s"] / seconds, phases[-1]["end_s"] / seconds)
    ax.grid(axis="x", alpha=0.25)
    return figure


def worst_moment(worst: Mapping[str, Any], faults: Sequence[Mapping[str, Any]]) -> Figure:
    time, values = np.array(worst["excerpt"], float).T
    unit, seconds = ("h", 3600) if time[-1] > 7200 else ("s", 1)
    figure = new_figure(8.5, 2.1)
    ax = figure.subplots()
    ax.plot(time / seconds, values, linewidth=1)
    for i, fault in enumerate(fault for fault in faults if fault["start"] < time[-1] and fault["end"] > time[0]):
        style: Any = {"color": COLOURS["fault"], "alpha": 0.2, "linewidth": 0, "label": None if i else "fault"}
        ax.axvspan(max(fault["start"], time[0]) / seconds, min(fault["end"], time[-1]) / seconds, **style)
    if worst["limit"] is not None:
        ax.axhline(worst["limit"], color="0.3", linestyle="--", linewidth=0.8, label="limit")
    moments = np.array([worst.get("since", worst["time"]), worst["time"]]) / seconds
    ax.plot(moments, [worst["value"]] * 2, "o-", color=COLOURS["alarm"], markersize=4, label="worst moment")
    ax.set(xlabel=f"time [{unit}]", title=plain(heading(worst["signal"], worst["unit"])))
    ax.title.set_fontsize(10)
    ax.ticklabel_format(useOffset=False)
    ax.legend(**BESIDE)
    ax.grid(alpha=0.25)
    return figure
