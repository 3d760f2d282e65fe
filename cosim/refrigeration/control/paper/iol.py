"""The ports of the partial input-output linearising controller. The paper's law is in `paper_law.h`."""

import math

from cosim.errors import SettingError
from cosim.refrigeration.control.with_fluid import WithFluid
from cosim.refrigeration.fluids.table import MIDDLE
from cosim.refrigeration.native import LIBRARY
from cosim.slaves.layout import Input, Layout, Output, Parameter, switch

_P_COND, _H_IN, _T_U, _U_C = 10.17e5, 249e3, 293.15, 50.0
_STABLE = 2.0
"""Sampled, the error obeys e⁺ = (1 − k·step)·e, which grows once k·step passes this."""

LAYOUT = Layout(
    "iol",
    inputs=[
        Input("y2", "kJ/kg", about="The measured superheat."),
        Input("y2_d", "kJ/kg", may_drop_out=False, about="Its set-point."),
        Input("u_C", "Hz", about="The compressor's speed."),
        Input("T_evap", "K", math.nan, about="The dew point."),
        Input("p_evap", "Pa", math.nan, about="The suction pressure, in its place."),
        Input("p_cond", "Pa", _P_COND, about="The condensation pressure."),
        Input("h_in", "J/kg", _H_IN, about="The enthalpy before the valve."),
        Input("T_U", "K", _T_U, about="The heat source's temperature."),
        Input("alpha_map", "1", math.nan, about="The learned α."),
        Input("map_shift", "1", 0.0, may_drop_out=False, about="What learning has just added to it."),
        Input("u_E_given", "1", math.nan, about="A logged opening, to follow in place of its own."),
        switch("apply", 0, about="Without it, `alpha` takes the map's place."),
        switch("integrate", 1, about="Without it the integrator is zero."),
    ],
    outputs=[
        Output("u_E", "1", about="The opening that it asks for."),
        Output("alpha_hat", "1", about="The estimate of α."),
        Output("integrator", "1", about="The integrator's part of that."),
        Output("e", "kJ/kg", may_drop_out=True, about="The set-point less the superheat."),
        Output("y2_aligned", "kJ/kg", may_drop_out=True, about="The superheat, as the joint learner needs it."),
        Output("drift", "kJ/(kg.s)", may_drop_out=True, about="The part of the superheat's rate that is not α's."),
        Output("sensitivity", "kJ/(kg.s)", about="That rate's rise with α."),
    ],
    parameters=[
        Parameter("V", "m3", 2e-3, positive=True, about="The evaporator's volume."),
        Parameter("A", "m2", 0.4, positive=True, about="Its area."),
        Parameter("alpha_norm", "W/(m2.K)", 500.0, positive=True, about="The heat-transfer value that α counts in."),
        Parameter("w", "1", 0.6, most=1.0, positive=True, about="The outlet's weight in the mean enthalpy."),
        Parameter("zeta_E", "m2", 1.2e-6, positive=True, about="The valve's flow coefficient."),
        Parameter("V_disp", "m3", 3e-5, positive=True, about="The compressor's displacement."),
        Parameter("eta_V", "1", 0.85, positive=True, about="Its volumetric efficiency."),
        Parameter("rho_cond", "kg/m3", 1168.0, positive=True, about="The density of the liquid before the valve."),
        Parameter("alpha", "1", 1.0, positive=True, about="The constant α, without a map."),
        Parameter("alpha_min", "1", 0.05, about="The lowest estimate of α."),
        Parameter("alpha_max", "1", 5.0, positive=True, about="The highest estimate of α."),
        Parameter("k_R", "1/s", 5.0, about="The gain for small errors."),
        Parameter("e_R", "kJ/kg", 10.0, positive=True, about="The error from which the gain doubles."),
        Parameter("k_I", "kg/(kJ.s)", 25 / 700, about="The integrator's gain."),
        Parameter("valve_lag", "s", 0.0, about="The valve's lag, which the command leads."),
        Parameter(
            "valve_rate", "1/s", math.inf, positive=True, about="The valve's fastest travel, in strokes per second."
        ),
        Parameter("valve_response", "s", 0.1, about="The lag that the valve should seem to have."),
        Parameter("sensor_lag", "s", 0.0, about="The sensor's lag, which the observer undoes."),
        Parameter("thermometer", "1", 0.0, most=1.0, about="On if only the temperature lags, and not the pressure."),
        Parameter("observer", "1/s", 0.0, about="The bandwidth of the superheat's observer. 0 is off."),
        Parameter("T_filter", "s", 0.0, about="A lag on the measured dew point."),
        Parameter(
            "wall_gain", "1", 0.0, least=-1.0, about="The share by which heat from the wall overshoots a change."
        ),
        Parameter("wall_time", "s", 1.0, positive=True, about="The time in which that fades."),
    ],
    library=LIBRARY,
)


class PartialIol(WithFluid):
    layout = LAYOUT
    command, is_controller = "u_E", True
    ordered = (("alpha_min", "alpha_max"),)

    def complete(self) -> None:
        super().complete()
        self.need_one_of("T_evap", "p_evap")
        if self["sensor_lag"] > 0 and self["observer"] == 0:
            raise SettingError(
                "only the observer can undo a sensor's lag. Set `observer` too.", "parameters", "sensor_lag"
            )
        for name, value in {"T": MIDDLE, "u_C": _U_C, "p_cond": _P_COND, "h_in": _H_IN, "T_U": _T_U}.items():
            self[f"last.{name}"] = value
        if not self.is_given("u_E_given"):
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
