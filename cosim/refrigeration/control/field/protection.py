"""The ports of the protections, which are in `protection.h`. They are no safety function."""

import math
from pathlib import Path
from typing import ClassVar

from cosim.refrigeration.native import LIBRARY
from cosim.slaves.base import Signalled
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output, Parameter, switch

STOPPED, FAULT, START, LOW_SUPERHEAT, HIGH_PRESSURE, DEFROST, LOW_PRESSURE, HOT_DISCHARGE = range(1, 9)
"""The values of the output `state`, which is 0 while the controller has the valve."""
_ACTS = {
    FAULT: ("sensor fault", "The valve takes its safe opening."),
    LOW_SUPERHEAT: ("low superheat", "The valve closes."),
    HIGH_PRESSURE: ("high pressure", "The valve closes."),
    LOW_PRESSURE: ("low pressure", "The valve opens."),
    HOT_DISCHARGE: ("liquid cooling", "The valve opens into wet suction, as `liquid_cooling` allows."),
}
_TOO_HOT = (
    "The discharge is above `most_discharge`, and the valve cannot cool it enough. Slow the compressor down, or lower "
    "the condensing temperature. Check the charge."
)
_COUNTS = ("stops", "starts", "low_superheat", "high_pressure", "sensor_faults")
_RARE_COUNTS = ("defrosts", "low_pressure", "hot_discharges")

LAYOUT = Layout(
    "protection",
    inputs=[
        Input("wanted", "1", may_drop_out=False, about="The opening that the controller asks for."),
        Input("usual", "1", may_drop_out=False, about="The controller's opening with no error. Shares count from it."),
        Input("u_C", "Hz", about="The compressor's speed."),
        Input("T_out", "K", about="The temperature at the evaporator's outlet."),
        Input("T_evap", "K", about="The dew point."),
        Input("p_evap", "Pa", math.nan, about="The suction pressure, if it is measured."),
        Input("dT_d", "K", math.inf, about="The superheat's set-point."),
        switch("defrost", 0, about="On in a defrost."),
        Input("T_discharge", "K", math.nan, about="The discharge temperature, if it is measured."),
    ],
    outputs=[
        Output("u_E", "1", about="The opening for the valve."),
        Output("overruled", "1", about="On while that is not what the controller asks for."),
        Output("state", "1", about="Who has the valve; 0 is the controller."),
        Output("too_wet", "1", recorded=False, about="On while low superheat closes the valve."),
        Output("paused", "1", recorded=False, about="On while the machine stands or defrosts."),
        Output("running", "1", recorded=False, about="On while it does neither."),
        Output("settled", "1", recorded=False, about="On from three minutes after a start or a defrost."),
        Output("stands", "1", recorded=False, about="On while the compressor stands."),
        Output("ceiling", "K", True, False, about="The highest set-point that a hot discharge allows, or NaN."),
        Output("cools", "1", recorded=False, about="On while there is such a ceiling."),
        Output("too_hot", "1", recorded=False, about="The alarm: on once the discharge is above its limit."),
        *(Output(name, "1", recorded=False, about="How often so far.") for name in (*_COUNTS, *_RARE_COUNTS)),
    ],
    parameters=[
        Parameter("least_speed", "Hz", 1.0, about="Below this the compressor counts as standing."),
        Parameter("full_speed", "Hz", 25.0, positive=True, about="Below this the usual opening falls with the speed."),
        Parameter("start_share", "1", 0.9, most=4.0, about="The start opening, as a share of the usual one."),
        Parameter("start_time", "s", 60.0, about="The longest time with the start opening."),
        Parameter("start_held", "1", 0.25, most=1.0, about="The share of that time before superheat can end it."),
        Parameter("least_superheat", "K", 3.0, most=50.0, about="Below this superheat the valve closes."),
        Parameter("below_setpoint", "K", -math.inf, least=-math.inf, about="That limit stays this far below `dT_d`."),
        Parameter("most_pressure", "Pa", math.inf, least=1e3, about="Above this suction pressure the valve closes."),
        Parameter("least_pressure", "Pa", 0.0, least=1e3, about="Below this suction pressure it opens. 0 is off."),
        Parameter("defrost_memory", "s", 0.0, about="A defrost holds the mean opening of this time, or else `usual`."),
        Parameter("defrost_share", "1", 1.0, most=4.0, about="The opening in a defrost, as a share of that one."),
        Parameter("defrost_opening", "1", math.nan, most=1.0, about="A fixed opening to take in its place."),
        Parameter("response_time", "s", 30.0, positive=True, about="The limiters' integral time."),
        Parameter("safe_share", "1", 0.85, most=2.0, about="The opening with a lost sensor, as a share of `usual`."),
        Parameter("safe_opening", "1", math.nan, most=1.0, about="A fixed opening to take in its place."),
        Parameter("frozen_time", "s", 120.0, positive=True, about="A reading that is still this long may be frozen."),
        Parameter("frozen_wait", "s", 0.0, about="The time that it gets to answer a move."),
        Parameter("frozen_move", "1", 0.15, about="The share by which the valve or the speed has to move for that."),
        Parameter("superheat_low", "K", -10.0, least=-math.inf, about="A superheat below this is a sensor's fault."),
        Parameter("superheat_high", "K", 60.0, about="So is one above this, unless the evaporator starves."),
        Parameter("least_opening", "1", 0.0, most=1.0, about="The valve never closes further, not even at a stop."),
        Parameter("standstill_opening", "1", 0.0, most=1.0, about="The opening after a stop, for pressures to meet."),
        Parameter("standstill_time", "s", 180.0, about="After this long it shuts, so that no liquid migrates."),
        Parameter("most_discharge", "K", math.inf, least=300.0, about="A discharge this hot lowers the set-point."),
        Parameter("liquid_cooling", "1", 0.0, most=1.0, about="It may then open by this share more, into wet suction."),
        Parameter("most_opening", "1", 1.0, most=1.0, about="The valve never opens further."),
    ],
    library=LIBRARY,
)


class Protection(KernelSlave):
    """Stands between a superheat controller and the valve. It is no safety function."""

    layout = LAYOUT
    ordered = (
        ("least_opening", "most_opening"),
        ("least_pressure", "most_pressure"),
        ("superheat_low", "superheat_high"),
    )
    command, obeys, is_controller = "u_E", "wanted", True
    differences = ("dT_d", "ceiling", "least_superheat", "superheat_low", "superheat_high", "below_setpoint")
    status_outputs = ("state", "too_hot")
    retired: ClassVar[tuple[str, ...]] = ("discharge_last", "discharge_slow", "discharge_still", "waited", "habit")
    retired += ("hot", "low_now", "mop_now", "hot_now", "lop_boost_now")
    readme_section = Path(__file__).parent / "templates/protection.md.jinja"

    def signals_of_events(self) -> list[Signalled]:
        return [
            *(Signalled("protection", name, advice, "state", (state,)) for state, (name, advice) in _ACTS.items()),
            Signalled("protection", "hot discharge", "The set-point falls, down to `least_superheat`.", "cools", (1,)),
            Signalled("alarm", "hot_discharge", _TOO_HOT, "too_hot", (1,)),
        ]

    def counts(self) -> dict[str, int]:
        return {name: int(self[name]) for name in (*_COUNTS, *_RARE_COUNTS) if name in _COUNTS or self[name]}
