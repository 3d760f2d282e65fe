"""Passes on the superheat set-point in kJ/kg and in kelvin, in whichever of the two it is given."""

import math
from collections.abc import Mapping
from typing import Any

from cosim.control.with_fluid import WithFluid
from cosim.fluids.table import MIDDLE
from cosim.slaves.base import Context
from cosim.slaves.kernel import Input, Layout, Output
from cosim.units import unit

LAYOUT = Layout(
    "setpoint",
    inputs=[
        Input("value", "kJ/kg", may_drop_out=False),
        Input("other", "K", 0.0, may_drop_out=False),
        Input("T_evap", "K", math.nan),
        Input("p_evap", "Pa", math.nan),
    ],
    outputs=[Output("y2_d", "kJ/kg"), Output("dT_d", "K", recorded=False)],
)


class Setpoint(WithFluid):
    """While `other` is not zero it is the set-point, in the unit that `value` does not have."""

    layout = LAYOUT

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        given = context.source_unit("value")
        in_kelvin = given is not None and given.matches("K")
        kelvin = unit("K").difference()
        own = {"value": kelvin, "other": unit("kJ/kg")} if in_kelvin else {"other": kelvin}
        super().__init__(parameters, context, own | {"dT_d": kelvin})
        if in_kelvin or "other" in context.connected:
            self.need_one_of("p_evap", "T_evap")
        self["in_kelvin"], self["T_last"] = in_kelvin, MIDDLE
