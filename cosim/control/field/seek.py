"""The ports of `seek.h`."""

from collections.abc import Mapping
from typing import Any

from cosim.control.served_map import ServedMap
from cosim.slaves.base import Context, Known
from cosim.slaves.kernel import Input, Layout, Output, Parameter, switch
from cosim.units import unit

_MAP: dict[str, Any] = {"ranges": [(-2.2, 1.3)], "points": [8], "monotonic": [1], "length_scale": 3.0}
_MAP |= {"prior_mean": 4.0, "sigma_k": 2.5, "sigma_y": 0.3, "forgetting": 0.999}
_MAP |= {"names": ["load"], "units": ["1"], "output": "lowest stable superheat", "output_unit": "K"}


class Seek(ServedMap):
    """Lowers the set-point from `limit` to `margin` above the lowest stable superheat, while `seek` is on."""

    layout = Layout(
        "seek",
        inputs=[
            Input("limit", "K", may_drop_out=False),
            switch("seek", 0),
            Input("load", "1"),
            Input("disturbed", "1", 0.0),
            Input("T_out", "K", direct=False),
            Input("dT_SH", "K", direct=False),
            switch("overruled", 0, direct=False),
            switch("probing", 0, direct=False),
        ],
        outputs=[
            Output("dT_d", "K"),
            *(Output(name, "1", recorded=False) for name in ("hold", "samples")),
            *(Output(name, "K", recorded=False) for name in ("lowest", "doubt")),
        ],
        parameters=[Parameter("margin", "K", 1.2), Parameter("least", "K", 1.5), Parameter("own_noise", "K", 0.0)],
    )
    defaults = _MAP
    retained = ("own_noise",)

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        differences = ("limit", "dT_SH", "dT_d", "lowest", "doubt", "margin", "least", "own_noise")
        super().__init__(parameters, context, dict.fromkeys(differences, unit("K").difference()))

    def maps(self) -> dict[str, Any]:
        return super().maps() if self.model.samples else {}

    def knowledge(self) -> list[Known]:
        if not self.model.samples:
            return []
        mean, std = self.model.predict([self.block["served"]["at"]], return_std=True)
        lowest = Known.around("lowest stable superheat, at the present load", float(mean[0]), "K", float(std[0]))
        return [lowest, Known("times that it found the lowest stable superheat", self.model.samples)]
