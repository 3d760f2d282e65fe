"""A PI controller with anti-windup, a measurement filter and feed-forward.

    u = k_p·(e + ∫e dt/T_i) + k_ff·(1 + ff_lead·s)/(1 + ff_lag·s)·(ff − ff(0)) + start + bias,      e = y_d − filtered y

The integral stops while it would push the output further past a limit, and while the measurement is missing.
"""

import math
from collections.abc import Mapping
from typing import Any

from cosim import units
from cosim.slaves.base import Context
from cosim.slaves.kernel import Input, KernelSlave, Layout, Output, Parameter

LAYOUT = Layout(
    "pi",
    inputs=[
        Input("y", None),
        Input("y_d", None, may_drop_out=False),
        Input("ff", None, 0.0, may_drop_out=False),
        Input("bias", None, 0.0, may_drop_out=False),
    ],
    outputs=[Output("u", None)],
    parameters=[
        Parameter("k_p", None, None, least=-math.inf),
        Parameter("T_i", "s", None, positive=True),
        Parameter("filter", "s", 0.0),
        Parameter("k_ff", None, 0.0, least=-math.inf),
        Parameter("ff_lead", "s", 0.0),
        Parameter("ff_lag", "s", 0.0),
        Parameter("low", None, 0.0, least=-math.inf),
        Parameter("high", None, 1.0, least=-math.inf),
        Parameter("start", None, 0.5, least=-math.inf),
    ],
)


class Pi(KernelSlave):
    """`y` has the unit of the set-point's source, `ff` that of its own, and `u` the parameter `unit`."""

    layout = LAYOUT
    options = ("unit",)

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        own = dict.fromkeys(("y", "y_d"), context.source_unit("y_d") or context.source_unit("y"))
        own |= dict.fromkeys(("u", "bias", "low", "high", "start"), units.unit(str(parameters.get("unit", "1"))))
        super().__init__(parameters, context, own | {"ff": context.source_unit("ff")})
