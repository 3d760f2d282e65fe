"""The ports of `speed.h`."""

import math
from collections.abc import Mapping
from typing import Any

from cosim.errors import SettingError
from cosim.refrigeration.native import LIBRARY
from cosim.slaves.base import Context
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output, Parameter

_SPEEDS = ("wanted", "reported")


class Speed(KernelSlave):
    """Gives the compressor's speed in Hz, from a command, a measurement or a switch.

    `wanted` and `reported` are speeds, or plain shares of `nominal_speed` such as a switch or a percentage.
    """

    configured_by = ("nominal_speed",)
    layout = Layout(
        "speed",
        [Input(name, None, math.nan) for name in (*_SPEEDS, "running")],
        [
            Output("u_C", "Hz", may_drop_out=True, about="The speed."),
            *(Output(name, "1", recorded=False) for name in ("on", "tripped")),
        ],
        [
            Parameter("nominal_speed", "Hz", 50.0, positive=True, about="What a switch, or a share of 1, counts as."),
            Parameter("start_delay", "s", 300.0, about="How long it may take to start before that is a trip."),
            Parameter("slowest", "Hz", math.nan, about="The lowest speed that `calibrate` uses."),
            Parameter("fastest", "Hz", math.nan, about="The highest speed that `calibrate` uses."),
        ],
        library=LIBRARY,
    )

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        sources = {name: context.source_unit(name) for name in _SPEEDS}
        super().__init__(parameters, context, sources)
        for name, unit in sources.items():
            if unit and not (unit.matches("Hz") or unit.matches("1")):
                raise SettingError(f"'{name}' is in {unit}, which is no speed and no switch. Correct its unit.")
            is_share = unit is None or unit.matches("1")
            self[f"{name}_scale"] = (unit.factor if unit else 1) * (self["nominal_speed"] if is_share else 1)
