"""Turns what a test bench measures into what the controller needs."""

import math

from cosim.refrigeration.control.with_fluid import WithFluid
from cosim.refrigeration.fluids.table import LIQUID_MIDDLE
from cosim.refrigeration.native import LIBRARY
from cosim.slaves.base import Signalled
from cosim.slaves.layout import Input, Layout, Output

LAYOUT = Layout(
    "superheat",
    inputs=[
        Input("p_evap", "Pa", math.nan, about="The absolute suction pressure."),
        Input("T_sat", "K", math.nan, about="The dew point, in its place."),
        Input("T_out", "K", math.nan, about="The temperature at the evaporator's outlet."),
        Input("dT_in", "K", math.nan, about="The superheat in kelvin, in its place."),
        Input("dh_in", "kJ/kg", math.nan, about="The superheat as an enthalpy, in its place."),
        Input("T_liquid", "K", LIQUID_MIDDLE, about="The liquid line's temperature."),
        Input("p_cond", "Pa", math.nan, about="The pressure before the valve. Connect it if it may be supercritical."),
    ],
    outputs=[
        Output("y2", "kJ/kg", may_drop_out=True, about="The superheat as an enthalpy."),
        Output("dT_SH", "K", may_drop_out=True, about="The superheat in kelvin."),
        Output("T_evap", "K", may_drop_out=True, about="The dew point."),
        Output("h_in", "J/kg", may_drop_out=True, about="The enthalpy before the valve."),
        Output("T_suction", "K", may_drop_out=True, recorded=False, about="The temperature at the outlet."),
        Output(
            "outside", "1", recorded=False, about="1 if the dew point is outside the table, plus 2 if the liquid is."
        ),
    ],
    library=LIBRARY,
)


class Superheat(WithFluid):
    """Gives the dew point and the superheat from what a machine measures.

    What lies outside the fluid's table is missing, and raises an alarm. Only CO₂'s dew point is extrapolated below its
    triple point, down to 200 K, so that a starved evaporator is not taken for a lost sensor.
    """

    layout = LAYOUT
    differences = ("dT_in", "dT_SH")

    def complete(self) -> None:
        super().complete()
        self.need_one_of("T_out", "dT_in", "dh_in")
        self.need_one_of("p_evap", "T_sat")

    def signals_of_events(self) -> list[Signalled]:
        low, high, liquid = (self.block["fluid"][name][0] for name in ("low", "high", "liquid_high"))
        dew_point = (
            f"The dew point is outside the fluid's table, {low:g} to {high:g} K, so the superheat is missing. "
            "Check the fluid, the pressure's unit and the sensor."
        )
        enthalpy = (
            f"The refrigerant before the valve is no liquid between {low:g} and {liquid:g} K, so `h_in` is missing. "
            "In a transcritical cycle, give the controller that enthalpy yourself."
        )
        events = [Signalled("alarm", "dew_point_outside_table", dew_point, "outside", bit=0)]
        if self.is_given("T_liquid", "p_cond"):
            events.append(Signalled("alarm", "liquid_outside_table", enthalpy, "outside", bit=1))
        return events
