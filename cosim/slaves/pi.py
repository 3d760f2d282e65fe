"""A PI controller with anti-windup, a measurement filter and feed-forward.

    u = k_p·(e + ∫e dt/T_i) + k_ff·(1 + ff_lead·s)/(1 + ff_lag·s)·(ff − ff(0)) + start + bias,      e = y_d − filtered y

The integral stops while it would push the output further past a limit, and while the measurement is missing.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

from cosim import units
from cosim.slaves.base import Context
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output, Parameter

LAYOUT = Layout(
    "pi",
    inputs=[
        Input("y", None, about="The measurement. While it is lost, the error counts as zero."),
        Input("y_d", None, may_drop_out=False, about="The set-point."),
        Input("ff", None, 0.0, may_drop_out=False, about="A measured disturbance, whose change is fed forward."),
        Input("bias", None, 0.0, may_drop_out=False, about="Is added to the output as it is."),
    ],
    outputs=[Output("u", None, about="The command.")],
    parameters=[
        Parameter("k_p", None, None, least=-math.inf, about="The gain, in the output's unit per unit of the error."),
        Parameter("T_i", "s", None, positive=True, about="The integral time."),
        Parameter("filter", "s", 0.0, about="The lag of the filter on the measurement."),
        Parameter("k_ff", None, 0.0, least=-math.inf, about="The gain of the feed-forward."),
        Parameter("ff_lead", "s", 0.0, about="The lead time of the feed-forward."),
        Parameter("ff_lag", "s", 0.0, about="The lag of the feed-forward."),
        Parameter("low", None, 0.0, least=-math.inf, about="The lowest output."),
        Parameter("high", None, 1.0, least=-math.inf, about="The highest output."),
        Parameter("start", None, 0.5, least=-math.inf, about="The output at the start, with no error."),
    ],
)


class Pi(KernelSlave):
    """A PI controller with anti-windup, a filter on the measurement, and a lead-lag feed-forward.

        u = start + bias + k_p (e + ∫e dt/T_i) + k_ff (1 + ff_lead s)/(1 + ff_lag s) Δff,   e = y_d − y

    `y` has the unit of the set-point's source, `ff` that of its own, and `u` the parameter `unit`.
    """

    layout = LAYOUT
    options: ClassVar = {"unit": "The unit of the output. By default it is 1."}
    command = "u"
    ordered = (("low", "high"),)

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        own = dict.fromkeys(("y", "y_d"), context.source_unit("y_d") or context.source_unit("y"))
        own |= dict.fromkeys(("u", "bias", "low", "high", "start"), units.unit(str(parameters.get("unit", "1"))))
        super().__init__(parameters, context, own | {"ff": context.source_unit("ff")})
