"""A run's signals over time."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from cosim.results.charts import Run, charts, spells, time_unit
from cosim.results.figures import BESIDE
from rgpm.plots import new_figure, plain


def time_series(run: Run, signals: Sequence[str] = (), figure: Figure | None = None) -> Figure:
    """Draw the scenario's panels, or one for each of `signals`."""
    panels, phases, (unit, seconds) = charts(run, signals), run.summary["phases"], time_unit(run.summary)
    figure = figure or new_figure(11, 1)
    figure.set_size_inches(11, height := 1.0 + 1.7 * len(panels))
    figure.set_layout_engine("none")  # finding the margins would take as long as drawing
    margins = {"left": 0.09, "right": 0.81, "bottom": 0.55 / height, "top": 1 - 0.35 / height, "hspace": 0.1}
    axes = figure.subplots(len(panels), sharex=True, squeeze=False, gridspec_kw=margins)[:, 0]
    shaded, borders = spells(run), [phase["start_s"] / seconds for phase in phases.values()][1:]
    for ax, chart in zip(axes, panels, strict=True):
        legend = []
        for i, curve in enumerate(chart.curves):
            (line,) = ax.plot(curve.time / seconds, curve.values, linewidth=0.9, zorder=3 - 0.1 * i)
            if len(chart.curves) > 1:
                legend.append((line, plain(curve.legend)))
        for (name, colour), spans in shaded.items():
            style = {"color": colour, "alpha": 0.25, "linewidth": 0, "transform": ax.get_xaxis_transform()}
            bars = ax.broken_barh([(a / seconds, (b - a) / seconds) for a, b in spans], (0, 1), **style)
            if ax is axes[-1]:
                legend.append((bars, plain(name)))
        if legend:
            ax.legend(*zip(*legend, strict=True), **BESIDE)
        ax.set_ylabel(plain(chart.axis.replace(" [", "\n[")))
        ax.margins(x=0)
        ax.grid(alpha=0.25)
        ax.vlines(borders, 0, 1, transform=ax.get_xaxis_transform(), color="0.5", linewidth=0.7, linestyle=":")
    end = max((phase["end_s"] for phase in phases.values()), default=0)
    for name, phase in phases.items() if len(phases) > 1 else ():
        if phase["end_s"] - phase["start_s"] > 0.008 * len(name) * end:
            middle = (phase["start_s"] + phase["end_s"]) / 2 / seconds
            axes[0].text(middle, 1.03, plain(name), ha="center", fontsize=9, transform=axes[0].get_xaxis_transform())
    axes[-1].set_xlabel(f"time [{unit}]")
    return figure
