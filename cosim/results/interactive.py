"""The figures of a report that can be zoomed and turned.

They are written as plotly.js takes them. Plotly's Python classes would take longer than most runs.
"""

import base64
from collections.abc import Mapping
from html import escape
from importlib.resources import files
from textwrap import wrap
from typing import Any

from matplotlib.colors import TABLEAU_COLORS

from cosim.results.charts import charts, spells, time_unit
from cosim.results.result import Result
from cosim.results.traces import Floats
from rgpm.plots import centre_of, held, surface
from rgpm.support.tables import heading

_COLOURS = list(TABLEAU_COLORS.values())
_CONFIG = {"displaylogo": False, "responsive": True, "modeBarButtons": [["zoom2d", "pan2d", "resetViews", "toImage"]]}
"""The buttons are listed, because plotly.js also has one that uploads the chart."""
_FIRST_SCREEN, _LOWEST_ROW, _HIGHEST_ROW = 520, 110, 190
"""Pixels. The rows of the time series share what a laptop's screen has left below the verdict."""


def plotly_js() -> str:
    return (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")


def _text(name: str) -> str:
    """Plotly reads a subset of HTML in its labels."""
    return escape(name, quote=False)


def _packed(values: Floats, dtype: str) -> dict[str, str]:
    return {"dtype": dtype, "bdata": base64.b64encode(values.astype(f"<{dtype}").tobytes()).decode()}


def _bands(runs: Mapping[str, Result], seconds: float) -> dict[str, Any]:
    """Return the phases' names and borders, and for a single run its spells."""
    shapes, names, whole = [], [], {"y0": 0, "y1": 1, "yref": "paper", "layer": "below"}
    phases = max((run.summary["phases"] for run in runs.values()), key=len)
    for i, (name, phase) in enumerate(phases.items() if len(phases) > 1 else ()):
        start, end = phase["start_s"] / seconds, phase["end_s"] / seconds
        shapes.append(whole | {"type": "line", "x0": start, "x1": start, "line": {"width": 1, "color": "#bbb"}})
        place = {"x": (start + end) / 2, "y": 1, "yref": "paper", "yshift": 24 + 14 * (i % 2)}
        names.append(place | {"text": _text(name), "showarrow": False})
    for (name, colour), spans in spells(runs[""]).items() if "" in runs else ():
        style = whole | {"type": "rect", "fillcolor": colour, "opacity": 0.25, "line": {"width": 0}, "name": name}
        shapes += [
            style | {"x0": a / seconds, "x1": b / seconds, "showlegend": not i} for i, (a, b) in enumerate(spans)
        ]
    return {"shapes": shapes, "annotations": names}


def time_series(runs: Mapping[str, Result]) -> dict[str, Any] | None:
    """A run has a colour per signal. A comparison has a colour per run, and a dash pattern per signal."""
    drawn = {label: charts(run) for label, run in runs.items() if run.traces and run.traces.panels}
    if not drawn:
        return None
    rows, (unit, seconds) = max(map(len, drawn.values())), time_unit(runs[next(iter(drawn))].summary)
    data: list[dict[str, Any]] = []
    height = 110 + rows * min(max(_FIRST_SCREEN // rows, _LOWEST_ROW), _HIGHEST_ROW)
    layout = _bands(runs, seconds) | {"height": height, "margin": {"t": 60, "b": 50}, "hovermode": "closest"}
    for run, (label, own) in enumerate(drawn.items()):
        for row, chart in enumerate(own):
            n, is_lowest = str(row + 1) if row else "", row == rows - 1
            for curve in chart.curves:
                is_last, colour = curve is chart.curves[-1], _COLOURS[(run if label else len(data)) % len(_COLOURS)]
                data.append({
                    "x": _packed(curve.time / seconds, "f8"), "y": _packed(curve.values, "f4"), "mode": "lines",
                    "xaxis": f"x{n}", "yaxis": f"y{n}", "name": _text(label or curve.legend), "legendgroup": label,
                    "line": {"width": 1, "color": colour, "dash": "dot" if label and not is_last else "solid"},
                    "showlegend": not label or (not row and is_last), "meta": _text(f"{label} {curve.signal}"),
                    "hovertemplate": f"%{{x:.6g}} {unit}: %{{y:.5g}}<extra>%{{meta}}</extra>",
                })  # fmt: skip
            title = {"text": "<br>".join(map(_text, wrap(chart.axis, 17))), "font": {"size": 12}}
            domain = [1 - (row + 0.88) / rows, 1 - row / rows]
            layout[f"yaxis{n}"] = {"title": title, "domain": domain, "zeroline": False}
            ticks = {"showticklabels": is_lowest, "title": {"text": f"time [{unit}]" if is_lowest else ""}}
            layout[f"xaxis{n}"] = {"anchor": f"y{n}", "zeroline": False} | ticks | ({"matches": "x"} if row else {})
    return {"data": data, "layout": layout, "config": _CONFIG}


def map_surface(learned: Any) -> dict[str, Any]:
    centre = centre_of(learned)
    x, y, mean, std = (values.tolist() for values in surface(learned, centre))
    output = f"{learned.output} {held(learned, centre, 0, 1)}".strip()
    labels = [*map(heading, learned.names[:2], learned.units), output]
    scene = {f"{axis}axis": {"title": {"text": _text(text)}} for axis, text in zip("xyz", labels, strict=True)}
    drawn = {"type": "surface", "x": x, "y": y, "z": mean, "surfacecolor": std, "colorscale": "Viridis"}
    camera = {"camera": {"eye": {"x": -1.3, "y": 1.7, "z": 0.7}}}
    return {
        "data": [drawn | {"colorbar": {"title": {"text": "standard<br>deviation"}}}],
        "layout": {"scene": scene | camera, "height": 520, "margin": {"t": 0, "b": 0}},
        "config": _CONFIG,
    }
