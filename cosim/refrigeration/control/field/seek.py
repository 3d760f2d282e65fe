"""The ports of `seek.h`."""

from typing import Any, ClassVar

from cosim.refrigeration.native import LIBRARY
from cosim.slaves.base import Known
from cosim.slaves.layout import Input, Layout, Output, Parameter, switch
from cosim.slaves.served_map import ServedMap

_MAP: dict[str, Any] = {"ranges": [(-2.2, 1.3)], "points": [8], "monotonic": [1], "length_scale": 3.0}
_MAP |= {"prior_mean": 4.0, "sigma_k": 2.5, "sigma_y": 0.3, "forgetting": 0.999}
_MAP |= {"names": ["load"], "units": ["1"], "output": "lowest stable superheat", "output_unit": "K"}


class Seek(ServedMap):
    """Lowers the set-point from `limit` to `margin` above the lowest stable superheat, while `seek` is on."""

    layout = Layout(
        "seek",
        inputs=[
            Input("limit", "K", may_drop_out=False, about="The highest set-point, and that without `seek`."),
            switch("seek", 0, about="Switches the search on."),
            Input("load", "1", about="The learner's `load`."),
            Input("disturbed", "1", 0.0, about="The learner's `disturbed`."),
            Input("T_out", "K", direct=False, about="The temperature at the evaporator's outlet."),
            Input("dT_SH", "K", direct=False, about="The controller's superheat."),
            switch("overruled", 0, direct=False, about="On while a protection has the valve."),
            switch("probing", 0, direct=False, about="On while the controller probes."),
            Input("alarms", "1", 0.0, direct=False, may_drop_out=False, about="The controller's `alarms`."),
            Input("verdict", "1", 0.0, direct=False, may_drop_out=False, about="Unused; older scenarios connect it."),
        ],
        outputs=[
            Output("dT_d", "K", about="The set-point."),
            Output("hold", "1", recorded=False, about="On while the valve has to stay still."),
            Output("samples", "1", recorded=False, about="How often it has found the lowest stable superheat."),
            Output("lowest", "K", recorded=False, about="The lowest stable superheat at the present load."),
            Output("doubt", "K", recorded=False, about="The standard deviation of that."),
        ],
        parameters=[
            Parameter("margin", "K", 1.2, most=30.0, about="How far it stays above the lowest stable superheat."),
            Parameter("least", "K", 1.5, most=30.0, about="It never goes below this set-point."),
            Parameter("own_noise", "K", 0.0, about="Learned: the thermometer's flutter when the outlet is dry."),
        ],
        library=LIBRARY,
    )
    command, defaults = "dT_d", _MAP
    differences = ("limit", "dT_SH", "dT_d", "lowest", "doubt", "margin", "least", "own_noise")
    hands_on: ClassVar = {"dT_d": ("limit", "seek")}
    retained: ClassVar = {"own_noise": 1}
    struct_version = 3

    def freeze(self) -> None:
        self["frozen"] = 1

    def maps(self) -> dict[str, Any]:
        return super().maps() if self.model.samples else {}

    def knowledge(self) -> list[Known]:
        if not self.model.samples:
            return []
        mean, std = self.model.predict([self.block["served"]["at"]], return_std=True)
        lowest = Known.around("lowest stable superheat, at the present load", float(mean[0]), "K", float(std[0]))
        return [lowest, Known("times that it found the lowest stable superheat", self.model.samples)]
