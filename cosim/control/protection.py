"""The ports of the protections, which are in `protection.h`. They are no safety function."""

import math
from collections.abc import Mapping
from typing import Any

from cosim.slaves.base import Context
from cosim.slaves.kernel import Input, KernelSlave, Layout, Output, Parameter
from cosim.units import unit

_COUNTS = ("stops", "starts", "low_superheat", "high_pressure", "sensor_faults")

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
    ],
    outputs=[
        *(Output(name, "1") for name in ("u_E", "overruled", "state")),
        Output("too_wet", "1", recorded=False),
        *(Output(name, "1", recorded=False) for name in _COUNTS),
    ],
    parameters=[
        Parameter("least_speed", "Hz", 1.0),
        Parameter("full_speed", "Hz", 25.0, positive=True),
        Parameter("start_share", "1", 0.9),
        Parameter("start_time", "s", 60.0),
        Parameter("least_superheat", "K", 3.0),
        Parameter("most_pressure", "Pa", math.inf, positive=True),
        Parameter("response_time", "s", 30.0, positive=True),
        Parameter("safe_share", "1", 0.85),
        Parameter("safe_opening", "1", math.nan, most=1.0),
        Parameter("frozen_time", "s", 120.0, positive=True),
        Parameter("frozen_move", "1", 0.15),
        Parameter("superheat_low", "K", -10.0, least=-math.inf),
        Parameter("superheat_high", "K", 60.0),
        Parameter("least_opening", "1", 0.0, most=1.0),
        Parameter("most_opening", "1", 1.0, most=1.0),
    ],
)


class Protection(KernelSlave):
    layout = LAYOUT

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        differences = ("dT_d", "least_superheat", "superheat_low", "superheat_high")
        super().__init__(parameters, context, dict.fromkeys(differences, unit("K").difference()))

    def counts(self) -> dict[str, int]:
        return {name: int(self[name]) for name in _COUNTS}
