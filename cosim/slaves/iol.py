"""The partial input-output linearising controller.

    u_E = (k_R(e)·e − a₂·α̂ − b₄·u_C)/b₃, limited to [0, 1]        e = y₂,d − y₂
    k_R(e) = k_R·(1 + tanh(|e|/e_R))                              dα̂/dt = −k_I·e

With the defaults that is the paper's controller. `docs/controller.md` describes the observer, the valve's lead and
the wall term, which other parameters add.
"""

import math
from collections.abc import Mapping
from typing import Any

from cosim.errors import SettingError
from cosim.fluids.table import FLUID, MIDDLE, in_range, saturation_temperature
from cosim.slaves.base import Context
from cosim.slaves.evaporator_model import aligned, moved_valve, observed, share, terms
from cosim.slaves.kernel import Input, KernelSlave, Layout, Output, Parameter, fluid_of, switch
from rgpm.native import Record, inline

_P_COND, _H_IN, _T_U, _U_C = 10.17e5, 249e3, 293.15, 50.0
_HELD = ["T", "u_C", "p_cond", "h_in", "T_U"]

LAYOUT = Layout(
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
    # `output` leaves what it worked out in the fields *_now, and `advance` makes that the state.
    states=[
        *["started", "integral", "applied", "valve", "estimate", "reading", "wall", "T_lagged", "map_last"],
        *[f"{name}_last" for name in _HELD],
        *[f"{name}_now" for name in [*_HELD, "applied", "valve", "estimate", "heat", "rate", "excess", "T_raw"]],
        ("fluid", FLUID),
    ],
)


@inline
def _held(value: float, last: float) -> float:
    return value if math.isfinite(value) else last


@inline
def _read_sensors(s: Record) -> bool:
    """Take the measurements, or the last good ones. Return whether all were good."""
    T = s.T_evap if math.isfinite(s.T_evap) else saturation_temperature(s.fluid, s.p_evap, s.T_last)
    s.T_now = s.T_raw_now = in_range(_held(T, s.T_last))
    s.y2_aligned = aligned(s, s.y2, s.T_now, s.T_lagged if s.started else s.T_now)
    if s.started and s.T_filter > 0.0:
        s.T_now = s.T_last + share(s.dt, s.T_filter) * (s.T_now - s.T_last)
    s.u_C_now, s.p_cond_now = _held(s.u_C, s.u_C_last), _held(s.p_cond, s.p_cond_last)
    s.h_in_now, s.T_U_now = _held(s.h_in, s.h_in_last), _held(s.T_U, s.T_U_last)
    return math.isfinite(s.y2 + T + s.u_C + s.p_cond + s.h_in + s.T_U)


@inline
def _choose_alpha(s: Record) -> None:
    """Set α̂. The integrator absorbs what learning adds to the map, and the switch between map and constant."""
    s.applied_now = s.apply >= 0.5 and math.isfinite(s.alpha_map)
    base = s.alpha_map if s.applied_now else s.alpha
    integral = s.integral - s.applied * s.map_shift
    if s.started and s.applied_now != s.applied:
        # The map at the last cycle's point, so that a change of speed in this same cycle is still fed forward.
        integral += (s.applied - s.applied_now) * (_held(s.map_last + s.map_shift, base) - s.alpha)
    s.alpha_hat = min(max(base + (integral if s.integrate >= 0.5 else 0.0), s.alpha_min), s.alpha_max)
    s.integrator = s.alpha_hat - base if s.integrate >= 0.5 else 0.0


@inline
def _command(s: Record, wanted: float) -> float:
    """Return the command that takes the valve to `wanted` with the time constant `valve_response`."""
    lead = max(share(s.dt, s.valve_response) / share(s.dt, s.valve_lag), 1.0)
    reach = s.valve_rate * s.dt / share(s.dt, s.valve_lag)
    return min(max(s.valve_now + min(max(lead * (wanted - s.valve_now), -reach), reach), 0.0), 1.0)


@LAYOUT.kernel
def output(s: Record) -> None:
    measured = _read_sensors(s)
    _choose_alpha(s)
    # Without a measurement or an observer, the controller runs on its model alone.
    s.estimate_now = s.estimate if s.observer > 0.0 and s.started else _held(s.y2, s.y2_d)
    m = terms(s, s.T_now, s.estimate_now, s.p_cond_now, s.h_in_now, s.T_U_now)
    s.heat_now = s.alpha_hat * m.heat
    from_wall = s.wall_gain * (s.heat_now - s.wall) if s.started else 0.0
    undriven = m.per_watt * (s.heat_now + from_wall) + m.b4 * s.u_C_now
    e = s.y2_d - s.estimate_now
    if s.started:  # a rate-limited valve needs time to stop the superheat, which moves on by this much
        rate = undriven + m.b3 * s.valve
        e -= rate * abs(rate) / (2.0 * abs(m.b3) * s.valve_rate)
    wanted = (s.k_R * (1.0 + math.tanh(abs(e) / s.e_R)) * e - undriven) / m.b3
    s.valve_now = s.valve if s.started else _held(s.u_E_given, min(max(wanted, 0.0), 1.0))
    s.u_E = _held(s.u_E_given, _command(s, wanted))
    limited = s.u_E <= 0.0 or s.u_E >= 1.0 or abs(wanted - s.valve_now) > s.valve_rate * max(s.valve_lag, s.dt)
    s.excess_now = wanted - (s.valve_now if s.valve_lag > 0.0 else s.u_E) if limited else 0.0
    s.valve_now, position = moved_valve(s, s.valve_now, s.u_E)
    s.rate_now = undriven + m.b3 * position
    s.sensitivity = m.per_watt * m.heat
    s.drift = s.rate_now - s.sensitivity * s.alpha_hat if measured else math.nan
    s.e = s.y2_d - s.y2 if measured else math.nan


@LAYOUT.kernel
def advance(s: Record) -> None:
    if not s.started:
        s.reading, s.wall, s.T_lagged, s.started = s.estimate_now, s.heat_now, s.T_now, 1.0
    s.T_lagged += share(s.dt, s.sensor_lag) * (s.T_raw_now - s.T_lagged)
    s.T_last, s.u_C_last, s.p_cond_last, s.h_in_last, s.T_U_last = (
        s.T_now,
        s.u_C_now,
        s.p_cond_now,
        s.h_in_now,
        s.T_U_now,
    )
    s.applied, s.valve, s.integral, s.map_last = s.applied_now, s.valve_now, s.integrator, s.alpha_map
    if s.wall_gain != 0.0:
        s.wall += share(s.dt, s.wall_time) * (s.heat_now - s.wall)
    surprise = -s.e if math.isfinite(s.e) else 0.0
    if s.observer > 0.0:
        # The observer knows where the valve really is, so a limit does not wind the integrator up.
        surprise = s.y2_aligned - s.reading if math.isfinite(s.y2) else 0.0
        s.estimate, s.reading = observed(s, s.estimate_now, s.reading, s.rate_now, surprise)
    else:
        s.estimate = s.reading = s.estimate_now
        if surprise * s.excess_now > 0.0:
            surprise = 0.0
    if s.integrate >= 0.5 and math.isfinite(s.e):
        s.integral += s.k_I * surprise * s.dt


class PartialIol(KernelSlave):
    layout, output_kernel, advance_kernel = LAYOUT, output, advance
    options = ("fluid",)

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        super().__init__(parameters, context)
        s = self.record
        if context.connected <= self.inputs.keys() and not {"T_evap", "p_evap"} & {*context.connected, *parameters}:
            raise SettingError(f"'{self.name}' needs T_evap or p_evap. Connect one.")
        if s["sensor_lag"] > 0 and s["observer"] == 0:
            raise SettingError(
                "only the observer can undo a sensor's lag. Set `observer` too.", "parameters", "sensor_lag"
            )
        s["fluid"] = fluid_of(parameters)
        for name, value in zip(_HELD, (MIDDLE, _U_C, _P_COND, _H_IN, _T_U), strict=True):
            s[f"{name}_last"] = value
