"""The learner, with any number of inputs. Its kernel is `map_learner.h`."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from cosim import units
from cosim.errors import SettingError, suggest
from cosim.native import LIBRARY
from cosim.slaves.base import Context
from cosim.slaves.layout import Input, Layout, Output, Parameter, switch
from cosim.slaves.served_map import OPTIONS, ServedMap
from rgpm.core.model import RGP
from rgpm.support.native import Floats

_MOST_INPUTS = LIBRARY.structs["MapLearner"].dtype["x"].shape[0]
"""No grid over more inputs fits into memory."""
_PRIOR_NOISE = 1e-4
"""The error, as a share of sigma_k, with which the map starts out through the values of `prior`."""
_LONG_RUN, _NEXT_TO_NOTHING = 2000, 0.02
"""A run says so if the map was to learn for this many cycles, and has learned from less than this share of them."""


def learner_layout(inputs: Mapping[str, str], setpoints: Mapping[str, str], command: str, unit: str) -> Layout:
    """Return the ports of a map over `inputs`, whose value is the output `command`."""
    ports, lags, places = [], [], [(command, "value")]
    for i, (name, text) in enumerate(inputs.items()):
        if (served := setpoints.get(name, name)) == name:
            ports.append(Input(name, text, about="One of the map's `inputs`."))
        else:
            ports.append(Input(served, text, may_drop_out=False, about=f"The set-point of `{name}`. It serves there."))
            ports.append(Input(name, text, direct=False, about="One of the `inputs`, as measured. It learns there."))
            places.append((name, f"measured[{i}]"))
        lags.append(Parameter(f"{served}_lag", "s", 0.0, about=f"A lag on `{served}`."))
        places += [(served, f"x[{i}]"), (f"{served}_lag", f"lag[{i}]")]
    ports += [
        Input("target", unit, math.nan, direct=False, about="The value to learn. Without it the map is only served."),
        switch("gate", 1, direct=False, about="It learns only while this is on, as when the loop is steady."),
        switch("learn", 1, direct=False, about="Without it, nothing is learned."),
        switch("pause", 0, direct=False, about="While this is on, nothing is learned."),
    ]
    outputs = [
        Output(command, unit, about="The map's value."),
        Output("shift", unit, about="What learning has just added to it."),
        Output("samples", "1", about="How many samples it has learned from."),
    ]
    parameters = [
        Parameter("average", "s", 0.0, about="Each sample is the mean over this time."),
        Parameter("clip_sigma", "1", 0.0, about="If set, the most standard deviations that a sample may pull by."),
        *lags,
    ]
    names = ["dt", *(port.name for group in (ports, outputs, parameters) for port in group)]  # type: ignore[attr-defined]
    for name in (name for name in names if names.count(name) > 1):
        key = "setpoints" if name in setpoints.values() else "inputs"
        raise SettingError(f"this slave already has a port or a parameter '{name}'. Rename it.", "parameters", key)
    return Layout("map_learner", ports, outputs, parameters, dict(places))


def _inputs(given: Any) -> dict[str, str]:
    if not isinstance(given, Mapping) or not 0 < len(given) <= _MOST_INPUTS:
        raise SettingError(f"give 1 to {_MOST_INPUTS} of them, such as {{speed: Hz}}.", "parameters", "inputs")
    return {str(name): str(text) for name, text in given.items()}


def _setpoints(given: Any, inputs: Mapping[str, str]) -> dict[str, str]:
    if not isinstance(given, Mapping) or not all(isinstance(port, str) and port for port in given.values()):
        message = "give the name of a new port for each input that has a set-point, such as {T: T_d}."
        raise SettingError(message, "parameters", "setpoints")
    for name in (str(name) for name in given if name not in inputs):
        raise SettingError(f"'{name}' is none of the `inputs`. {suggest(name, inputs)}", "parameters", "setpoints")
    return dict(given)


class MapLearner(ServedMap):
    """A map that trains on (`inputs` → `target`) while `gate` and `learn` are on and `pause` is off.

    Each name under `inputs` becomes a port, which is INPUT below. For one that the loop controls, MEASURED,
    `setpoints: {MEASURED: SETPOINT}` adds a second port. The map then learns at the measured value and is served at the
    set-point, so that it adds no feedback. Outside its `ranges` it holds the edge's value, and learns nothing.
    """

    layout = learner_layout({"INPUT": "given", "MEASURED": "given"}, {"MEASURED": "SETPOINT"}, "value", "given")
    """An instance has its own, with the scenario's names."""
    command: str
    options: ClassVar = {
        "inputs": "The map's inputs, each with its unit, as in {speed: Hz, T: degC}.",
        "setpoints": "For each input that the loop controls, a name for the port of its set-point, as in {T: T_d}.",
        "output": "The name of what it learns.",
        "unit": "The unit of that.",
        "prior": "The map's values on its grid before it has learned, the first input fastest.",
    } | OPTIONS
    defaults: Mapping[str, Any] = {}
    """A subclass may describe a whole map. That holds unless the scenario gives other `inputs`."""
    setpoints: Mapping[str, str] = {}
    learns_outside: ClassVar = False
    keeps_plain: ClassVar = False
    """Whether a plain RGP learns from the same samples, to compare with."""

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        usual = dict(zip(self.defaults.get("names", ()), self.defaults.get("units", ()), strict=True))
        inputs, unit = _inputs(parameters.get("inputs", usual)), str(parameters.get("unit", "1"))
        kept = {name: port for name, port in self.setpoints.items() if name in inputs}
        self.setpoints = _setpoints(parameters.get("setpoints", kept), inputs)
        self.served_at = [self.setpoints.get(name, name) for name in inputs]
        """The ports that give the point at which the map is served."""
        self.layout = learner_layout(inputs, self.setpoints, self.command, unit)
        labels = {"names": [*inputs], "units": [*inputs.values()], "output_unit": unit}
        labels["output"] = str(parameters.get("output", self.command))
        self.defaults = {**self.defaults, **labels} if [*inputs.items()] == [*usual.items()] else labels
        if not {"ranges", "map"} & {*parameters, *self.defaults}:
            raise SettingError(f"'{context.name}' needs `ranges` or a saved `map`. Set one under `parameters`.")
        super().__init__(parameters, context, {"shift": units.unit(unit).difference()})

    def complete(self) -> None:
        super().complete()
        self["learns_outside"] = self.learns_outside
        for i, port in enumerate(self.served_at):
            self[f"controlled[{i}]"] = port not in self.defaults["names"]
        if self.keeps_plain:
            self.block["plain"] = self.model.state["weights"].copy()
            self.followers = [self.block["plain"]]
        if "prior" in self.parameters and "map" not in self.parameters:
            self._start_from(self.parameters["prior"])
        self._tell_what_is_missing()

    def _tell_what_is_missing(self) -> None:
        given = {*self.connected, *self.parameters, *self.defaults}
        if "target" not in given:
            told = self.warnings if {"gate", "learn"} & self.connected else self.notes
            told.append(f"'{self.name}' has no `target`, so it serves its map and learns nothing in a run.")
        elif not {"monotonic", "map"} & given:
            self.warnings.append(
                f"'{self.name}' has no `monotonic`, so it is a plain RGP, which errs far more away from its samples. "
                f"Give 1 (the map rises), -1 (it falls) or 0 (free) for each of {', '.join(self.model.names)}."
            )

    def _start_from(self, prior: Any) -> None:
        model = self.model
        try:
            values = np.array(prior, float).ravel()
        except (TypeError, ValueError):
            values = np.zeros(0)
        if len(values) != len(model.grid) or not np.isfinite(values).all():
            message = f"must be {len(model.grid)} numbers: one for each point of the grid, the first input fastest."
            raise SettingError(message, "parameters", "prior")
        phi, noise = model.basis(model.grid), (_PRIOR_NOISE * model.settings["sigma_k"]) ** 2
        self.serve(
            phi.T @ np.linalg.solve(phi @ phi.T + noise * np.eye(len(phi)), values - model.settings["prior_mean"])
        )

    def pass_through(self, values: Floats) -> None:
        """Serve the map that has exactly these values on the grid. Its features are orthogonal there."""
        phi = self.model.basis(self.model.grid)
        self.serve(phi.T @ (values - self.model.settings["prior_mean"]) / np.sum(phi**2, axis=0))

    def maps(self) -> dict[str, Any]:
        if not self.keeps_plain:
            return super().maps()
        data = self.model.to_dict()
        data["settings"] |= {"monotonic": None, "slopes": [], "bounds": None, "hard": False}
        data["state"] |= {"weights": self.block["plain"], "pseudo_updates": 0}
        return super().maps() | {"plain": RGP.from_dict(data)}

    def remarks(self) -> list[str]:
        offered, cycles = self["offered"], self.model.samples * max(self["average"] / self.step, 1)
        if offered < _LONG_RUN or cycles >= _NEXT_TO_NOTHING * offered:
            return []
        cause = "its inputs were outside its `ranges`. Widen those."
        if self["left_out"] < offered / 2:
            cause = (
                "its gate did not stay open. Either the loop never rests, as under noise or quick disturbances, or it "
                "misses its set-point. Widen the gate's bands, or shorten its `dwell`."
            )
        return [f"'{self.name}' got {'hardly any' if cycles else 'no'} samples, since {cause}"]

    def counts(self) -> dict[str, int]:
        return {"cycles_not_learned_outside_its_ranges": int(self["left_out"])} if self["left_out"] else {}
