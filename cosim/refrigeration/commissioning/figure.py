"""The figure of what a calibration has seen."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rgpm.plots import new_figure, save


def draw_evidence(path: Path, title: str, times: Any, panels: Mapping[str, Any]) -> None:
    """Draw a panel for each signal, or for each pair of a measured and a modelled one."""
    figure, shown = new_figure(10, 1 + 1.8 * len(panels)), slice(None, None, -(-len(times) // 20_000))
    axes = figure.subplots(len(panels), sharex=True, height_ratios=[2] + [1] * (len(panels) - 1))
    for ax, (label, values) in zip(axes, panels.items(), strict=True):
        for name, line in zip(("measured", "model"), np.atleast_2d(values), strict=False):
            ax.plot(times[shown] / 60, line[shown], linewidth=0.8, label=name)
        ax.set(ylabel=label, xlim=(0, max(times) / 60))
    axes[0].legend().set_visible(len(axes[0].lines) > 1)
    axes[0].set_title(title)
    axes[-1].set_xlabel("time [min]")
    save(figure, path)
