"""The metrics of a sweep over what was swept."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cosim import units
from cosim.errors import InputError
from cosim.results.figures import BESIDE
from cosim.results.tables import columns
from rgpm.plots import new_figure, plain, save
from rgpm.support.tables import heading


def sweep_figure(path: Path, rows: Sequence[Mapping[str, Any]], keys: Sequence[str]) -> Figure:
    """Plot each metric against each swept key, with a colour for each phase. The title counts the runs that failed."""
    by_metric: dict[str, list[str]] = {}
    for name in (name for name in columns(rows) if name not in ("run", "status", "reason", "passed", *keys)):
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
        axes[0, -1].legend(title="phase", **BESIDE)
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
