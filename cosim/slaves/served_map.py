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
from cosim.slaves.kernel import KernelSlave
from rgpm.core.model import RGPm
from rgpm.storage import load
from rgpm.support.native import Floats

STORED = ("samples", "weights", "root")
FIXED_BY_A_MAP = ("ranges", "points", "length_scale", "sigma_k", "prior_mean")
"""Both are in the order of the firmware's stored block, which must not change."""
OPTIONS = {
    "ranges": "The lowest and the highest value of each of the map's inputs.",
    "points": "The number of grid points along each input.",
    "length_scale": "The kernel's L, in grid cells.",
    "sigma_k": "The map's standard deviation before it has learned.",
    "prior_mean": "The map's value before it has learned.",
    "sigma_y": "The standard deviation of a sample.",
    "monotonic": "For each input, 1 if the map rises, −1 if it falls, and 0 if it is free.",
    "max_updates": "The most pseudo-measurements for each input and sample.",
    "delta_b": "The violation from which a slope is corrected.",
    "delta_u": "How far beyond its limit it is corrected.",
    "r": "The variance of a pseudo-measurement.",
    "margins": "The least slope along each monotone input.",
    "bounds": "The map's lowest and highest value.",
    "test_points": "The number of points along each input at which the slopes are tested.",
    "hard": "Serve a map that is certified to keep its limits everywhere.",
    "order": "The order in which violations are corrected.",
    "frozen_residual": "Correct the slopes as the paper prints it.",
    "forgetting": "The share of its certainty that the map keeps with each sample.",
    "outlier_sigma": "A sample this many standard deviations off is rejected.",
    "map": "A saved map to go on from.",
}


def _recovered(data: dict[str, Any], ends: Any, memory: Floats) -> RGPm:
    record, weights, root = np.split(memory, ends)
    fields = record.view(LIBRARY.structs["RgpModel"].dtype)[0]
    counters = {name: int(fields[name]) for name, value in data["state"].items() if isinstance(value, int)}
    return RGPm.from_dict(data | {"state": data["state"] | counters | {"weights": weights, "root": root}})


class ServedMap(KernelSlave):
    command, learns = "value", True
    options: ClassVar[Mapping[str, str]] = OPTIONS
    defaults: Mapping[str, Any]
    """The map's settings where the scenario is silent, and its labels."""
    followers: Sequence[Floats] = ()
    """Further arrays that start from the map's weights when those are restored or set."""

    def complete(self) -> None:
        super().complete()
        parameters, settings, name = self.parameters, {}, ""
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
            weights=np.zeros(model.state["size"]),
            at=np.mean(model.ranges, axis=1),
            phi=np.zeros(model.state["size"]),
            low=-math.inf if low is None else low,
            high=math.inf if high is None else high,
        )
        self.serve(model.state["weights"])

    def serve(self, weights: Floats) -> None:
        """Go on from the map that has these weights."""
        model, served = self.model, self.block["served"]
        for array in (model.state["weights"], served["weights"], *self.followers):
            array[:] = weights
        served["value"] = math.nan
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
        if ignored := [name for name in FIXED_BY_A_MAP if name in settings]:
            self.notes.append(f"{self.name} takes {', '.join(ignored)} from its saved map, not from the scenario.")
        data = saved.to_dict()
        data["settings"] |= {name: value for name, value in settings.items() if name not in FIXED_BY_A_MAP}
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

    def stored(self) -> dict[str, Any]:
        state = self.model.state
        return super().stored() | {f"map {name}": np.array(state[name]) for name in STORED}

    def take_stored(self, stored: Mapping[str, Any]) -> None:
        super().take_stored(stored)
        samples, weights, root = (stored[f"map {name}"] for name in STORED)
        self.model.state["root"][:], self.model.state["samples"] = root, samples.item()
        self.serve(weights)

    def maps(self) -> dict[str, Any]:
        return {"": copy.copy(self.model)}
