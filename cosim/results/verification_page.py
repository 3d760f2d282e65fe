"""The report of `cosim verify`."""

from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from cosim.results import verdicts
from cosim.results.charts import COLOURS
from cosim.results.figures import as_png
from cosim.results.page import image, paragraphs, table, write_page
from cosim.results.verification import Case, Verification
from rgpm.plots import new_figure, plain
from rgpm.support.tables import heading

_MOST_RUNS, _MOST_FAILURES = 1000, 500


def _excerpt(case: Case, worst: dict[str, Any]) -> bytes:
    time, values = np.array(worst["excerpt"], float).T
    unit, seconds = ("h", 3600) if time[-1] > 7200 else ("s", 1)
    figure = new_figure(8.5, 2.1)
    ax = figure.subplots()
    ax.plot(time / seconds, values, linewidth=1)
    for i, fault in enumerate(fault for fault in case.faults if fault["start"] < time[-1] and fault["end"] > time[0]):
        style: Any = {"color": COLOURS["fault"], "alpha": 0.2, "linewidth": 0, "label": None if i else "fault"}
        ax.axvspan(max(fault["start"], time[0]) / seconds, min(fault["end"], time[-1]) / seconds, **style)
    if worst["limit"] is not None:
        ax.axhline(worst["limit"], color="0.3", linestyle="--", linewidth=0.8, label="limit")
    moments = np.array([worst.get("since", worst["time"]), worst["time"]]) / seconds
    ax.plot(moments, [worst["value"]] * 2, "o-", color=COLOURS["alarm"], markersize=4, label="worst moment")
    ax.set(xlabel=f"time [{unit}]", title=plain(heading(worst["signal"], worst["unit"])))
    ax.title.set_fontsize(10)
    ax.ticklabel_format(useOffset=False)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    ax.grid(alpha=0.25)
    return as_png(figure)


def write(path: Path, found: Verification) -> None:
    parts = paragraphs([found.headline()], f"verdict {'pass' if found.passed else 'FAIL'}") + paragraphs(found.notes())
    if shares := found.share_table():
        parts += ["<h2>The share that passes</h2>", table(shares)]
    stated = {
        (name, verdicts.bounds(verdict), ", ".join(verdict["phases"]) or "the whole run"): verdict["description"]
        for case in found.cases
        for name, verdict in case.verdicts.items()
        if "description" in verdict
    }
    rows = [
        {"requirement": name, "bound": bound, "in": where, "": text} for (name, bound, where), text in stated.items()
    ]
    parts += ["<h2>Requirements</h2>", table(rows[:_MOST_RUNS]), "<h2>Runs</h2>", table(found.matrix()[:_MOST_RUNS])]
    failures = found.failures()
    parts += ["<h2>Failures</h2>"] * bool(failures)
    for case, name in failures[:_MOST_FAILURES]:
        faults = [
            f"Fault from {verdicts.moment(f['start'])} to {verdicts.moment(f['end'])}: {f['text']}."
            for f in case.faults
        ]
        parts += [
            f"<h3>{escape(case.label)}: {escape(name)}</h3>",
            *paragraphs([" ".join([case.finding(name), *faults])]),
        ]
        if (worst := case.verdicts[name].get("worst", {})).get("excerpt"):
            parts.append(image(_excerpt(case, worst), "the worst moment"))
        parts.append(f"<p>Repeat this run with <code>{escape(case.command)}</code></p>")
    is_cut = len(found.cases) > _MOST_RUNS or len(failures) > _MOST_FAILURES
    write_page(path, found.name, parts + paragraphs(["This page is cut short. verify.csv has every run."] * is_cut))
