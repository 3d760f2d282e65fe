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
        Input("p_evap", "Pa", math.nan),
        Input("T_sat", "K", math.nan),
        Input("T_out", "K", math.nan),
        Input("dT_in", "K", math.nan),
        Input("dh_in", "kJ/kg", math.nan),
        Input("T_liquid", "K", LIQUID_MIDDLE),
    ],
    outputs=[
        Output("y2", "kJ/kg", may_drop_out=True),
        Output("dT_SH", "K", may_drop_out=True),
        Output("T_evap", "K", may_drop_out=True),
        Output("h_in", "J/kg", may_drop_out=True),
        Output("T_suction", "K", may_drop_out=True, recorded=False),
    ],
)


class Superheat(WithFluid):
    """A pressure outside the fluid's table counts as a missing one."""

    layout = LAYOUT

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        super().__init__(parameters, context, dict.fromkeys(("dT_in", "dT_SH"), unit("K").difference()))
        self.need_one_of("T_out", "dT_in", "dh_in")
        self.need_one_of("p_evap", "T_sat")
