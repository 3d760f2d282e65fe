"""A run's PNG figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cosim import units
from cosim.errors import InputError
from cosim.results.charts import SPELLS, charts, spells, time_unit
from cosim.results.result import Result
from cosim.results.tables import columns as names_in
from rgpm.plots import new_figure, plain, save, surface
from rgpm.tables import heading

_MOST_ROWS = 3
_INPUTS = {"u_C": "compressor speed", "y2": "superheat", "dT_d": "superheat", "T_U": "heat source"}
_INPUTS |= {"demand": "ln of the flow area needed", "pressure ratio": "ln of the pressure ratio"}


def time_series(result: Result, signals: Sequence[str] = (), figure: Figure | None = None) -> Figure:
    """Draw the scenario's panels, or one for each of `signals`."""
    panels, phases, (unit, seconds) = charts(result, signals), result.summary["phases"], time_unit(result)
    figure = figure or new_figure(11, 1)
    figure.set_size_inches(11, height := 1.0 + 1.7 * len(panels))
    figure.set_layout_engine("none")  # finding the margins would take as long as drawing
    margins = {"left": 0.075, "right": 0.81, "bottom": 0.55 / height, "top": 1 - 0.35 / height, "hspace": 0.1}
    axes = figure.subplots(len(panels), sharex=True, squeeze=False, gridspec_kw=margins)[:, 0]
    shaded = spells(result)
    for ax, chart in zip(axes, panels, strict=True):
        legend = [
            (ax.plot(curve.time / seconds, curve.values, linewidth=0.9, zorder=3 - 0.1 * i)[0], plain(curve.legend))
            for i, curve in enumerate(chart.curves)
        ][: len(chart.curves) * (len(chart.curves) > 1)]
        for name, spans in shaded.items():
            style = {"color": SPELLS[name][1], "alpha": 0.25, "linewidth": 0, "transform": ax.get_xaxis_transform()}
            bars = ax.broken_barh([(a / seconds, (b - a) / seconds) for a, b in spans], (0, 1), **style)
            legend += [(bars, name)] * (ax is axes[-1])
        if legend:
            ax.legend(*zip(*legend, strict=True), loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
        ax.set_ylabel(plain(chart.axis.replace(" [", "\n[")))
        ax.margins(x=0)
        ax.grid(alpha=0.25)
        for phase in list(phases.values())[1:]:
            ax.axvline(phase["start_s"] / seconds, color="0.5", linewidth=0.7, linestyle=":")
    end = max((phase["end_s"] for phase in phases.values()), default=0)
    for name, phase in phases.items() if len(phases) > 1 else ():
        if phase["end_s"] - phase["start_s"] > 0.008 * len(name) * end:
            middle = (phase["start_s"] + phase["end_s"]) / 2 / seconds
            axes[0].text(middle, 1.03, plain(name), ha="center", fontsize=9, transform=axes[0].get_xaxis_transform())
    axes[-1].set_xlabel(f"time [{unit}]")
    return figure


def learned_maps(path: Path, snapshots: Mapping[str, Mapping[str, Any]]) -> None:
    """Draw the map after each phase that learned, beside plain RGP on the same samples if there is one."""
    shown = list(snapshots.items())[-_MOST_ROWS:]
    if (last := shown[-1][1][""]).inputs == 1:
        figure = new_figure(7, 4)
        low, high = last.ranges[0]
        ax, x = figure.subplots(), np.linspace(low, high, 200)
        for phase, maps in shown:
            ax.plot(x, maps[""].predict(x[:, None]), label=plain(f"after {phase}"))
        ax.set(xlabel=_label(last, 0), ylabel=plain(last.output))
        ax.legend()
        save(figure, path)
        return
    kinds = len(shown[0][1])
    figure = new_figure(width := 4.2 * len(shown) + 0.6, height := 3.2 * kinds + 0.4)
    figure.set_layout_engine("none")
    margins = {"left": 0.8 / width, "right": 1 - 0.5 / width, "bottom": 0.55 / height, "top": 1 - 0.35 / height}
    axes = figure.subplots(kinds, len(shown), squeeze=False, gridspec_kw=margins | {"hspace": 0.35, "wspace": 0.42})
    for column, (phase, maps) in enumerate(shown):
        for ax, (label, learned) in zip(axes[:, column], maps.items(), strict=False):
            contour(ax, learned, f"{'plain RGP' if label else 'RGPm'} after {phase}")
    save(figure, path)


def _label(learned: Any, i: int) -> str:
    name = learned.names[i]
    return plain(heading(_INPUTS.get(name, name), "" if learned.units[i] == "1" else learned.units[i]))


def contour(ax: Any, learned: Any, title: str) -> None:
    """Draw a map of two inputs. It fades where it has seen no data."""
    x, y, mean, std = surface(learned, 61)
    reach = float(np.abs(mean).max()) or 1.0
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if mean.min() < 0 < mean.max() else {}
    ax.figure.colorbar(
        ax.contourf(x, y, mean, 12, **colours),
        ticks=MaxNLocator(4),
        label=plain(heading(learned.output, learned.output_unit * (learned.output_unit != "1"))),
    )
    ax.locator_params(nbins=5)
    if std.max() > 3 * std.min():
        ax.contourf(x, y, std, [0.9 * std.max() + 0.1 * std.min(), np.inf], colors="white", alpha=0.5)
    ax.set(title=plain(title), xlabel=_label(learned, 0), ylabel=_label(learned, 1))


def sweep_figure(path: Path, rows: Sequence[Mapping[str, Any]], keys: Sequence[str]) -> None:
    """Plot the last phase's metrics against each swept key. Runs that failed are counted in the title."""
    metrics = [name for name in names_in(rows) if name not in ("run", "status", "reason", *keys)]
    done = [row for row in rows if row["status"] in ("done", "ended")]
    last_phase = metrics[-1].rpartition(".")[0] if metrics else ""
    metrics = [name for name in metrics if name.rpartition(".")[0] == last_phase][:6] or ["status"]
    keys = keys[:8] or ["run"]
    figure = new_figure(1.5 + 3 * max(len(keys), 1.5), 0.9 + 1.9 * len(metrics))
    axes = figure.subplots(len(metrics), len(keys), sharex="col", sharey="row", squeeze=False)
    shown = rows if metrics == ["status"] else done
    for j, key in enumerate(keys):
        x, unit = _axis_values([row[key] for row in shown])
        for i, metric in enumerate(metrics):
            axes[i, j].plot(
                x, [np.nan if row.get(metric) is None else row[metric] for row in shown], "o", markersize=4, alpha=0.6
            )
            if unit is not None:
                axes[i, j].locator_params("x", nbins=4)
            axes[i, 0].set_ylabel(plain(metric.rpartition(".")[2]))
        axes[-1, j].set_xlabel(plain(heading(key.removeprefix("slaves.").replace(".parameters.", "."), unit or "")))
    figure.suptitle(plain(f"{last_phase}{': ' * bool(last_phase)}{len(done)} of {len(rows)} runs finished"))
    save(figure, path)


def _axis_values(values: list[Any]) -> tuple[list[Any], str | None]:
    """Return numbers and their unit if the values have a common one, else labels and None."""
    try:
        unit = units.split(values[0])[1]
        return [units.magnitude(value, unit) for value in values], str(unit or "")
    except (InputError, IndexError):
        return [plain(str(value)[-30:]) for value in values], None
