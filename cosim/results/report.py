"""report.html: one file that opens offline, for a run or for a comparison of several.

The figures are written as plotly.js takes them. Plotly's Python classes would take longer than most runs.
"""

import base64
import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from cosim.results import verdicts
from cosim.results.charts import COLOURS, charts, spells, time_unit
from cosim.results.figures import as_png, event_figure, openings
from cosim.results.page import image, paragraphs, table, write_page
from cosim.results.result import Result
from cosim.results.tables import known_table
from cosim.results.traces import Floats
from rgpm.plots import surface
from rgpm.support.tables import heading

_COLOURS = (
    "#1f77b4",
    "#ff7f0e",
    "#2ca02c",
    "#d62728",
    "#9467bd",
    "#8c564b",
    "#e377c2",
    "#7f7f7f",
    "#bcbd22",
    "#17becf",
)
_LISTED_PROTECTIONS = 15
_CONFIG = {"displaylogo": False, "responsive": True, "modeBarButtons": [["zoom2d", "pan2d", "resetViews", "toImage"]]}
"""The buttons are listed, because plotly.js also has one that uploads the chart."""


def _text(name: str) -> str:
    """Plotly reads a subset of HTML in its labels."""
    return escape(name, quote=False)


def _packed(values: Floats, dtype: str) -> dict[str, str]:
    return {"dtype": dtype, "bdata": base64.b64encode(values.astype(f"<{dtype}").tobytes()).decode()}


def _bands(runs: Mapping[str, Result], seconds: float) -> dict[str, Any]:
    """Return the phases' names and borders, and for a single run its faults, stops, defrosts and protections."""
    shapes, names, whole = [], [], {"y0": 0, "y1": 1, "yref": "paper", "layer": "below"}
    phases = max((run.summary["phases"] for run in runs.values()), key=len)
    for i, (name, phase) in enumerate(phases.items() if len(phases) > 1 else ()):
        start, end = phase["start_s"] / seconds, phase["end_s"] / seconds
        shapes.append(whole | {"type": "line", "x0": start, "x1": start, "line": {"width": 1, "color": "#bbb"}})
        place = {"x": (start + end) / 2, "y": 1, "yref": "paper", "yshift": 24 + 14 * (i % 2)}
        names.append(place | {"text": _text(name), "showarrow": False})
    for name, spans in spells(runs[""]).items() if "" in runs else ():
        style = {"type": "rect", "fillcolor": COLOURS[name], "opacity": 0.25, "line": {"width": 0}, "name": name}
        shapes += [
            whole | style | {"x0": a / seconds, "x1": b / seconds, "showlegend": not i}
            for i, (a, b) in enumerate(spans)
        ]
    return {"shapes": shapes, "annotations": names}


def _time_series(runs: Mapping[str, Result]) -> dict[str, Any] | None:
    """A run has a colour per signal. A comparison has a colour per run, and a dash pattern per signal."""
    drawn = {label: charts(run) for label, run in runs.items() if run.traces and run.traces.panels}
    if not drawn:
        return None
    rows, (unit, seconds) = max(map(len, drawn.values())), time_unit(runs[next(iter(drawn))].summary)
    data: list[dict[str, Any]] = []
    layout: dict[str, Any] = {"height": 120 + 190 * rows, "margin": {"t": 60}, "hovermode": "closest"} | _bands(
        runs, seconds
    )
    for run, (label, own) in enumerate(drawn.items()):
        for row, chart in enumerate(own):
            n = str(row + 1) * bool(row)
            for i, curve in enumerate(chart.curves):
                is_last = i == len(chart.curves) - 1
                colour = _COLOURS[(run if label else len(data)) % len(_COLOURS)]
                trace: dict[str, Any] = {
                    "x": _packed(curve.time / seconds, "f8"),
                    "y": _packed(curve.values, "f4"),
                    "mode": "lines",
                }
                data.append(trace | {
                    "xaxis": f"x{n}", "yaxis": f"y{n}", "name": _text(label or curve.legend), "legendgroup": label,
                    "line": {"width": 1, "color": colour, "dash": "dot" if label and not is_last else "solid"},
                    "showlegend": not label or (not row and is_last), "meta": _text(f"{label} {curve.signal}"),
                    "hovertemplate": f"%{{x:.6g}} {unit}: %{{y:.5g}}<extra>%{{meta}}</extra>",
                })  # fmt: skip
            title = {"text": _text(chart.axis), "font": {"size": 12}}
            layout[f"yaxis{n}"] = {
                "title": title,
                "domain": [1 - (row + 0.88) / rows, 1 - row / rows],
                "zeroline": False,
            }
            layout[f"xaxis{n}"] = {"anchor": f"y{n}", "showticklabels": row == rows - 1, "zeroline": False}
            layout[f"xaxis{n}"] |= {"title": {"text": f"time [{unit}]" * (row == rows - 1)}} | (
                {"matches": "x"} if row else {}
            )
    return {"data": data, "layout": layout}


def _surface(learned: Any) -> dict[str, Any]:
    x, y, mean, std = (values.tolist() for values in surface(learned))
    labels = [*map(heading, learned.names, learned.units)][:2]
    scene = {
        f"{axis}axis": {"title": {"text": _text(text)}}
        for axis, text in zip("xyz", [*labels, learned.output], strict=True)
    }
    drawn = {"type": "surface", "x": x, "y": y, "z": mean, "surfacecolor": std, "colorscale": "Viridis"}
    camera = {"camera": {"eye": {"x": -1.3, "y": 1.7, "z": 0.7}}}
    return {
        "data": [drawn | {"colorbar": {"title": {"text": "standard<br>deviation"}}}],
        "layout": {"scene": scene | camera, "height": 520, "margin": {"t": 0, "b": 0}},
    }


def _plotly_js() -> str:
    spec = find_spec("plotly")
    assert spec and spec.origin
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")


def _verdict(run: Result) -> list[str]:
    style = {True: "verdict pass", False: "verdict FAIL", None: "verdict"}[run.passed]
    rows = verdicts.requirement_table(run.summary)
    parts = paragraphs([verdicts.headline(run.summary)], style) + [table(rows)] * bool(rows)
    return parts + paragraphs(verdicts.alarm_lines(run.summary), "stop")


def _events(summary: Mapping[str, Any]) -> list[str]:
    """Faults and alarms are always listed. A long list of protections is cut, since summary.json has it."""
    rows = verdicts.event_table(summary)
    left_out = [row for row in rows if row["kind"] == "protection"][_LISTED_PROTECTIONS:]
    if not rows:
        return paragraphs(
            ["No fault was injected, no protection acted, and no alarm was raised."] * ("events" in summary)
        )
    shown = table([row for row in rows if not any(row is other for other in left_out)])
    more = [f"Protections acted {len(left_out)} more times; summary.json lists them."] * bool(left_out)
    return [
        "<h2>Events</h2>",
        image(as_png(event_figure(summary)), "time line of the events"),
        shown,
        *paragraphs(more),
    ]


def write(
    path: Path, title: str, runs: Mapping[str, Result], rows: Sequence[Mapping[str, Any]], cycle: Path | None = None
) -> None:
    """`runs` maps a label to each result; a single run has the label "". `cycle` is the log p-h diagram's file."""
    parts = _verdict(runs[""]) if "" in runs else []
    parts += [
        f'<p class="stop">{escape(label)} {escape(run.summary["stop"]["message"])}</p>'
        for label, run in runs.items()
        if "stop" in run.summary
    ]
    parts += [
        f"<p>{escape(note)}</p>"
        for note in next(iter(runs.values())).summary.get("notes", ())
        if "a model of a log" in note
    ]
    parts += _events(runs[""].summary) if "" in runs else []
    parts += ["<h2>Metrics</h2>", table(rows), *paragraphs(verdicts.metric_notes(next(iter(runs.values())).summary))]
    parts += paragraphs(verdicts.bypassed(runs[""].summary)) if "" in runs else []
    if known := known_table(runs[""].summary) if "" in runs else None:
        parts += ["<h2>What the controller knows</h2>", table(known)]
    for label, run in (pair for pair in runs.items() if "openings" in pair[1].summary):
        drawn = as_png(openings(run.summary["openings"]))
        parts += [f"<h2>The learned map{escape(label and f': {label}')}</h2>", image(drawn, "Opening over speed")]
    figures = [("Time series", series)] if (series := _time_series(runs)) else []
    for label, run in runs.items():
        figures += [
            (f"Learned map: {label or name}", _surface(learned))
            for name, learned in run.maps.items()
            if learned.inputs > 1 and learned.samples and "openings" not in run.summary
        ]
    parts += [f"<script>{_plotly_js()}</script>"] if figures else []
    for i, (caption, figure) in enumerate(figures):
        given = json.dumps(figure | {"config": _CONFIG}).replace("<", "\\u003c")
        parts.append(
            f'<h2>{escape(caption)}</h2><div id="figure-{i}"></div>'
            f'<script>Plotly.newPlot("figure-{i}", {given})</script>'
        )
    write_page(path, title, parts + (["<h2>The cycle</h2>", image(cycle, "log p-h diagram")] if cycle else []))
