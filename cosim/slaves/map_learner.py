"""A learner whose inputs the scenario names. It trains on (inputs → `target`) while `gate` is on and `pause` is off."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from cosim import units
from cosim.errors import SettingError
from cosim.native import LIBRARY
from cosim.slaves.base import Context
from cosim.slaves.layout import Input, Layout, Output, Parameter, switch
from cosim.slaves.served_map import OPTIONS, ServedMap
from rgpm.support.native import Floats

_MOST_INPUTS = LIBRARY.structs["MapLearner"].dtype["x"].shape[0]
"""No grid over more inputs fits into memory."""
_PRIOR_NOISE = 1e-4
"""The error, as a share of sigma_k, with which the map starts out through the values of `prior`."""


class MapLearner(ServedMap):
    """`inputs` is {name: unit}. `NAME_lag` filters an input, and `prior` gives the map's start on its grid."""

    options: ClassVar = OPTIONS | {
        "inputs": "The map's inputs, each with its unit.",
        "output": "The name of what it learns.",
        "unit": "The unit of that.",
        "prior": "The map's values on its grid before it has learned, the first input fastest.",
    }

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        given, unit = parameters.get("inputs"), str(parameters.get("unit", "1"))
        if not isinstance(given, Mapping) or not 0 < len(given) <= _MOST_INPUTS:
            raise SettingError(f"give 1 to {_MOST_INPUTS} of them, such as {{u_C: Hz}}.", "parameters", "inputs")
        if "ranges" not in parameters and "map" not in parameters:
            raise SettingError(f"'{context.name}' needs `ranges` or a saved `map`. Set one under `parameters`.")
        inputs = {name: str(text) for name, text in given.items()}
        own = [Input("target", unit, math.nan, direct=False), switch("gate", 1, False), switch("learn", 1, False)]
        self.layout = Layout(
            "map_learner",
            [*(Input(name, text) for name, text in inputs.items()), *own, switch("pause", 0, False)],
            [Output("value", unit), Output("shift", unit), Output("samples", "1")],
            [Parameter("average", "s", 0.0), *(Parameter(f"{name}_lag", "s", 0.0) for name in inputs)],
            {
                name + end: f"{field}[{i}]"
                for i, name in enumerate(inputs)
                for end, field in (("", "x"), ("_lag", "lag"))
            },
        )
        if len(self.layout.units) != 2 * len(inputs) + 8 or "dt" in inputs:
            raise SettingError(
                "an input has the name of one of this slave's own ports. Rename it.", "parameters", "inputs"
            )
        self.defaults = {"names": [*inputs], "units": [*inputs.values()], "output_unit": unit}
        self.defaults = {**self.defaults, "output": str(parameters.get("output", "value"))}
        super().__init__(parameters, context, {"shift": units.unit(unit).difference()})
        if "prior" in parameters and "map" not in parameters:
            self._start_from(parameters["prior"])
        if "target" not in {*context.connected, *parameters}:
            self.notes.append(f"'{self.name}' has no `target`, so it serves its map and learns nothing in a run.")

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
        self._serve(
            phi.T @ np.linalg.solve(phi @ phi.T + noise * np.eye(len(phi)), values - model.settings["prior_mean"])
        )

    def pass_through(self, values: Floats) -> None:
        """Serve the map that has exactly these values on the grid. Its features are orthogonal there."""
        phi = self.model.basis(self.model.grid)
        self._serve(phi.T @ (values - self.model.settings["prior_mean"]) / np.sum(phi**2, axis=0))

    def _serve(self, weights: Floats) -> None:
        model = self.model
        model.state["weights"][:] = self.block["served"]["weights"][:] = weights
        if model.hard_map:
            LIBRARY.rgp_certify(model.hard_map.block, model.state)
