"""The ports of the controller that commissioning sets up. Its law is in `map_pid.h`."""

import math

from cosim.errors import SettingError
from cosim.refrigeration.native import LIBRARY
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output, Parameter, switch

LAYOUT = Layout(
    "map_pid",
    inputs=[
        Input("T_out", "K", about="The temperature at the evaporator's outlet."),
        Input("T_evap", "K", about="The dew point."),
        Input("dT_d", "K", may_drop_out=False, about="The superheat's set-point."),
        Input("u_C", "Hz", about="The compressor's speed."),
        Input("opening_map", "1", math.nan, about="The learned opening."),
        Input("map_shift", "1", 0.0, may_drop_out=False, about="What learning has just added to it."),
        switch("apply", 0, about="Without it, `opening` and `slope` take the map's place."),
        switch("integrate", 1, about="Without it the integral is zero."),
        Input("applied", "1", math.nan, direct=False, about="The opening that the valve was given."),
        switch("overruled", 0, direct=False, about="On while a protection has the valve."),
        switch("too_wet", 0, direct=False, about="On while the protection from low superheat has it."),
    ],
    outputs=[
        Output("u_E", "1", about="The opening that it asks for."),
        Output("usual", "1", about="The opening with no error, for the protections."),
        Output("dT_SH", "K", may_drop_out=True, about="The filtered superheat."),
        Output("steady", "1", about="On while the learner may take samples."),
        Output("backed_off", "1", recorded=False, about="How far hunting has lowered the gain."),
    ],
    parameters=[
        Parameter("opening", "1", 0.4, most=1.0, about="The opening at the nominal speed, without a map."),
        Parameter("nominal_speed", "Hz", 50.0, positive=True, about="The speed at which `opening` and the gains hold."),
        Parameter("slope", "1", 0.15, about="The opening's rise for each nominal speed, without a map."),
        Parameter(
            "quick_gain", "1", 0.0, least=-math.inf, about="The share by which a change of the map overshoots at first."
        ),
        Parameter("quick_time", "s", 2.0, about="The time in which that fades."),
        Parameter("slow_gain", "1", 0.0, least=-math.inf, about="A second such share."),
        Parameter("slow_time", "s", 20.0, about="The time in which that one fades."),
        Parameter("k_p", "1/K", 0.006, about="The gain, in strokes per kelvin."),
        Parameter("T_i", "s", 60.0, positive=True, about="The integral time."),
        Parameter("T_d", "s", 0.0, about="The derivative time."),
        Parameter("k_dew", "s/K", 0.0, about="The gain on the dew point's rate of change."),
        Parameter("schedule", "1", 0.0, least=-math.inf, about="The gain goes with this power of the speed."),
        Parameter("sensor_lag", "s", 0.0, about="The thermometer's lag, which is undone."),
        Parameter("filter", "s", 1.0, about="The lag of the noise filter."),
        Parameter("smoothing", "s", 0.0, about="A further lag, on the feedback's output."),
        Parameter("deadband", "1", 0.0, most=1.0, about="The valve is not moved by less than this."),
        Parameter(
            "valve_rate", "1/s", math.inf, positive=True, about="The valve's fastest travel, in strokes per second."
        ),
        Parameter(
            "authority",
            "1",
            math.inf,
            positive=True,
            about="The feedback opens by at most this, and closes by twice it.",
        ),
        Parameter("setpoint_lag", "s", 0.0, about="The lag on the set-point."),
        Parameter("handover_time", "s", 20.0, about="The time in which the offset of a hand-over fades."),
        Parameter("band", "K", 0.3, positive=True, about="The loop is steady while the error stays within this."),
        Parameter("dwell", "s", 60.0, about="For how long it has to stay there."),
        Parameter("speed_band", "1", 0.01, about="The share by which the speed may move meanwhile."),
        Parameter("hunting", "K", 0.0, about="Swings of this size lower the gain. 0 is off."),
        Parameter("longest_step", "s", math.inf, positive=True, about="The longest step that these gains suit."),
    ],
    library=LIBRARY,
)


class MapPid(KernelSlave):
    layout = LAYOUT
    command, is_controller = "u_E", True
    differences = ("dT_d", "dT_SH", "band", "hunting")
    configured_by = ("nominal_speed",)

    def complete(self) -> None:
        if self.step > self["longest_step"]:
            raise SettingError(
                f"these gains keep their margin up to a step of {self['longest_step']:g} s, not at {self.step:g} s. "
                "Shorten the step, or calibrate with this one."
            )

    def counts(self) -> dict[str, int]:
        return {"back_offs_from_hunting": int(self["back_offs"])} if self["back_offs"] else {}
