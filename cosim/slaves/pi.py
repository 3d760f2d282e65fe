"""A PI controller with anti-windup, a measurement filter and feed-forward.

    u = k_p·(e + ∫e dt/T_i) + k_ff·(1 + ff_lead·s)/(1 + ff_lag·s)·(ff − ff(0)) + start + bias,      e = y_d − filtered y

The integral stops while it would push the output further past a limit, and while the measurement is missing.
"""

import math
from collections.abc import Mapping
from typing import Any

from cosim import units
from cosim.slaves.base import Context
from cosim.slaves.kernel import Input, KernelSlave, Layout, Output, Parameter
from rgpm.native import Record, inline

LAYOUT = Layout(
    inputs=[
        Input("y", None),
        Input("y_d", None, may_drop_out=False),
        Input("ff", None, 0.0, may_drop_out=False),
        Input("bias", None, 0.0, may_drop_out=False),
    ],
    outputs=[Output("u", None)],
    parameters=[
        Parameter("k_p", None, None, least=-math.inf),
        Parameter("T_i", "s", None, positive=True),
        Parameter("filter", "s", 0.0),
        Parameter("k_ff", None, 0.0, least=-math.inf),
        Parameter("ff_lead", "s", 0.0),
        Parameter("ff_lag", "s", 0.0),
        Parameter("low", None, 0.0, least=-math.inf),
        Parameter("high", None, 1.0, least=-math.inf),
        Parameter("start", None, 0.5, least=-math.inf),
    ],
    states=["started", "integral", "filtered", "filtered_now", "ff_start", "ff_lagged", "ff_now", "error", "wanted"],
)


@inline
def _lagged(state: float, value: float, lag: float, dt: float) -> float:
    return state + (value - state) * dt / (lag + dt)


@LAYOUT.kernel
def output(s: Record) -> None:
    s.filtered_now = _lagged(s.filtered, s.y, s.filter, s.dt) if s.started and math.isfinite(s.filtered) else s.y
    s.error = s.y_d - s.filtered_now if math.isfinite(s.y) else 0.0
    change = s.ff - s.ff_start if s.started else 0.0
    s.ff_now = _lagged(s.ff_lagged, change, s.ff_lag, s.dt)
    forward = s.ff_now + s.ff_lead * (s.ff_now - s.ff_lagged) / s.dt
    s.wanted = s.start + s.bias + s.integral + s.k_p * s.error + s.k_ff * forward
    s.u = min(max(s.wanted, s.low), s.high)


@LAYOUT.kernel
def advance(s: Record) -> None:
    if not s.started:
        s.ff_start, s.started = s.ff, 1.0
    s.filtered, s.ff_lagged = s.filtered_now, s.ff_now
    growth = s.k_p * s.error * s.dt / s.T_i
    if growth * (s.wanted - s.u) <= 0.0:
        s.integral += growth


class Pi(KernelSlave):
    """`y` has the unit of the set-point's source, `ff` that of its own, and `u` the parameter `unit`."""

    layout, output_kernel, advance_kernel = LAYOUT, output, advance
    options = ("unit",)

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        own = dict.fromkeys(("y", "y_d"), context.source_unit("y_d") or context.source_unit("y"))
        own |= dict.fromkeys(("u", "bias", "low", "high", "start"), units.unit(str(parameters.get("unit", "1"))))
        super().__init__(parameters, context, own | {"ff": context.source_unit("ff")})
