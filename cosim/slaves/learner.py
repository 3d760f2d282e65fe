"""The paper's learner: it trains on (u_C, measured y₂) → α̂ while the steady-state gate is open."""

import math
from collections.abc import Mapping
from typing import Any

from cosim.slaves import served_map
from cosim.slaves.base import Context
from cosim.slaves.kernel import Input, Parameter, switch
from cosim.slaves.served_map import ServedMap, publish, serve
from rgpm.model import RGP
from rgpm.native import ARRAY, Record, add_scaled, describe, dot, vector
from rgpm.recursion import learn, state_at

LAYOUT = served_map.layout(
    inputs=[Input("target", "1", direct=False), switch("gate", 1, direct=False)],
    parameters=[Parameter("average", "s", 0.0)],
    states=["count", "sum_u_C", "sum_y2", "sum_target", ("plain", ARRAY)],
)


@LAYOUT.kernel
def output(s: Record) -> None:
    serve(s)


@LAYOUT.kernel
def advance(s: Record) -> None:
    s.next_shift = 0.0
    if s.learn >= 0.5 and s.gate >= 0.5 and math.isfinite(s.u_C + s.y2 + s.target):
        s.count += 1.0
        s.sum_u_C += s.u_C
        s.sum_y2 += s.y2
        s.sum_target += s.target
        if (s.count + 0.5) * s.dt < s.average:
            return
        sample, target = vector(s.sample), s.sum_target / s.count
        sample[0], sample[1] = s.sum_u_C / s.count, s.sum_y2 / s.count
        if learn(s.model, sample, target):
            # RGP has the same covariance, and so the same gain: its mean on the same samples comes almost free.
            m, plain = state_at(s.model), vector(s.plain)
            add_scaled(plain, target - m.prior_mean - dot(vector(m.phi), plain), vector(m.gain))
            publish(s)
    s.count = s.sum_u_C = s.sum_y2 = s.sum_target = 0.0


class Learner(ServedMap):
    layout, output_kernel, advance_kernel = LAYOUT, output, advance

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        super().__init__(parameters, context)
        self._plain = self.model.state["weights"].copy()
        self.record["plain"] = describe(self._plain)

    def maps(self) -> dict[str, Any]:
        data = self.model.to_dict()
        data["settings"] |= {"monotonic": None, "slopes": [], "bounds": None, "hard": False}
        data["state"] |= {"weights": self._plain, "pseudo_updates": 0}
        return super().maps() | {"plain": RGP.from_dict(data)}
