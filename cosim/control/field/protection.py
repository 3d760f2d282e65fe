"""The ports of the protections, which are in `protection.h`. They are no safety function."""

import math
from collections.abc import Mapping
from typing import Any

from cosim.slaves.base import Context, Signalled
from cosim.slaves.kernel import Input, KernelSlave, Layout, Output, Parameter, switch
from cosim.units import unit

STOPPED, FAULT, START, LOW_SUPERHEAT, HIGH_PRESSURE, DEFROST, LOW_PRESSURE = range(1, 8)
"""The values of the output `state`, which is 0 while the controller has the valve."""
_ACTS = {
    FAULT: ("sensor fault", "The valve takes its safe opening."),
    LOW_SUPERHEAT: ("low superheat", "The valve closes."),
    HIGH_PRESSURE: ("high pressure", "The valve closes."),
    LOW_PRESSURE: ("low pressure", "The valve opens."),
}
_COUNTS = ("stops", "starts", "low_superheat", "high_pressure", "sensor_faults")
_RARE_COUNTS = ("defrosts", "low_pressure")

LAYOUT = Layout(
    "protection",
    inputs=[
        Input("wanted", "1", may_drop_out=False),
        Input("usual", "1", may_drop_out=False),
        Input("u_C", "Hz"),
        Input("T_out", "K"),
        Input("T_evap", "K"),
        Input("p_evap", "Pa", math.nan),
        Input("dT_d", "K", math.inf),
        switch("defrost", 0),
    ],
    outputs=[
        *(Output(name, "1") for name in ("u_E", "overruled", "state")),
        *(Output(name, "1", recorded=False) for name in ("too_wet", "paused", "settled", "running")),
        *(Output(name, "1", recorded=False) for name in (*_COUNTS, *_RARE_COUNTS)),
    ],
    parameters=[
        Parameter("least_speed", "Hz", 1.0),
        Parameter("full_speed", "Hz", 25.0, positive=True),
        Parameter("start_share", "1", 0.9),
        Parameter("start_time", "s", 60.0),
        Parameter("least_superheat", "K", 3.0),
        Parameter("most_pressure", "Pa", math.inf, positive=True),
        Parameter("below_setpoint", "K", -math.inf, least=-math.inf),
        Parameter("least_pressure", "Pa", 0.0),
        Parameter("defrost_share", "1", 1.0),
        Parameter("defrost_opening", "1", math.nan, most=1.0),
        Parameter("response_time", "s", 30.0, positive=True),
        Parameter("safe_share", "1", 0.85),
        Parameter("safe_opening", "1", math.nan, most=1.0),
        Parameter("frozen_time", "s", 120.0, positive=True),
        Parameter("frozen_wait", "s", 0.0),
        Parameter("frozen_move", "1", 0.15),
        Parameter("superheat_low", "K", -10.0, least=-math.inf),
        Parameter("superheat_high", "K", 60.0),
        Parameter("least_opening", "1", 0.0, most=1.0),
        Parameter("most_opening", "1", 1.0, most=1.0),
    ],
)


class Protection(KernelSlave):
    layout = LAYOUT
    command, is_controller = "u_E", True

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        differences = ("dT_d", "least_superheat", "superheat_low", "superheat_high", "below_setpoint")
        super().__init__(parameters, context, dict.fromkeys(differences, unit("K").difference()))

    def signals_of_events(self) -> list[Signalled]:
        return [Signalled("protection", name, advice, "state", (state,)) for state, (name, advice) in _ACTS.items()]

    def counts(self) -> dict[str, int]:
        return {name: int(self[name]) for name in (*_COUNTS, *_RARE_COUNTS) if name in _COUNTS or self[name]}
