"""Passes on the superheat set-point in kJ/kg and in kelvin, in whichever of the two it is given."""

import math
from collections.abc import Mapping
from typing import Any

from cosim.refrigeration.control.with_fluid import WithFluid
from cosim.refrigeration.fluids.table import MIDDLE
from cosim.refrigeration.native import LIBRARY
from cosim.slaves.base import Context
from cosim.slaves.layout import Input, Layout, Output
from cosim.units import unit

LAYOUT = Layout(
    "setpoint",
    inputs=[
        Input("value", "kJ/kg", may_drop_out=False, least=0.0, about="The set-point, in kelvin or as an enthalpy."),
        Input("other", "K", 0.0, may_drop_out=False, least=0.0, about="The set-point in the other of those units."),
        Input("T_evap", "K", math.nan, about="The dew point."),
        Input("p_evap", "Pa", math.nan, about="The suction pressure, in its place."),
        Input("ceiling", "K", math.nan, direct=False, about="The protection's `ceiling`, which caps the set-point."),
    ],
    outputs=[
        Output("y2_d", "kJ/kg", about="The set-point as an enthalpy."),
        Output("dT_d", "K", recorded=False, about="The set-point in kelvin."),
    ],
    library=LIBRARY,
)


class Setpoint(WithFluid):
    """While `other` is not zero it is the set-point, in the unit that `value` does not have."""

    layout = LAYOUT
    differences = ("dT_d", "ceiling")

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        given = context.source_unit("value")
        in_kelvin = given is not None and given.matches("K")
        kelvin = unit("K").difference()
        own = {"value": kelvin, "other": unit("kJ/kg")} if in_kelvin else {"other": kelvin}
        super().__init__(parameters, context, own)
        if in_kelvin or "other" in context.connected:
            self.need_one_of("p_evap", "T_evap")
        self["in_kelvin"], self["T_last"], self["last_ceiling"] = in_kelvin, MIDDLE, math.nan
