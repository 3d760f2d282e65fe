"""The paper's learner: it trains on (u_C, measured y₂) → α̂ while the steady-state gate is open."""

from collections.abc import Mapping
from typing import Any

from cosim.control import served_map
from cosim.control.served_map import ServedMap
from cosim.slaves.base import Context
from cosim.slaves.kernel import Input, Parameter, switch
from rgpm.core.model import RGP

LAYOUT = served_map.layout(
    "learner",
    inputs=[
        Input("target", "1", direct=False, about="The value to learn, which is the estimate of α."),
        switch("gate", 1, direct=False, about="It learns only while this is on."),
    ],
    parameters=[Parameter("average", "s", 0.0, about="Each sample is the mean over this time.")],
)


class Learner(ServedMap):
    layout = LAYOUT

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        super().__init__(parameters, context)
        self.block["plain"] = self.model.state["weights"].copy()

    def maps(self) -> dict[str, Any]:
        data = self.model.to_dict()
        data["settings"] |= {"monotonic": None, "slopes": [], "bounds": None, "hard": False}
        data["state"] |= {"weights": self.block["plain"], "pseudo_updates": 0}
        return super().maps() | {"plain": RGP.from_dict(data)}
