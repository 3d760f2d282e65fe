"""The controller's own model of the superheat's rate of change. It uses measured signals and its own parameters.

    ẏ₂ = a₂·α + b₃·u_E + b₄·u_C

    a₂ = c_h α_norm A (T_U − T)/(Vρ)                        c_h = 1/w − h_v'·∂T/∂h
    b₃ = g_E (c_h (h_in − h)/(Vρ) + c_ρ/V)                  c_ρ = −h_v'·∂T/∂ρ
    b₄ = −g_C (c_h (h_out − h)/(Vρ) + c_ρ/V)                g_E = ṁ_E/u_E,  g_C = ṁ_C/u_C

h and ρ follow from T and y₂. The partial derivatives of T are those of v(T, h) = 1/ρ for a homogeneous mixture.
"""

import math
from typing import NamedTuple

from cosim.fluids.table import at, with_slope
from rgpm.native import Record, inline

_LEAST_PRESSURE_DROP = 1e3


class Terms(NamedTuple):
    """`heat` is in W per unit of α, and `per_watt`, `b3` and `b4` give kJ/(kg·s). The g are mass flows per input."""

    heat: float
    per_watt: float
    b3: float
    b4: float
    g_E: float
    g_C: float


@inline
def terms(s: Record, T: float, y2: float, p_cond: float, h_in: float, T_U: float) -> Terms:
    """Evaluate the model with the fluid and the parameters in `s`."""
    h_l, dh_l = with_slope(s.fluid.h_l, T)
    h_v, dh_v = with_slope(s.fluid.h_v, T)
    rho_l, drho_l = with_slope(s.fluid.rho_l, T)
    rho_v, drho_v = with_slope(s.fluid.rho_v, T)
    h_out = h_v + 1e3 * y2
    h = s.w * h_out + (1.0 - s.w) * h_in
    x = min(max((h - h_l) / (h_v - h_l), 0.01), 1.0)
    v_l, v_v = 1.0 / rho_l, 1.0 / rho_v
    v = x * v_v + (1.0 - x) * v_l
    dv_dh = (v_v - v_l) / (h_v - h_l)
    dv_dT = -dv_dh * (dh_l + x * (dh_v - dh_l)) - x * drho_v * v_v**2 - (1.0 - x) * drho_l * v_l**2
    c_h = 1.0 / s.w + dh_v * dv_dh / dv_dT
    c_rho = dh_v * v**2 / dv_dT
    per_watt, per_flow = 1e-3 * c_h * v / s.V, 1e-3 * c_rho / s.V
    g_E = s.zeta_E * math.sqrt(s.rho_cond * max(p_cond - at(s.fluid.p_sat, T), _LEAST_PRESSURE_DROP))
    g_C = s.V_disp * rho_v * s.eta_V
    b3 = g_E * (per_watt * (h_in - h) + per_flow)
    b4 = -g_C * (per_watt * (h_out - h) + per_flow)
    return Terms(s.alpha_norm * s.A * (T_U - T), per_watt, b3, b4, g_E, g_C)


@inline
def share(dt: float, lag: float) -> float:
    """Return how much of the way a first-order lag goes in one step."""
    return -math.expm1(-dt / lag) if lag > 0.0 else 1.0


@inline
def moved_valve(s: Record, position: float, command: float) -> tuple[float, float]:
    """Return where the valve is after one step, and its mean position during the step."""
    reach = s.valve_rate * s.dt
    after = position + min(max((command - position) * share(s.dt, s.valve_lag), -reach), reach)
    return after, command if s.valve_lag == 0.0 and reach == math.inf else 0.5 * (position + after)


@inline
def aligned(s: Record, y2: float, T: float, T_lagged: float) -> float:
    """Return the measured superheat as if the whole measurement lagged, and not only its thermometer.

    A superheat from a slow thermometer and a prompt pressure jumps with the pressure, although the true one does not.
    """
    return y2 + s.thermometer * 1e-3 * at(s.fluid.cp_v, T) * (T - T_lagged) if s.sensor_lag > 0.0 else y2


@inline
def observed(s: Record, y2: float, reading: float, rate: float, innovation: float) -> tuple[float, float]:
    """Advance the observer's superheat, and its copy of the lagging sensor's reading, by one step.

    The error's poles are −ω and −max(ω, 1/sensor_lag), where ω is the parameter `observer`.
    """
    if s.sensor_lag == 0.0:
        y2 += s.dt * rate + share(s.dt * s.observer, 1.0) * innovation
        return y2, y2
    second = max(s.observer, 1.0 / s.sensor_lag)
    reading += (
        share(s.dt, s.sensor_lag) * (y2 - reading) + s.dt * (s.observer + second - 1.0 / s.sensor_lag) * innovation
    )
    return y2 + s.dt * (rate + s.observer * second * s.sensor_lag * innovation), reading
