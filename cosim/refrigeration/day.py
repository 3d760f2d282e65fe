"""Fits the speeds of the shipped working day to a compressor."""

from typing import Any

import numpy as np

from cosim.scenario.loading import load
from rgpm.support.native import Floats

_SWITCHING = (
    "1111011110 1110111011 1111101110 1101111100 1111011101 1111111010 "
    "1101110111 1001111101 1111011011 1011111110 1110011110 1111101101"
)
"""Twelve hours of a switched compressor, in spells of six minutes."""


def levels(name: str) -> Floats:
    """Return the steps of one of the day's inputs."""
    return np.array(load("rigs/day.yaml").data["inputs"][name]["steps"], float)


def stretched_speeds(slowest: float, fastest: float, stops: bool = True) -> Floats:
    """Return the day's speeds, spread over this range. Without `stops` it runs at its slowest in their place."""
    speeds = levels("u_C")
    stretched = np.interp(speeds, (speeds[speeds > 0].min(), speeds.max()), (slowest, fastest))
    return np.where(speeds > 0, stretched, 0 if stops else slowest)


def switching() -> dict[str, Any]:
    """Return the signal of a compressor that is only switched on and off."""
    return {"steps": [*map(int, _SWITCHING.replace(" ", ""))], "hold": "360 s", "transition": "null"}
