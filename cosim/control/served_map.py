"""What all learners share: an RGPm, evaluated at the set-point so that it adds no feedback."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from cosim import units
from cosim.errors import InputError, SettingError
from cosim.native import LIBRARY
from cosim.slaves.base import Context
from cosim.slaves.kernel import Input, KernelSlave, Layout, Output, Parameter, switch
from cosim.units import Unit
from rgpm.core.model import RGPm
from rgpm.native import Floats
from rgpm.storage import load

_PAPER: dict[str, Any] = {"ranges": [(25, 75), (4, 16)], "points": [5, 5], "monotonic": [1, -1]}
_PAPER |= {"names": ["u_C", "y2"], "units": ["Hz", "kJ/kg"], "output": "alpha", "output_unit": "1"}
_FIXED_BY_A_MAP = ("ranges", "points", "length_scale", "sigma_k", "prior_mean")
OPTIONS = (
    *_FIXED_BY_A_MAP,
    *("sigma_y", "monotonic", "max_updates", "delta_b", "delta_u", "r", "margins", "bounds", "test_points", "hard"),
    *("order", "frozen_residual", "forgetting", "outlier_sigma", "map"),
)


def layout(name: str, inputs: Sequence[Input], parameters: Sequence[Parameter]) -> Layout:
    """Return the layout of a learner of the paper's map."""
    shared = [Input("u_C", "Hz"), Input("y2_d", "kJ/kg", may_drop_out=False), Input("y2", "kJ/kg", direct=False)]
    outputs = [Output("alpha", "1"), Output("shift", "1"), Output("samples", "1")]
    return Layout(name, [*shared, switch("learn", 1, direct=False), *inputs], outputs, parameters)


def _recovered(data: dict[str, Any], ends: Any, memory: Floats) -> RGPm:
    record, weights, root = np.split(memory, ends)
    fields = record.view(LIBRARY.structs["RgpModel"].dtype)[0]
    counters = {name: int(fields[name]) for name, value in data["state"].items() if isinstance(value, int)}
    return RGPm.from_dict(data | {"state": data["state"] | counters | {"weights": weights, "root": root}})


class ServedMap(KernelSlave):
    options: ClassVar[Sequence[str]] = OPTIONS
    defaults: Mapping[str, Any] = _PAPER
    """The map's settings where the scenario is silent, and its labels."""

    def __init__(
        self, parameters: Mapping[str, Any], context: Context, own_units: Mapping[str, Unit | None] | None = None
    ) -> None:
        super().__init__(parameters, context, own_units)
        settings, name = {}, ""
        try:
            for name in (name for name in parameters if name in OPTIONS and name != "map"):
                settings[name] = self._setting(name, parameters[name])
            name = "map" if "map" in parameters else ""
            self.model = self._continued(parameters["map"], settings) if name else RGPm(**{**self.defaults, **settings})
        except InputError as error:
            blamed = next((key for key in settings if str(error).startswith(key)), name)
            raise SettingError(str(error), "parameters", *filter(None, [blamed])) from None
        model, (low, high) = self.model, self.model.settings["bounds"]
        self.block["served"] = LIBRARY.block(
            "Served",
            model=model.state,
            hard=model.hard_map and model.hard_map.block,
            weights=model.state["weights"].copy(),
            at=np.mean(model.ranges, axis=1),
            phi=np.zeros(model.state["size"]),
            value=math.nan,
            low=-math.inf if low is None else low,
            high=math.inf if high is None else high,
        )
        if model.hard_map:
            LIBRARY.rgp_certify(model.hard_map.block, model.state)

    def _setting(self, name: str, value: Any) -> Any:
        if name == "ranges":
            names = self.defaults["names"]
            if not isinstance(value, list) or [isinstance(x, list) and len(x) for x in value] != [2] * len(names):
                raise SettingError(f"must be one [low, high] for each of {', '.join(names)}.")
            return [
                [units.magnitude(end, units.unit(unit) if unit else None) for end in pair]
                for pair, unit in zip(value, self.defaults["units"], strict=True)
            ]
        if isinstance(value, list):
            return [self._setting("", item) for item in value]
        if isinstance(value, str) and name != "order":
            number = units.magnitude(value, units.unit("1"))
            return int(number) if number.is_integer() else number
        return value

    def _continued(self, path: Any, settings: dict[str, Any]) -> RGPm:
        saved, wanted = load(str(path)), self.defaults["units"]
        if not isinstance(saved, RGPm) or saved.units not in (wanted, [""] * len(wanted)):
            over = " and ".join(f"{name} in {unit}" for name, unit in zip(self.defaults["names"], wanted, strict=True))
            raise InputError(f"{path} is not an RGPm over {over}. Use a map from a run or a replay.")
        if ignored := [name for name in _FIXED_BY_A_MAP if name in settings]:
            self.notes.append(f"{self.name} takes {', '.join(ignored)} from its saved map, not from the scenario.")
        data = saved.to_dict()
        data["settings"] |= {name: value for name, value in settings.items() if name not in _FIXED_BY_A_MAP}
        if len(saved.terms) != len(self.defaults.get("terms", ())):
            raise InputError(f"{path} was learned by another kind of slave. Use a map from a run of this one.")
        return RGPm.from_dict(data)

    def expose_map(self, allocate: Callable[[int], Floats]) -> Callable[[Floats], RGPm]:
        state = self.model.state
        parts = [state, state["weights"], state["root"]]
        ends = np.cumsum([len(state.memory), state["weights"].size, state["root"].size])
        for part, memory in zip(parts, np.split(allocate(int(ends[-1])), ends[:-1]), strict=True):
            self.block.relocate(part, memory)
        return partial(_recovered, self.model.to_dict(), ends[:-1])

    def maps(self) -> dict[str, Any]:
        return {"": copy.copy(self.model)}
