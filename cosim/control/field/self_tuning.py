"""The ports of `self_tuning.h`."""

import math
from collections.abc import Mapping
from typing import Any

from cosim.slaves.base import Context, Known
from cosim.slaves.kernel import Input, KernelSlave, Layout, Output, Parameter, switch
from cosim.units import unit

_FOR_THE_LEARNER = {"correction": "1", "noise": "1", "integral": "1", "loop_lag": "s", "loop_delay": "s"}


class SelfTuning(KernelSlave):
    """A PID that identifies the machine in service, and tightens itself as far as the evidence carries."""

    command, is_controller = "u_E", True
    layout = Layout(
        "self_tuning",
        inputs=[
            Input("T_out", "K"),
            Input("T_evap", "K"),
            Input("dT_d", "K", may_drop_out=False),
            Input("u_C", "Hz", math.nan),
            Input("opening_map", "1"),
            Input("transient", "1", 0.0),
            Input("map_shift", "1", 0.0, may_drop_out=False),
            switch("integrate", 1),
            switch("hold", 0),
            Input("disturbed", "1", 0.0, direct=False),
            Input("applied", "1", math.nan, direct=False),
            *(switch(name, 0, direct=False) for name in ("overruled", "too_wet", "paused")),
        ],
        outputs=[
            Output("u_E", "1"),
            Output("usual", "1"),
            Output("dT_SH", "K", may_drop_out=True),
            Output("steady", "1"),
            Output("k_p", "1/K"),
            Output("T_i", "s"),
            Output("T_d", "s", recorded=False),
            *(Output(name, "1", recorded=False) for name in ("gain_margin", "probing")),
            *(Output(name, text, may_drop_out=True, recorded=False) for name, text in _FOR_THE_LEARNER.items()),
        ],
        parameters=[
            Parameter("sensor_lag", "s", 8.0),
            Parameter("inlet_lag", "s", 0.0),
            Parameter("margin", "1", 1.5, least=1.2),
            Parameter("travel", "1", 7.7, positive=True),
            Parameter("probe_pause", "s", 60.0),
            Parameter("sure", "1", 0.125),
            Parameter("rate", "K/s", 5.0, positive=True),
            Parameter("delay", "s", 5.0, positive=True),
            Parameter("response_time", "s", 40.0, positive=True),
            Parameter("doubt", "1", 0.5, most=1.0),
            Parameter("episodes", "1", 0.0),
            Parameter("filter", "s", 1.8, positive=True),
            Parameter("caution", "1", 1.0, most=1.0, positive=True),
            Parameter("probes", "1", 0.0, most=30.0),
            Parameter("patience", "1", 1.0, least=1.0),
        ],
    )
    retained = ("rate", "delay", "response_time", "doubt", "episodes", "filter", "caution", "patience", "probes")

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        super().__init__(parameters, context, dict.fromkeys(("dT_d", "dT_SH"), unit("K").difference()))
        self["since_hunting"] = 1e6

    def counts(self) -> dict[str, int]:
        return {"back_offs_from_hunting": int(self["back_offs"])} if self["back_offs"] else {}

    def knowledge(self) -> list[Known]:
        if not self["episodes"]:
            return [Known("valve moves that it has identified from", 0)]  # all else would be its first guess
        factor, margin = math.exp(2 * self["doubt"]), self["gain_margin"]
        return [
            Known("valve moves that it has identified from", int(self["episodes"])),
            Known("rise of the superheat for 1 % less opening", self["rate"] / 100, "K/s"),
            Known("delay", self["delay"], "s"),
            Known("response time", self["response_time"], "s"),
            Known("gain", 100 * self["k_p"], "%/K"),
            Known("integral time", self["T_i"], "s"),
            Known("gain margin, on the identified model", margin, "", margin / factor, margin * factor),
        ]
