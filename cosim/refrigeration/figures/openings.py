"""The valve's opening over the compressor's speed, as the field controller has learned it."""

from collections.abc import Mapping
from typing import Any

from rgpm.plots import new_figure


def openings_figure(summary: Mapping[str, Any], ax: Any = None) -> Any:
    """Draw what `FeedForward.summary_entries` has given. Without that, return None."""
    if not (found := summary.get("openings")):
        return None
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
    return ax.figure
