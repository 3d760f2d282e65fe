"""Turns what a test bench measures into what the controller needs."""

import math
from collections.abc import Mapping
from typing import Any

from cosim.errors import SettingError
from cosim.fluids.table import FLUID, LIQUID_MIDDLE, MIDDLE, at, saturation_temperature, superheat_enthalpy
from cosim.slaves.base import Context
from cosim.slaves.kernel import Input, KernelSlave, Layout, Output, fluid_of
from cosim.units import unit
from rgpm.native import Record

LAYOUT = Layout(
    inputs=[
        Input("p_evap", "Pa"),
        Input("T_out", "K", math.nan),
        Input("dT_in", "K", math.nan),
        Input("T_liquid", "K", LIQUID_MIDDLE),
    ],
    outputs=[
        Output("y2", "kJ/kg", may_drop_out=True),
        Output("dT_SH", "K", may_drop_out=True),
        Output("T_evap", "K", may_drop_out=True),
        Output("h_in", "J/kg", may_drop_out=True),
    ],
    states=["T_last", ("fluid", FLUID)],
)


@LAYOUT.kernel
def output(s: Record) -> None:
    s.T_evap = saturation_temperature(s.fluid, s.p_evap, s.T_last)
    s.dT_SH = s.dT_in if math.isfinite(s.dT_in) else s.T_out - s.T_evap
    s.y2 = superheat_enthalpy(s.fluid, s.T_evap, s.dT_SH)
    s.h_in = at(s.fluid.h_liquid_line, s.T_liquid - LIQUID_MIDDLE + MIDDLE)


@LAYOUT.kernel
def advance(s: Record) -> None:
    s.T_last = s.T_evap


class Superheat(KernelSlave):
    """From the suction pressure and either the outlet temperature `T_out` or the superheat in kelvin `dT_in`."""

    layout, output_kernel, advance_kernel = LAYOUT, output, advance
    options = ("fluid",)

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        super().__init__(parameters, context, dict.fromkeys(("dT_in", "dT_SH"), unit("K").difference()))
        if context.connected <= self.inputs.keys() and not {"T_out", "dT_in"} & {*context.connected, *parameters}:
            raise SettingError(f"'{self.name}' needs T_out or dT_in. Connect one.")
        self.record["fluid"] = fluid_of(parameters)
