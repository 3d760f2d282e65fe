"""report.html: one file that opens offline, for a run or for a comparison of several."""

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.colors import qualitative
from plotly.subplots import make_subplots

from cosim.results.page import table as html_table
from cosim.results.page import write_page
from cosim.results.result import Result
from cosim.results.tables import known_table
from rgpm.plots import surface
from rgpm.tables import heading


def _text(name: str) -> str:
    """Plotly reads a subset of HTML in its labels."""
    return escape(name, quote=False)


def _time_series(runs: Mapping[str, Result]) -> go.Figure | None:
    """A run has a colour per signal. A comparison has a colour per run, and a dash pattern per signal."""
    traced = {label: run.traces for label, run in runs.items() if run.traces and run.traces.panels}
    if not traced:
        return None
    longest = max(traced.values(), key=lambda traces: len(traces.panels))
    figure = make_subplots(len(longest.panels), 1, shared_xaxes=True, vertical_spacing=0.03)
    for run, (label, traces) in enumerate(traced.items()):
        for row, panel in enumerate(traces.panels, 1):
            for i, line in enumerate(panel.lines):
                time, values = traces.points(line)
                colour = qualitative.D3[(run if label else len(figure.data)) % len(qualitative.D3)]
                style = {"width": 1, "color": colour, "dash": "dot" if label and i < len(panel.lines) - 1 else "solid"}
                shown = {
                    "name": _text(label or line.name),
                    "legendgroup": label or None,
                    "showlegend": not label or (row, i) == (1, len(panel.lines) - 1),
                }
                hover = {
                    "meta": _text(f"{label} {line.name}"),
                    "hovertemplate": "%{x:.6g} s: %{y:.5g}<extra>%{meta}</extra>",
                }
                figure.add_trace(
                    go.Scatter(x=time, y=values.astype(np.float32), mode="lines", line=style, **shown, **hover), row, 1
                )
            figure.update_yaxes(
                title={"text": _text(heading(panel.lines[-1].name, panel.unit)), "font": {"size": 12}}, row=row, col=1
            )
    phases = max((run.summary["phases"] for run in runs.values()), key=len)
    for i, (name, phase) in enumerate(phases.items() if len(phases) > 1 else ()):
        span = {"x0": phase["start_s"], "x1": phase["end_s"], "y0": 0, "y1": 1, "yref": "paper"}
        figure.add_shape(
            type="rect", fillcolor="rgba(0,0,0,0.04)" if i % 2 else "rgba(0,0,0,0)", line_width=0, layer="below", **span
        )
        middle = (phase["start_s"] + phase["end_s"]) / 2
        figure.add_annotation(x=middle, y=1, yref="paper", yshift=10 + 14 * (i % 2), text=_text(name), showarrow=False)
    figure.update_xaxes(title="time [s]", row=len(longest.panels), col=1)
    return figure.update_layout(height=120 + 190 * len(longest.panels), template="plotly_white", margin={"t": 60})


def _surface(learned: Any) -> go.Figure:
    x, y, mean, std = surface(learned)
    labels = [_text(heading(name, unit)) for name, unit in zip(learned.names, learned.units, strict=True)]
    scene = {"xaxis_title": labels[0], "yaxis_title": labels[1], "zaxis_title": _text(learned.output)}
    drawn = go.Surface(x=x, y=y, z=mean, surfacecolor=std, colorscale="Viridis", colorbar_title="standard<br>deviation")
    camera = {"eye": {"x": -1.3, "y": 1.7, "z": 0.7}}
    return go.Figure(drawn).update_layout(
        scene=scene, scene_camera=camera, height=520, template="plotly_white", margin={"t": 0, "b": 0}
    )


def write(path: Path, title: str, runs: Mapping[str, Result], table: Sequence[Mapping[str, Any]]) -> None:
    """`runs` maps a label to each result; a single run has the label ""."""
    parts = [
        f'<p class="stop">{escape(label)} {escape(run.summary["stop"]["message"])}</p>'
        for label, run in runs.items()
        if "stop" in run.summary
    ]
    parts.append(html_table(table))
    if known := known_table(runs[""].summary) if "" in runs else None:
        parts += ["<h2>What the controller knows</h2>", html_table(known)]
    figures = [("Time series", series)] if (series := _time_series(runs)) else []
    for label, run in runs.items():
        figures += [
            (f"Learned map: {label or name}", _surface(learned))
            for name, learned in run.maps.items()
            if learned.inputs > 1
            if learned.samples
        ]
    for i, (caption, figure) in enumerate(figures):
        html = figure.to_html(
            full_html=False, include_plotlyjs=i == 0, div_id=f"figure-{i}", config={"displaylogo": False}
        )
        parts += [f"<h2>{escape(caption)}</h2>", html]
    write_page(path, title, parts)
