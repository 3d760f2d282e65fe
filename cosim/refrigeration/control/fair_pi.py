"""The ports of `fair_pi.h`."""

import math

from cosim.refrigeration.native import LIBRARY
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output, Parameter


class FairPi(KernelSlave):
    """A superheat controller as the trade sells it: a PI with a feed-forward from the speed and the pressures.

    Its gains are shares of the opening, so they suit a valve of any size. The protections take their openings for a
    start and a lost sensor from its output `usual`. `rigs/fair_pi.yaml` puts it in the place of the field controller.
    """

    command, is_controller = "u_E", True
    differences = ("dT_SH", "dT_d")
    configured_by = ("nominal_speed",)
    layout = Layout(
        "fair_pi",
        inputs=[
            Input("dT_SH", "K", about="The measured superheat."),
            Input("dT_d", "K", may_drop_out=False, about="Its set-point."),
            Input("u_C", "Hz", about="The compressor's speed."),
            Input("p_cond", "Pa", math.nan, about="The condensation pressure, if it is measured."),
            Input("p_evap", "Pa", math.nan, about="The suction pressure, if it is measured."),
            Input("opening", "1", 0.4, may_drop_out=False, about="The opening to begin with, at the nominal speed."),
            Input("nominal_speed", "Hz", 50.0, may_drop_out=False, about="The speed at which that opening holds."),
            Input("applied", "1", math.nan, direct=False, about="The opening that the valve was given."),
            Input("state", "1", 0.0, direct=False, may_drop_out=False, about="The protection's state."),
        ],
        outputs=[
            Output("u_E", "1", about="The opening that it asks for."),
            Output("usual", "1", about="The opening without the proportional part."),
        ],
        parameters=[
            Parameter("k_p", "1/K", 0.025, most=1.0, about="The share by which it opens for each kelvin of error."),
            Parameter("T_i", "s", 60.0, positive=True, about="The integral time."),
            Parameter("filter", "s", 1.0, about="The lag of the filter on the superheat."),
            Parameter("slope", "1", 0.5, most=2.0, about="The relative change of the opening, over that of the speed."),
            Parameter(
                "lead", "1", 0.3, least=-1.0, most=10.0, about="The share by which that change overshoots at first."
            ),
            Parameter("lag", "s", 10.0, about="The time in which the overshoot fades."),
            Parameter(
                "pressure",
                "1",
                0.3,
                most=1.0,
                about="The opening falls with the pressure across the valve to this power.",
            ),
            Parameter("tracking", "s", 60.0, about="The time in which the integral follows a protection."),
        ],
        library=LIBRARY,
    )
