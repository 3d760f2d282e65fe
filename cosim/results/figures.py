"""A run's PNG figures."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cosim import units
from cosim.errors import InputError
from cosim.results.charts import COLOURS, charts, spells, time_unit
from cosim.results.tables import columns as names_in
from rgpm.plots import new_figure, plain, save, surface
from rgpm.support.tables import heading

if TYPE_CHECKING:
    from cosim.results.result import Result

_MOST_ROWS = 3
_INPUTS = {"u_C": "compressor speed", "y2": "superheat", "dT_d": "superheat", "T_U": "heat source"}


def time_series(result: "Result", signals: Sequence[str] = (), figure: Figure | None = None) -> Figure:
    """Draw the scenario's panels, or one for each of `signals`."""
    panels, phases, (unit, seconds) = charts(result, signals), result.summary["phases"], time_unit(result.summary)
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
            style = {"color": COLOURS[name], "alpha": 0.25, "linewidth": 0, "transform": ax.get_xaxis_transform()}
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


def as_png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", pil_kwargs={"compress_level": 3})
    return stream.getvalue()


def event_figure(summary: Mapping[str, Any]) -> Figure:
    """Draw a line for each fault, protection and alarm, with a bar wherever it was active."""
    (unit, seconds), spans = time_unit(summary), dict[tuple[str, str], list[tuple[float, float]]]()
    colours = COLOURS | {"protection": COLOURS["defrost"]}
    for event in sorted(summary["events"], key=lambda event: ("fault", "protection", "alarm").index(event["kind"])):
        span = (event["start"] / seconds, (event["end"] - event["start"]) / seconds)
        spans.setdefault((event["kind"], event["name"]), []).append(span)
    figure = new_figure(10.5, 0.75 + 0.27 * len(spans))
    ax, phases = figure.subplots(), list(summary["phases"].values())
    for i, ((kind, _), bars) in enumerate(spans.items()):
        ax.broken_barh(bars, (i - 0.35, 0.7), color=colours[kind], linewidth=1)
    ax.set_yticks(range(len(spans)), [plain(f"{kind}: {name.replace('_', ' ')}") for kind, name in spans])
    ax.set(xlabel=f"time [{unit}]", ylim=(len(spans) - 0.5, -0.5))
    if phases:
        ax.set_xlim(phases[0]["start_s"] / seconds, phases[-1]["end_s"] / seconds)
    ax.grid(axis="x", alpha=0.25)
    return figure


def openings(found: Mapping[str, Any], ax: Any = None) -> Figure:
    """Draw what the field controller has learned, as `Slave.openings` gives it."""
    ax = ax or new_figure(7.5, 4.2).subplots()
    for label, curve in found["curves"].items():
        (line,) = ax.plot(found["speeds"], curve["learned"], label=label)
        ax.fill_between(found["speeds"], curve["low"], curve["high"], color=line.get_color(), alpha=0.15, linewidth=0)
        ax.plot(found["speeds"], curve["law"], "--", color=line.get_color(), linewidth=0.9)
    ax.plot([], "--", color="0.4", linewidth=0.9, label="the valve's law alone")
    ax.set(title=found["title"], xlabel="compressor speed [Hz]", ylabel="valve opening [%]")
    ax.margins(x=0)
    ax.grid(alpha=0.25)
    ax.legend()
    return ax.figure  # type: ignore[no-any-return]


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


def sweep_figure(path: Path, rows: Sequence[Mapping[str, Any]], keys: Sequence[str]) -> Figure:
    """Plot each metric against each swept key, with a colour for each phase. The title counts the runs that failed."""
    by_metric: dict[str, list[str]] = {}
    for name in (name for name in names_in(rows) if name not in ("run", "status", "reason", "passed", *keys)):
        by_metric.setdefault(name if name.startswith("require.") else name.rpartition(".")[2], []).append(name)
    done = [row for row in rows if row["status"] in ("done", "ended")]
    metrics, keys = list(by_metric) or ["status"], keys[:8] or ["run"]
    figure = new_figure(2.8 + 3 * max(len(keys), 1.5), min(0.9 + 1.7 * len(metrics), 300))
    axes = figure.subplots(len(metrics), len(keys), sharex="col", sharey="row", squeeze=False)
    shown = rows if metrics == ["status"] else done
    for j, key in enumerate(keys):
        x, unit = _axis_values([row[key] for row in shown])
        for i, metric in enumerate(metrics):
            for name in by_metric.get(metric, [metric]):
                y = [np.nan if row.get(name) is None else row[name] for row in shown]
                style = {"color": "k"} if name == metric else {"label": plain(name.rpartition(".")[0])}
                axes[i, j].plot(x, y, "o", markersize=4, alpha=0.6, **style)
            if unit is not None:
                axes[i, j].locator_params("x", nbins=4)
            axes[i, 0].set_ylabel(plain(metric.rpartition(".")[2]))
        axes[-1, j].set_xlabel(plain(heading(key.removeprefix("slaves.").replace(".parameters.", "."), unit or "")))
    if len(axes[0, -1].get_legend_handles_labels()[1]) > 1:
        axes[0, -1].legend(title="phase", loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    figure.suptitle(f"{len(done)} of {len(rows)} runs finished")
    save(figure, path)
    return figure


def _axis_values(values: list[Any]) -> tuple[list[Any], str | None]:
    """Return numbers and their unit if the values have a common one, else labels and None."""
    try:
        unit = units.split(values[0])[1]
        return [units.magnitude(value, unit) for value in values], str(unit or "")
    except (InputError, IndexError):
        return [plain(str(value)[-30:]) for value in values], None
