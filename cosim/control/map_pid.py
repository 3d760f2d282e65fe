"""The ports of the controller that commissioning sets up. Its law is in `map_pid.h`."""

import math
from collections.abc import Mapping
from typing import Any

from cosim.errors import SettingError
from cosim.slaves.base import Context
from cosim.slaves.kernel import Input, KernelSlave, Layout, Output, Parameter, switch
from cosim.units import unit

LAYOUT = Layout(
    "map_pid",
    inputs=[
        Input("T_out", "K"),
        Input("T_evap", "K"),
        Input("dT_d", "K", may_drop_out=False),
        Input("u_C", "Hz"),
        Input("opening_map", "1", math.nan),
        Input("map_shift", "1", 0.0, may_drop_out=False),
        switch("apply", 0),
        switch("integrate", 1),
        Input("applied", "1", math.nan, direct=False),
        switch("overruled", 0, direct=False),
        switch("too_wet", 0, direct=False),
    ],
    outputs=[
        Output("u_E", "1"),
        Output("usual", "1"),
        Output("dT_SH", "K", may_drop_out=True),
        Output("steady", "1"),
        Output("backed_off", "1", recorded=False),
    ],
    parameters=[
        Parameter("opening", "1", 0.4, most=1.0),
        Parameter("nominal_speed", "Hz", 50.0, positive=True),
        Parameter("slope", "1", 0.15),
        Parameter("quick_gain", "1", 0.0, least=-math.inf),
        Parameter("quick_time", "s", 2.0),
        Parameter("slow_gain", "1", 0.0, least=-math.inf),
        Parameter("slow_time", "s", 20.0),
        Parameter("k_p", "1/K", 0.006),
        Parameter("T_i", "s", 60.0, positive=True),
        Parameter("T_d", "s", 0.0),
        Parameter("k_dew", "s/K", 0.0),
        Parameter("schedule", "1", 0.0, least=-math.inf),
        Parameter("sensor_lag", "s", 0.0),
        Parameter("filter", "s", 1.0),
        Parameter("smoothing", "s", 0.0),
        Parameter("deadband", "1", 0.0, most=1.0),
        Parameter("valve_rate", "1/s", math.inf, positive=True),
        Parameter("authority", "1", math.inf, positive=True),
        Parameter("setpoint_lag", "s", 0.0),
        Parameter("handover_time", "s", 20.0),
        Parameter("band", "K", 0.3, positive=True),
        Parameter("dwell", "s", 60.0),
        Parameter("speed_band", "1", 0.01),
        Parameter("hunting", "K", 0.0),
        Parameter("longest_step", "s", math.inf, positive=True),
    ],
)


class MapPid(KernelSlave):
    layout = LAYOUT
    command, is_controller = "u_E", True

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        super().__init__(
            parameters, context, dict.fromkeys(("dT_d", "dT_SH", "band", "hunting"), unit("K").difference())
        )
        if self.step > self["longest_step"]:
            raise SettingError(
                f"these gains keep their margin up to a step of {self['longest_step']:g} s, not at {self.step:g} s. "
                "Shorten the step, or calibrate with this one."
            )

    def counts(self) -> dict[str, int]:
        return {"back_offs_from_hunting": int(self["back_offs"])} if self["back_offs"] else {}
