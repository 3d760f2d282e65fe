"""A run's PNG figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cosim import units
from cosim.errors import InputError
from cosim.results.tables import columns as names_in
from cosim.results.traces import Traces
from rgpm.plots import axis_label, new_figure, plain, save, surface
from rgpm.tables import heading

_MOST_ROWS = 4


def time_series(path: Path, traces: Traces, phases: Mapping[str, Any]) -> None:
    if not traces.panels:
        return
    figure = new_figure(11, 1.0 + 1.7 * len(traces.panels))
    axes = figure.subplots(len(traces.panels), sharex=True, squeeze=False)[:, 0]
    end = max((phase["end_s"] for phase in phases.values()), default=0)
    for ax, panel in zip(axes, traces.panels, strict=True):
        drawn = [
            ax.plot(*traces.points(line), linewidth=0.9, zorder=3 - 0.1 * i)[0] for i, line in enumerate(panel.lines)
        ]
        ax.legend(
            drawn, [plain(line.name) for line in panel.lines], loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
        ax.set_ylabel(plain("" if panel.unit == "1" else panel.unit))
        ax.margins(x=0)
        ax.grid(alpha=0.25)
        for phase in list(phases.values())[1::2]:
            ax.axvspan(phase["start_s"], phase["end_s"], color="0.94", zorder=0)
    for name, phase in phases.items() if len(phases) > 1 else ():
        if phase["end_s"] - phase["start_s"] > 0.008 * len(name) * end:
            middle = (phase["start_s"] + phase["end_s"]) / 2
            axes[0].text(middle, 1.03, plain(name), ha="center", fontsize=9, transform=axes[0].get_xaxis_transform())
    axes[-1].set_xlabel("time [s]")
    save(figure, path)


def learned_maps(path: Path, snapshots: Mapping[str, Mapping[str, Any]]) -> None:
    """Draw the paper's figure: after each phase that learned, RGPm, plain RGP on the same samples, and the variance."""
    shown = list(snapshots.items())[-_MOST_ROWS:]
    if (last := shown[-1][1][""]).inputs == 1:
        figure = new_figure(7, 4)
        ax: Any
        low, high = last.ranges[0]
        ax, x = figure.subplots(), np.linspace(low, high, 200)
        for phase, maps in shown:
            ax.plot(x, maps[""].predict(x[:, None]), label=plain(f"after {phase}"))
        ax.set(xlabel=axis_label(last, 0), ylabel=plain(last.output))
        ax.legend()
        save(figure, path)
        return
    columns = len(shown[0][1]) + 1
    figure = new_figure(4.2 * columns, 3.8 * len(shown))
    for row, (phase, maps) in enumerate(shown):
        x, y, _, std = surface(maps[""])
        means = {"RGP" if label else "RGPm": surface(learned)[2] for label, learned in maps.items()}
        limits = (min(map(np.min, means.values())), max(map(np.max, means.values())) + 1e-9)
        panels = [(title, mean, limits) for title, mean in means.items()]
        for column, (title, z, z_limits) in enumerate([*panels, ("Variance", std**2, (0, np.max(std**2)))]):
            ax = figure.add_subplot(len(shown), columns, row * columns + column + 1, projection="3d")
            colours = "magma" if title == "Variance" else "viridis"
            ax.plot_surface(*np.meshgrid(x, y), z, cmap=colours, vmin=z_limits[0], vmax=z_limits[1], linewidth=0)
            ax.set(
                title=plain(f"{title} after {phase}"), xlabel=axis_label(maps[""], 0), ylabel=axis_label(maps[""], 1)
            )
            ax.set(zlabel="" if title == "Variance" else plain(maps[""].output), zlim=z_limits)
            ax.locator_params(nbins=5)
            ax.view_init(24, 125)
            ax.set_box_aspect(None, zoom=0.86)
    save(figure, path)


def contour(ax: Any, learned: Any, title: str) -> None:
    """Draw a map of two inputs. It fades where it has seen no data."""
    x, y, mean, std = surface(learned, 61)
    reach = float(np.abs(mean).max()) or 1.0
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if mean.min() < 0 < mean.max() else {}
    ax.figure.colorbar(
        ax.contourf(x, y, mean, 12, **colours), label=plain(heading(learned.output, learned.output_unit))
    )
    ax.contourf(x, y, std, [0.9 * std.max() + 0.1 * std.min(), np.inf], colors="white", alpha=0.5)
    ax.set(title=plain(title), xlabel=axis_label(learned, 0), ylabel=axis_label(learned, 1))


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
