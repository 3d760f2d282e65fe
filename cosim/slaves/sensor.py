"""A sensor: a first-order lag, seeded Gaussian noise, and NaN when it drops out or reads outside its range."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.slaves.base import Context
from cosim.slaves.kernel import Input, KernelSlave, Layout, Output, Parameter, switch
from rgpm.native import Record, inline

LAYOUT = Layout(
    inputs=[Input("u", None), switch("dropout", 0)],
    outputs=[Output("y", None, may_drop_out=True)],
    parameters=[
        Parameter("noise", None, 0.0),
        Parameter("lag", "s", 0.0),
        Parameter("low", None, -math.inf, least=-math.inf),
        Parameter("high", None, math.inf, least=-math.inf),
    ],
    states=["lagged", "started", "draw", "spare", "has_spare", ("random", np.uint64)],
)


@inline
def _uniform(s: Record) -> float:
    """Return the next number of SplitMix64, in [−1, 1)."""
    s.random += np.uint64(0x9E3779B97F4A7C15)
    z = (s.random ^ (s.random >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-52 - 1.0


@inline
def _normal(s: Record) -> float:
    """Marsaglia's polar method, which gives two numbers at a time."""
    s.has_spare = 1.0 - s.has_spare
    if not s.has_spare:
        return s.spare
    while True:
        a, b = _uniform(s), _uniform(s)
        square = a * a + b * b
        if 0.0 < square < 1.0:
            scale = math.sqrt(-2.0 * math.log(square) / square)
            s.spare = b * scale
            return a * scale


@LAYOUT.kernel
def output(s: Record) -> None:
    reading = (s.lagged if s.lag > 0.0 and s.started else s.u) + s.noise * s.draw
    s.y = reading if s.dropout < 0.5 and math.isfinite(s.u) and s.low <= reading <= s.high else math.nan


@LAYOUT.kernel
def advance(s: Record) -> None:
    if math.isfinite(s.u):
        s.lagged = s.u + (s.lagged - s.u) * math.exp(-s.dt / s.lag) if s.lag > 0.0 and s.started else s.u
        s.started = 1.0
    if s.noise > 0.0:
        s.draw = _normal(s)


class Sensor(KernelSlave):
    """It has its source's unit."""

    layout, output_kernel, advance_kernel = LAYOUT, output, advance

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        unit = context.source_unit("u")
        own = dict.fromkeys(("u", "y", "low", "high"), unit) | {"noise": unit and unit.difference()}
        super().__init__(parameters, context, own)
        random = np.random.default_rng(context.seed)
        self.record["random"], self.record["draw"] = random.integers(2**63), random.normal()
