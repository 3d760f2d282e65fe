"""The ports of `feed_forward.h`, and what it assumes before it has learned anything."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cosim.control.served_map import OPTIONS, ServedMap
from cosim.control.with_fluid import fluid_of
from cosim.slaves.base import Context, Known
from cosim.slaves.kernel import Input, Layout, Output, Parameter, switch
from rgpm.core.constraints import Slope


class Term(NamedTuple):
    """A transient's coefficient before any learning, and the standard deviation of that."""

    prior: float
    spread: float


TERMS = {
    "speed, 2.5 s": Term(0.35, 0.48),
    "speed, 8 s": Term(-0.05, 0.32),
    "speed, 25 s": Term(-0.07, 0.2),
    "speed, 80 s": Term(0.0, 0.08),
    "condenser, 8 s": Term(-0.4, 0.24),
    "condenser, 50 s": Term(0.05, 0.12),
    "fan, 10 s": Term(-0.08, 0.16),
    "fan, 60 s": Term(0.045, 0.08),
    "speed, 8 s, by speed": Term(-0.15, 0.24),
    "speed, 25 s, by speed": Term(0.04, 0.16),
    "speed, 8 s, either way": Term(0.0, 0.08),
    "speed, 25 s, either way": Term(0.0, 0.04),
    "start, 25 s": Term(-0.4, 0.16),
    "start, 100 s": Term(0.04, 0.04),
    "defrost, 25 s": Term(0.05, 0.16),
    "defrost, 100 s": Term(-0.02, 0.04),
}
"""In the order of `forward_transients`. The priors are the medians of what simulated machines have learned."""
ELASTICITY = 0.74
"""The opening goes with the demand to this power, until the map knows better."""
_MAP: dict[str, Any] = {"ranges": [(-2.2, 1.3), (0.3, 2.7)], "points": [6, 3], "length_scale": 2.0, "sigma_k": 0.05}
_MAP |= {"slopes": [Slope(0, low=0.2 - ELASTICITY, high=1.1 - ELASTICITY)], "max_updates": 2, "test_points": [5, 2]}
_MAP |= {"names": ["demand", "pressure ratio"], "units": ["1", "1"], "output": "opening beyond the law"}
"""All three are logarithms. The limits on the slope keep the whole opening rising with the demand."""


class FeedForward(ServedMap):
    """Gives the opening that the machine needs: the valve's law, and what RGPm has learned beyond it."""

    layout = Layout(
        "feed_forward",
        inputs=[
            Input("u_C", "Hz"),
            Input("T_evap", "K"),
            Input("p_cond", "Pa", math.nan),
            Input("T_liquid", "K", math.nan),
            Input("fan", "1", 1.0),
            switch("defrost", 0),
            switch("apply", 1),
            switch("learn", 1, direct=False),
            switch("pause", 0, direct=False),
            *(Input(name, "1", direct=False) for name in ("applied", "correction", "noise", "integral")),
            *(Input(name, "s", direct=False) for name in ("T_i", "loop_lag", "loop_delay")),
        ],
        outputs=[
            *(Output(name, "1") for name in ("value", "transient", "shift", "samples")),
            *(Output(name, "1", recorded=False) for name in ("load", "disturbed")),
        ],
        parameters=[
            Parameter("nominal_speed", "Hz", 50.0, positive=True),
            Parameter("opening", "1", 0.4, most=1.0, positive=True),
            Parameter("size", "1", 0.0, least=-math.inf),
            Parameter("sized", "1", 0.0, most=1.0),
        ],
    )
    options = (*OPTIONS, "fluid")
    retained = ("size", "sized")

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        self.defaults = _MAP | {"terms": [term.spread for term in TERMS.values()]}
        super().__init__(parameters, context)
        self.block["fluid"], self["elasticity"], self["applies"] = fluid_of(parameters), ELASTICITY, math.nan
        self.block["scales"] = np.array(self.model.terms)
        self.block["priors"] = np.array([term.prior for term in TERMS.values()])
        for name in ("drift", "first", "second"):
            self.block[name] = np.zeros(self.model.state["size"] + 1)
        self["since_start"] = self["since_defrost"] = 1e4

    def knowledge(self) -> list[Known]:
        grid, root = self.model.basis.size, self.model.state["root"]
        left = np.sum(root[:, grid:] ** 2, axis=0)
        found = [Known("samples learned", self.model.samples)]
        for cause in ("speed", "condenser", "fan", "start", "defrost"):
            known = 1 - min(variance for name, variance in zip(TERMS, left, strict=True) if name.startswith(cause))
            found += [Known(f"transient of the {cause}: doubt removed", 100 * float(known), "%")] * bool(known > 0.01)
        return found
