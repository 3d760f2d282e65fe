"""The ports of `log_model.h`."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

from cosim.errors import SettingError
from cosim.refrigeration.control.with_fluid import WithFluid
from cosim.refrigeration.native import LIBRARY
from cosim.slaves.base import Context
from cosim.slaves.layout import Input, Layout, Output, Parameter, switch
from cosim.units import unit

LAGS = (2.5, 8.0, 25.0, 80.0)
_BY_LAG = {f"{name}_{i + 1}": f"{name}[{i}]" for name in ("transient", "pressure") for i in range(len(LAGS))}
_FREE = ("by_suction", "slope", "curve", "drying", *_BY_LAG)
_ESSENTIAL = [
    Parameter("opening", "1", math.nan, positive=True, about="The log's usual opening."),
    Parameter("speed", "Hz", math.nan, positive=True, about="Its usual speed."),
    Parameter("suction", "Pa", math.nan, positive=True, about="Its usual suction pressure."),
    Parameter("rate", "K/s", math.nan, positive=True, about="How fast the superheat answers ln(opening)."),
    Parameter("delay", "s", math.nan, positive=True, about="How late it answers."),
    Parameter("response_time", "s", math.nan, positive=True, about="The time in which it levels off."),
]


class LogModel(WithFluid):
    """Stands in for a machine of which only a log is known. `cosim calibrate` finds its parameters."""

    is_plant = True
    role = "simulation"
    layout = Layout(
        "log_model",
        inputs=[
            Input("u_E", "1", direct=False, about="The valve's opening."),
            Input("u_C", "Hz", math.nan, direct=False, about="The compressor's speed."),
            Input("fan", "1", 1.0, direct=False, about="The fan's speed, as a share."),
            switch("on", 1, direct=False, about="The compressor's switch."),
            switch("defrost", 0, direct=False, about="On in a defrost."),
        ],
        outputs=[
            *(Output(name, "Pa", may_drop_out=True) for name in ("p_evap", "p_cond")),
            *(Output(name, "K", may_drop_out=True) for name in ("T_evap", "T_out", "dT_SH", "T_liquid")),
        ],
        parameters=[
            *_ESSENTIAL,
            Parameter("superheat", "K", 7.0, about="The log's usual superheat."),
            Parameter("condenser", "Pa", math.nan, about="Its usual condensation pressure."),
            Parameter("liquid", "K", math.nan, about="Its usual temperature of the liquid line."),
            *(Parameter(name, "s", 0.0, about="The lag of that thermometer.") for name in ("sensor_lag", "inlet_lag")),
            *(
                Parameter(name, "1", 0.0, least=-math.inf, about="A coefficient of log_model.h, which is fitted.")
                for name in _FREE
            ),
        ],
        fields=_BY_LAG,
        library=LIBRARY,
    )
    options: ClassVar = {
        **WithFluid.options,
        "log_file": "The log that `calibrate` makes the model from.",
        "sheet": "Its sheet, in a workbook.",
        "time": "Its column of times.",
    }

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        source = context.source_unit("u_C")
        is_share = bool(source and source.matches("1"))
        own = dict.fromkeys(("dT_SH", "superheat"), unit("K").difference()) | ({"u_C": unit("1")} if is_share else {})
        super().__init__(parameters, context, own)
        self["speed_scale"] = 50 if is_share else 1
        self.warnings.append(
            f"'{self.name}' is a model of a log, not the machine. It holds near what the log has shown."
        )

    def open(self) -> None:
        if any(math.isnan(self[parameter.name]) for parameter in _ESSENTIAL):
            raise SettingError("there is no model of the log yet. Run `cosim calibrate` on this scenario first.")
        super().open()
