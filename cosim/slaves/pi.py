"""A PI controller with anti-windup, a measurement filter and feed-forward. Its kernel is `pi.h`."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

from cosim import units
from cosim.scenario.model import Scenario
from cosim.slaves.base import Context
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output, Parameter

LAYOUT = Layout(
    "pi",
    inputs=[
        Input("y", None, about="The measurement. While it is lost, the error counts as zero."),
        Input("y_d", None, may_drop_out=False, about="The set-point."),
        Input("ff", None, 0.0, may_drop_out=False, about="A measured disturbance, whose change is fed forward."),
        Input("bias", None, 0.0, may_drop_out=False, about="Is added to the output, as a map's value is."),
        Input("shift", None, 0.0, may_drop_out=False, about="What learning has just added to `bias`."),
    ],
    outputs=[
        Output("u", None, about="The command."),
        Output("e", None, may_drop_out=True, recorded=False, about="The error. It is NaN while `y` is lost."),
        Output("u_steady", None, recorded=False, about="The command without the lead on `bias`, and without `k_v`."),
    ],
    parameters=[
        Parameter("k_p", None, None, least=-math.inf, about="The gain, in the output's unit per unit of the error."),
        Parameter("T_i", "s", None, positive=True, about="The integral time."),
        Parameter("filter", "s", 0.0, about="The lag of the filter on the measurement."),
        Parameter("k_ff", None, 0.0, least=-math.inf, about="The gain of the feed-forward."),
        Parameter("ff_lead", "s", 0.0, about="The lead time of the feed-forward."),
        Parameter("ff_lag", "s", 0.0, about="The lag of the feed-forward."),
        Parameter("bias_lead", "s", 0.0, about="The lead time on `bias`."),
        Parameter("bias_lag", "s", 0.0, about="The lag on `bias`."),
        Parameter("k_v", None, 0.0, least=-math.inf, about="The gain on the set-point's change per second."),
        Parameter("low", None, 0.0, least=-math.inf, about="The lowest output."),
        Parameter("high", None, 1.0, least=-math.inf, about="The highest output."),
        Parameter("start", None, 0.5, least=-math.inf, about="The output at the start, with no error."),
    ],
)


class Pi(KernelSlave):
    """A PI controller with anti-windup, a filter on the measurement, and a lead-lag feed-forward.

        u = start + k_p (e + ∫e dt/T_i) + k_ff (1 + ff_lead s)/(1 + ff_lag s) Δff
            + (1 + bias_lead s)/(1 + bias_lag s) (bias + k_v dy_d/dt),      e = y_d − y

    The integral stops while it would push the output further past a limit, and while the measurement is missing.
    It gives up each `shift`, so a map takes over from it without a bump. Where `bias` is the value of an `rgpm_map`,
    `shift` connects itself. `ff` has the unit of its source.
    """

    layout = LAYOUT
    options: ClassVar = {
        "unit": "The unit of the output. By default it is 1.",
        "y_unit": "The unit of `y` and `y_d`, to which the gain refers. By default it is that of the set-point.",
    }
    command = "u"
    ordered = (("low", "high"),)

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        named, u = parameters.get("y_unit"), units.unit(str(parameters.get("unit", "1")))
        y = units.unit(str(named)) if named else context.source_unit("y_d") or context.source_unit("y")
        own = dict.fromkeys(("y", "y_d"), y) | dict.fromkeys(("u", "u_steady", "bias", "low", "high", "start"), u)
        own |= {"e": y and y.difference(), "shift": u.difference(), "ff": context.source_unit("ff")}
        super().__init__(parameters, context, own)


def handovers(scenario: Scenario) -> dict[str, str]:
    """Return the connections without which a PI would count what a map learns twice, in `bias` and in its integral."""
    kinds, found = {name: (spec.type or "").strip() for name, spec in scenario.slaves.items()}, {}
    for name in (name for name, kind in kinds.items() if kind == "pi"):
        learner, _, port = scenario.connect.get(f"{name}.bias", "").strip().partition(".")
        if (kinds.get(learner), port) == ("rgpm_map", "value") and f"{learner}.target" in scenario.connect:
            found[f"{name}.shift"] = scenario.connect.get(f"{name}.shift", f"{learner}.shift")
    return found
