"""A sensor: a first-order lag, seeded Gaussian noise, and NaN when it drops out or reads outside its range."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.slaves.base import Context
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output, Parameter, switch

LAYOUT = Layout(
    "sensor",
    inputs=[
        Input("u", None, about="The true value."),
        switch("dropout", 0, about="While this is on, the reading is NaN."),
    ],
    outputs=[Output("y", None, may_drop_out=True, about="The reading.")],
    parameters=[
        Parameter("noise", None, 0.0, about="The standard deviation of its noise."),
        Parameter("lag", "s", 0.0, about="The time constant of its lag."),
        Parameter("low", None, -math.inf, least=-math.inf, about="A reading below this is NaN."),
        Parameter("high", None, math.inf, least=-math.inf, about="A reading above this is NaN."),
    ],
)


class Sensor(KernelSlave):
    """A sensor with a lag, seeded noise, a range and drop-outs. It has its source's unit."""

    role = "simulation"
    layout = LAYOUT
    command = "y"
    ordered = (("low", "high"),)

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        unit = context.source_unit("u")
        own = dict.fromkeys(("u", "y", "low", "high"), unit) | {"noise": unit and unit.difference()}
        super().__init__(parameters, context, own)
        random = np.random.default_rng(context.seed)
        self.block["random"], self["draw"] = random.integers(2**63), random.normal()
