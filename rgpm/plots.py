"""Figures of maps and of the study, and the few conventions that all figures share."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rgpm.core.basis import grid
from rgpm.core.maps import Map
from rgpm.support.files import replacing
from rgpm.support.native import Floats
from rgpm.support.tables import heading

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((width, height), dpi=110, layout="constrained")


def save(figure: "Figure", path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, pil_kwargs={"compress_level": 3})


def plain(text: str) -> str:
    """Keep Matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")


def surface(model: Map, points: int = 33) -> tuple[Floats, Floats, Floats, Floats]:
    """Return a map's first two axes, and its mean and standard deviation with a row per second input.

    Further inputs stand in the middle of their ranges.
    """
    x, y = (np.linspace(low, high, points) for low, high in model.ranges[:2])
    middles = [np.array([(low + high) / 2]) for low, high in model.ranges[2:]]
    mean, std = model.predict(grid([x, y, *middles]), return_std=True)
    return x, y, mean.reshape(points, points), std.reshape(points, points)


def fit_figure(path: Path, model: Map, X: Floats, y: Floats) -> None:
    """Draw the map along each input, the others at their medians, with the samples moved onto that slice."""
    rows, columns = (model.inputs + 2) // 3, min(model.inputs, 3)
    figure = new_figure(4.5 * columns + 1, 3.8 * rows)
    shown = slice(None, None, max(len(y) // 2000, 1))
    centre, residuals = np.median(X, axis=0), (y - model.predict(X))[shown]
    for i in range(model.inputs):
        ax: Any = figure.add_subplot(rows, columns, i + 1)
        line, samples = np.tile(centre, (200, 1)), np.tile(centre, (len(residuals), 1))
        line[:, i], samples[:, i] = np.linspace(*model.ranges[i], 200), X[shown, i]
        mean, std = model.predict(line, return_std=True)
        ax.fill_between(line[:, i], mean - 1.96 * std, mean + 1.96 * std, alpha=0.2, label="95 % band")
        ax.plot(line[:, i], mean, label="map" if model.inputs == 1 else "map, other inputs at their medians")
        ax.plot(samples[:, i], model.predict(samples) + residuals, "k.", markersize=4, label="samples")
        ax.set_xlabel(plain(heading(model.names[i], model.units[i])))
        ax.set_ylabel(plain(heading(model.output, model.output_unit)))
    figure.axes[0].legend(fontsize=8)
    save(figure, path)
