"""The paper's learner: it trains on (u_C, measured y₂) → α̂ while the steady-state gate is open."""

from typing import Any

from cosim.refrigeration.control.paper import paper_map
from cosim.slaves.layout import Input, Parameter, switch
from cosim.slaves.served_map import ServedMap
from rgpm.core.model import RGP

LAYOUT = paper_map.layout(
    "learner",
    inputs=[
        Input("target", "1", direct=False, about="The value to learn, which is the estimate of α."),
        switch("gate", 1, direct=False, about="It learns only while this is on."),
    ],
    parameters=[Parameter("average", "s", 0.0, about="Each sample is the mean over this time.")],
)


class Learner(ServedMap):
    layout, defaults, command = LAYOUT, paper_map.DEFAULTS, "alpha"

    def complete(self) -> None:
        super().complete()
        self.block["plain"] = self.model.state["weights"].copy()
        self.followers = [self.block["plain"]]

    def maps(self) -> dict[str, Any]:
        data = self.model.to_dict()
        data["settings"] |= {"monotonic": None, "slopes": [], "bounds": None, "hard": False}
        data["state"] |= {"weights": self.block["plain"], "pseudo_updates": 0}
        return super().maps() | {"plain": RGP.from_dict(data)}
