"""A sensor: a first-order lag, seeded Gaussian noise, and NaN when it drops out or reads outside its range."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.slaves.base import Context
from cosim.slaves.kernel import Input, KernelSlave, Layout, Output, Parameter, switch

LAYOUT = Layout(
    "sensor",
    inputs=[Input("u", None), switch("dropout", 0)],
    outputs=[Output("y", None, may_drop_out=True)],
    parameters=[
        Parameter("noise", None, 0.0),
        Parameter("lag", "s", 0.0),
        Parameter("low", None, -math.inf, least=-math.inf),
        Parameter("high", None, math.inf, least=-math.inf),
    ],
)


class Sensor(KernelSlave):
    """It has its source's unit."""

    layout = LAYOUT
    command = "y"

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        unit = context.source_unit("u")
        own = dict.fromkeys(("u", "y", "low", "high"), unit) | {"noise": unit and unit.difference()}
        super().__init__(parameters, context, own)
        random = np.random.default_rng(context.seed)
        self.block["random"], self["draw"] = random.integers(2**63), random.normal()
