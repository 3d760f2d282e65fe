"""The drawing of a map, and the few conventions that all figures share. A `model` here is any map."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rgpm.support.files import replacing
from rgpm.support.native import Floats
from rgpm.support.tables import heading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS = 2000


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((width, height), dpi=110, layout="constrained")


def shown_figure() -> "Figure":
    """Return an empty figure that `pyplot.show` shows, and that a notebook shows once if a cell returns it."""
    from matplotlib import pyplot

    figure = pyplot.figure()
    if "inline" in pyplot.get_backend():
        pyplot.close(figure)  # else the notebook would also show it at the cell's end
    return figure


def save(figure: "Figure", path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, pil_kwargs={"compress_level": 3})


def plain(text: str) -> str:
    """Keep Matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")


def _line(model: Any, centre: Floats, along: int, points: int) -> Floats:
    line, (low, high) = np.tile(centre, (points, 1)), model.ranges[along]
    line[:, along] = np.linspace(low, high, points)
    return line


def centre_of(model: Any, X: Floats | None = None) -> Floats:
    """Return the point to cut a map through: the one amid the points X, or without them one where the map is sure."""
    if X is not None and len(X):
        return X[(np.abs(X - np.median(X, axis=0)) @ (1 / np.ptp(model.ranges, axis=1))).argmin()].copy()
    centre = np.mean(model.ranges, axis=1)
    for along in [*range(model.inputs)] * 2:
        doubt = model.doubt(line := _line(model, centre, along, 401))
        sure = line[doubt <= 1.1 * doubt.min()]
        centre = sure[len(sure) // 2]
    grain = 10 ** np.floor(np.log10(np.ptp(model.ranges, axis=1) / 50))
    return np.asarray(np.round(centre / grain) * grain + 0.0)


def held(model: Any, centre: Floats, *moving: int) -> str:
    """Return the words for where the inputs stand that do not move in a drawing."""
    values = zip(model.names, centre, ("" if unit == "1" else unit for unit in model.units), strict=True)
    others = [f"{name} = {x:.4g} {unit}".strip() for i, (name, x, unit) in enumerate(values) if i not in moving]
    return f"at {', '.join(others)}" if others else ""


def surface(model: Any, centre: Floats, points: int = 33) -> tuple[Floats, Floats, Floats, Floats]:
    """Return a map's first two axes, and its mean and standard deviation with a row per second input."""
    x, y = (np.linspace(low, high, points) for low, high in model.ranges[:2])
    plane = np.tile(centre, (points**2, 1))
    plane[:, 0], plane[:, 1] = np.tile(x, points), np.repeat(y, points)
    mean, std = model.predict(plane, return_std=True)
    return x, y, mean.reshape(points, points), std.reshape(points, points)


def _label(model: Any, along: int | None = None) -> str:
    name, unit = (model.output, model.output_unit) if along is None else (model.names[along], model.units[along])
    return plain(heading(name, unit))


def _title(ax: Any, text: str) -> None:
    """A long one is broken after a comma."""
    ax.set_title(plain(re.sub(r"(.{24,}?,) ", "\\1\n", text)), loc="left", fontsize=10)


def draw_curve(ax: Any, model: Any, centre: Floats, along: int, label: str = "map") -> None:
    """Draw a map along one input, with its 95 % band."""
    line = _line(model, centre, along, 200)
    mean, std = model.predict(line, return_std=True)
    (curve,) = ax.plot(line[:, along], mean, label=plain(f"{label}, with its 95 % band"))
    ax.fill_between(line[:, along], mean - 1.96 * std, mean + 1.96 * std, color=curve.get_color(), alpha=0.2, lw=0)
    ax.set(xlabel=_label(model, along), ylabel=_label(model))


def draw_surface(ax: Any, model: Any, centre: Floats) -> None:
    """Draw a map over its first two inputs. It fades where it has seen no data."""
    from matplotlib.ticker import MaxNLocator

    x, y, mean, std = surface(model, centre, 61)
    reach = float(np.abs(mean).max()) or 1.0
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if mean.min() < 0 < mean.max() else {}
    ax.figure.colorbar(ax.contourf(x, y, mean, 12, **colours), ticks=MaxNLocator(4), label=_label(model))
    ax.locator_params(nbins=5)
    ax.set(xlabel=_label(model, 0), ylabel=_label(model, 1))
    if std.max() > 3 * std.min():
        ax.contourf(x, y, std, [0.9 * std.max() + 0.1 * std.min(), np.inf], colors="white", alpha=0.5)


def _draw_data(ax: Any, model: Any, centre: Floats, along: int, X: Floats, y: Floats | None) -> None:
    """Samples keep their residuals, and are moved onto the curve's cut. Points without values become a histogram."""
    if y is not None:
        moved = np.where(np.arange(model.inputs) == along, X, centre)
        label = "samples" if model.inputs == 1 else "samples, moved onto this cut"
        ax.plot(X[:, along], y - model.predict(X) + model.predict(moved), "k.", markersize=4, label=label)
        return
    counts, edges = np.histogram(X[:, along], 40, model.ranges[along])
    bars = 0.2 * counts / max(counts.max(), 1)
    ax.stairs(bars, edges, fill=True, color="0.6", alpha=0.6, transform=ax.get_xaxis_transform(), label="data")
    low, high = ax.get_ylim()
    ax.set_ylim(low - 0.25 * (high - low), high)


def panels_of(model: Any) -> tuple[int, int]:
    """Return the rows and the columns that `draw_map` fills."""
    count = model.inputs + (model.inputs > 1)
    rows = math.ceil(count / 3)
    return rows, math.ceil(count / rows)


def draw_map(place: Any, model: Any, centre: Floats, X: Floats | None = None, y: Floats | None = None) -> list[Any]:
    """Fill a cell of a figure's grid with a curve along each input, and a surface. Return their axes."""
    figure, cells, axes = place.get_gridspec().figure, place.subgridspec(*panels_of(model)), []
    if X is not None:
        few = slice(None, None, len(X) // _MOST_POINTS + 1)
        X, y = X[few], None if y is None else y[few]
    for along in range(model.inputs):
        axes.append(ax := figure.add_subplot(cells[along]))
        draw_curve(ax, model, centre, along)
        _title(ax, held(model, centre, along))
        if X is not None:
            _draw_data(ax, model, centre, along, X, y)
    axes[0].legend(fontsize=8)
    if model.inputs > 1:
        axes.append(ax := figure.add_subplot(cells[model.inputs]))
        draw_surface(ax, model, centre)
        _title(ax, held(model, centre, 0, 1))
        if X is not None:
            ax.plot(X[:, 0], X[:, 1], "k.", markersize=1 if len(X) > 200 else 4, scalex=False, scaley=False)
    return axes


def map_figure(figure: "Figure", model: Any, centre: Floats, X: Floats | None, y: Floats | None) -> "Figure":
    """Make an empty figure that of one map."""
    rows, columns = panels_of(model)
    figure.set_size_inches(3.6 * columns + 2, 3.4 * rows + 0.4)
    figure.set_layout_engine("constrained")
    draw_map(figure.add_gridspec()[0], model, centre, X, y)
    return figure
