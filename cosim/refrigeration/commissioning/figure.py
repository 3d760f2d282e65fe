"""The figure of what a calibration has seen."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rgpm.plots import new_figure, save


def draw_evidence(path: Path, title: str, times: Any, panels: Mapping[str, Any], checked_from: float = 0) -> None:
    """Draw a panel for each signal, or for each pair of a measured and a modelled one. The check is shaded."""
    figure, shown = new_figure(10, 1 + 1.8 * len(panels)), slice(None, None, -(-len(times) // 20_000))
    axes = figure.subplots(len(panels), sharex=True, height_ratios=[2] + [1] * (len(panels) - 1))
    for ax, (label, values) in zip(axes, panels.items(), strict=True):
        for name, line in zip(("measured", "model"), np.atleast_2d(values), strict=False):
            ax.plot(times[shown] / 60, line[shown], linewidth=0.8, label=name)
        ax.axvspan((checked_from or max(times)) / 60, max(times) / 60, color="0.93", zorder=0)
        ax.set(ylabel=label, xlim=(0, max(times) / 60))
    axes[0].legend().set_visible(len(axes[0].lines) > 1)
    axes[0].set_title(title)
    axes[-1].set_xlabel("time [min]")
    save(figure, path)
