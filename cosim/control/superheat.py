"""Turns what a test bench measures into what the controller needs."""

import math
from collections.abc import Mapping
from typing import Any

from cosim.control.with_fluid import WithFluid
from cosim.fluids.table import LIQUID_MIDDLE
from cosim.slaves.base import Context
from cosim.slaves.kernel import Input, Layout, Output
from cosim.units import unit

LAYOUT = Layout(
    "superheat",
    inputs=[
        Input("p_evap", "Pa", math.nan, about="The absolute suction pressure."),
        Input("T_sat", "K", math.nan, about="The dew point, in its place."),
        Input("T_out", "K", math.nan, about="The temperature at the evaporator's outlet."),
        Input("dT_in", "K", math.nan, about="The superheat in kelvin, in its place."),
        Input("dh_in", "kJ/kg", math.nan, about="The superheat as an enthalpy, in its place."),
        Input("T_liquid", "K", LIQUID_MIDDLE, about="The liquid line's temperature."),
    ],
    outputs=[
        Output("y2", "kJ/kg", may_drop_out=True, about="The superheat as an enthalpy."),
        Output("dT_SH", "K", may_drop_out=True, about="The superheat in kelvin."),
        Output("T_evap", "K", may_drop_out=True, about="The dew point."),
        Output("h_in", "J/kg", may_drop_out=True, about="The enthalpy before the valve."),
        Output("T_suction", "K", may_drop_out=True, recorded=False, about="The temperature at the outlet."),
    ],
)


class Superheat(WithFluid):
    """Gives the dew point and the superheat from what a machine measures.

    A pressure above the fluid's table counts as a missing one. Below the table the dew point is extrapolated, down to
    200 K, so that a starved evaporator is not taken for a lost sensor. The superheat as an enthalpy is missing there.
    """

    layout = LAYOUT

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        super().__init__(parameters, context, dict.fromkeys(("dT_in", "dT_SH"), unit("K").difference()))
        self.need_one_of("T_out", "dT_in", "dh_in")
        self.need_one_of("p_evap", "T_sat")
