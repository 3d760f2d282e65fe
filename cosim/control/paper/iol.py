"""The ports of the partial input-output linearising controller. The paper's law is in `paper_law.h`."""

import math
from collections.abc import Mapping
from typing import Any

from cosim.control.with_fluid import WithFluid
from cosim.errors import SettingError
from cosim.fluids.table import MIDDLE
from cosim.slaves.base import Context
from cosim.slaves.kernel import Input, Layout, Output, Parameter, switch

_P_COND, _H_IN, _T_U, _U_C = 10.17e5, 249e3, 293.15, 50.0
_STABLE = 2.0
"""Sampled, the error obeys e⁺ = (1 − k·step)·e, which grows once k·step passes this."""

LAYOUT = Layout(
    "iol",
    inputs=[
        Input("y2", "kJ/kg"),
        Input("y2_d", "kJ/kg", may_drop_out=False),
        Input("u_C", "Hz"),
        Input("T_evap", "K", math.nan),
        Input("p_evap", "Pa", math.nan),
        Input("p_cond", "Pa", _P_COND),
        Input("h_in", "J/kg", _H_IN),
        Input("T_U", "K", _T_U),
        Input("alpha_map", "1", math.nan),
        Input("map_shift", "1", 0.0, may_drop_out=False),
        Input("u_E_given", "1", math.nan),
        switch("apply", 0),
        switch("integrate", 1),
    ],
    outputs=[
        Output("u_E", "1"),
        Output("alpha_hat", "1"),
        Output("integrator", "1"),
        Output("e", "kJ/kg", may_drop_out=True),
        Output("y2_aligned", "kJ/kg", may_drop_out=True),
        Output("drift", "kJ/(kg.s)", may_drop_out=True),
        Output("sensitivity", "kJ/(kg.s)"),
    ],
    parameters=[
        Parameter("V", "m3", 2e-3, positive=True),
        Parameter("A", "m2", 0.4, positive=True),
        Parameter("alpha_norm", "W/(m2.K)", 500.0, positive=True),
        Parameter("w", "1", 0.6, most=1.0, positive=True),
        Parameter("zeta_E", "m2", 1.2e-6, positive=True),
        Parameter("V_disp", "m3", 3e-5, positive=True),
        Parameter("eta_V", "1", 0.85, positive=True),
        Parameter("rho_cond", "kg/m3", 1168.0, positive=True),
        Parameter("alpha", "1", 1.0, positive=True),
        Parameter("alpha_min", "1", 0.05),
        Parameter("alpha_max", "1", 5.0, positive=True),
        Parameter("k_R", "1/s", 5.0),
        Parameter("e_R", "kJ/kg", 10.0, positive=True),
        Parameter("k_I", "kg/(kJ.s)", 25 / 700),
        Parameter("valve_lag", "s", 0.0),
        Parameter("valve_rate", "1/s", math.inf, positive=True),
        Parameter("valve_response", "s", 0.1),
        Parameter("sensor_lag", "s", 0.0),
        Parameter("thermometer", "1", 0.0, most=1.0),
        Parameter("observer", "1/s", 0.0),
        Parameter("T_filter", "s", 0.0),
        Parameter("wall_gain", "1", 0.0, least=-1.0),
        Parameter("wall_time", "s", 1.0, positive=True),
    ],
)


class PartialIol(WithFluid):
    layout = LAYOUT

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        super().__init__(parameters, context)
        self.need_one_of("T_evap", "p_evap")
        if self["sensor_lag"] > 0 and self["observer"] == 0:
            raise SettingError(
                "only the observer can undo a sensor's lag. Set `observer` too.", "parameters", "sensor_lag"
            )
        for name, value in {"T": MIDDLE, "u_C": _U_C, "p_cond": _P_COND, "h_in": _H_IN, "T_U": _T_U}.items():
            self[f"last.{name}"] = value
        if "u_E_given" not in self._given:
            self._check_step(self["k_R"])

    def _check_step(self, k_R: float) -> None:
        """k_R(e) doubles for large errors, so those ring at half the step at which small ones do."""
        remedy = (
            f"Keep k_R·step below 1: a step under {1 / max(k_R, 1e-9):.3g} s, or k_R under {1 / self.step:.3g} 1/s."
        )
        if k_R * self.step >= _STABLE:
            raise SettingError(f"with k_R = {k_R:g} 1/s, a step of {self.step:g} s makes the loop unstable. {remedy}")
        if 2 * k_R * self.step > _STABLE:
            self.warnings.append(f"'{self.name}' may oscillate after large errors at this step. {remedy}")
