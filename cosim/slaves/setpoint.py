"""Passes on the superheat set-point in kJ/kg, whether it is given as an enthalpy or in kelvin."""

import math
from collections.abc import Mapping
from typing import Any

from cosim.errors import SettingError
from cosim.fluids.table import FLUID, MIDDLE, in_range, saturation_temperature, superheat_enthalpy
from cosim.slaves.base import Context
from cosim.slaves.kernel import Input, KernelSlave, Layout, Output, fluid_of
from cosim.units import unit
from rgpm.native import Record

LAYOUT = Layout(
    inputs=[
        Input("value", "kJ/kg", may_drop_out=False),
        Input("T_evap", "K", math.nan),
        Input("p_evap", "Pa", math.nan),
    ],
    outputs=[Output("y2_d", "kJ/kg")],
    states=["in_kelvin", "T_now", "T_last", ("fluid", FLUID)],
)


@LAYOUT.kernel
def output(s: Record) -> None:
    s.y2_d = s.value
    if s.in_kelvin:
        T = s.T_evap if math.isfinite(s.T_evap) else saturation_temperature(s.fluid, s.p_evap, s.T_last)
        s.T_now = in_range(T) if math.isfinite(T) else s.T_last
        s.y2_d = superheat_enthalpy(s.fluid, s.T_now, s.value)


@LAYOUT.kernel
def advance(s: Record) -> None:
    s.T_last = s.T_now


class Setpoint(KernelSlave):
    layout, output_kernel, advance_kernel = LAYOUT, output, advance
    options = ("fluid",)

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        given = context.source_unit("value")
        in_kelvin = given is not None and given.matches("K")
        super().__init__(parameters, context, {"value": unit("K").difference()} if in_kelvin else None)
        if in_kelvin and not {"T_evap", "p_evap"} & {*context.connected, *parameters}:
            raise SettingError(f"a set-point in kelvin needs {self.name}.p_evap or {self.name}.T_evap. Connect one.")
        self.record["fluid"], self.record["in_kelvin"], self.record["T_last"] = fluid_of(parameters), in_kelvin, MIDDLE
