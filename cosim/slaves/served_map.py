"""What both learners share: an RGPm over (u_C, y₂), evaluated at the set-point so that it adds no feedback."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from cosim import units
from cosim.errors import InputError, SettingError
from cosim.slaves.base import Context
from cosim.slaves.kernel import Input, KernelSlave, Layout, Output, Parameter, switch
from rgpm import spline
from rgpm.basis import axes_of, features
from rgpm.hard import certify, hard_at
from rgpm.model import RGPm
from rgpm.native import ARRAY, Record, assign, describe, dot, inline, jit, vector
from rgpm.recursion import state_at
from rgpm.storage import load

_UNITS = ["Hz", "kJ/kg"]
_PAPER: dict[str, Any] = {"ranges": [(25, 75), (4, 16)], "points": [5, 5], "monotonic": [1, -1]}
_FIXED_BY_A_MAP = ("ranges", "points", "length_scale", "sigma_k", "prior_mean")
_OPTIONS = (
    *_FIXED_BY_A_MAP,
    *("sigma_y", "monotonic", "max_updates", "delta_b", "delta_u", "r", "margins", "bounds", "test_points", "hard"),
    *("order", "frozen_residual", "forgetting", "outlier_sigma", "map"),
)


def layout(inputs: Sequence[Input], parameters: Sequence[Parameter], states: Sequence[Any]) -> Layout:
    return Layout(
        inputs=[
            Input("u_C", "Hz"),
            Input("y2_d", "kJ/kg", may_drop_out=False),
            Input("y2", "kJ/kg", direct=False),
            switch("learn", 1, direct=False),
            *inputs,
        ],
        outputs=[Output("alpha", "1"), Output("shift", "1"), Output("samples", "1")],
        parameters=parameters,
        states=[
            *["next_shift", "value", "low", "high"],
            *[(name, np.int64) for name in ("model", "hard")],
            *[(name, ARRAY) for name in ("served", "phi_at", "at", "sample")],
            *states,
        ],
    )


@jit
def _evaluate(s: Record) -> float:
    if s.hard:
        hard = hard_at(s.hard)
        value = spline.evaluate(hard.spline, vector(hard.coefficients), vector(s.at), np.int64(-1))
        return min(max(value, s.low), s.high)
    return state_at(s.model).prior_mean + dot(vector(s.phi_at), vector(s.served))


@inline
def serve(s: Record) -> None:
    """Write the outputs. The map holds its edge's value outside, and is evaluated only when the point moves."""
    m, at = state_at(s.model), vector(s.at)
    axes = axes_of(m.basis)
    u_C = min(max(s.u_C, axes[0].low), axes[0].high) if math.isfinite(s.u_C) else at[0]
    y2_d = min(max(s.y2_d, axes[1].low), axes[1].high) if math.isfinite(s.y2_d) else at[1]
    if u_C != at[0] or y2_d != at[1] or math.isnan(s.value):
        at[0], at[1] = u_C, y2_d
        if not s.hard:
            features(m.basis, at, np.int64(-1), vector(s.phi_at))
        s.value = _evaluate(s)
    s.alpha, s.shift, s.samples = s.value, s.next_shift, m.samples


@jit
def publish(s: Record) -> None:
    """Serve what has been learned, and note by how much that moves the output."""
    m = state_at(s.model)
    assign(vector(s.served), vector(m.weights))
    if s.hard:
        certify(hard_at(s.hard), m)
    value = _evaluate(s)
    s.value, s.next_shift = value, value - s.value


def _setting(name: str, value: Any) -> Any:
    if name == "ranges":
        if not isinstance(value, list) or [len(pair) if isinstance(pair, list) else 0 for pair in value] != [2, 2]:
            raise SettingError("must be [[low, high], [low, high]], for u_C and then the superheat.")
        return [
            [units.magnitude(end, units.unit(unit)) for end in pair] for pair, unit in zip(value, _UNITS, strict=True)
        ]
    if isinstance(value, list):
        return [_setting("", item) for item in value]
    if isinstance(value, str) and name != "order":
        number = units.magnitude(value, units.unit("1"))
        return int(number) if number.is_integer() else number
    return value


class ServedMap(KernelSlave):
    options: ClassVar[Sequence[str]] = _OPTIONS

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        super().__init__(parameters, context)
        settings, name = {}, ""
        try:
            for name in (name for name in parameters if name in _OPTIONS and name != "map"):
                settings[name] = _setting(name, parameters[name])
            name = "map" if "map" in parameters else ""
            self.model = self._continued(parameters["map"], settings) if name else self._fresh(settings)
        except InputError as error:
            blamed = next((key for key in settings if str(error).startswith(key)), name)
            raise SettingError(str(error), "parameters", *filter(None, [blamed])) from None
        state, hard = self.model.state, self.model.hard_map
        self._arrays = {
            "served": state["weights"].copy(),
            "phi_at": np.zeros(self.model.basis.size),
            "at": np.mean(self.model.ranges, axis=1),
            "sample": np.zeros(2),
        }
        s, (low, high) = self.record, self.model.settings["bounds"]
        for name, array in self._arrays.items():
            s[name] = describe(array)
        s["model"], s["hard"], s["value"] = state.address, hard.block.address if hard else 0, math.nan
        s["low"], s["high"] = -math.inf if low is None else low, math.inf if high is None else high
        if hard:
            certify(hard.block.record, state.record)

    @staticmethod
    def _fresh(settings: dict[str, Any]) -> RGPm:
        return RGPm(**_PAPER | settings, names=["u_C", "y2"], units=_UNITS, output="alpha", output_unit="1")

    def _continued(self, path: Any, settings: dict[str, Any]) -> RGPm:
        saved = load(str(path))
        if not isinstance(saved, RGPm) or saved.inputs != 2 or saved.units not in (_UNITS, ["", ""]):
            raise InputError(f"{path} is not an RGPm over u_C in Hz and y2 in kJ/kg. Use a map from a run or a replay.")
        if ignored := [name for name in _FIXED_BY_A_MAP if name in settings]:
            self.notes.append(f"{self.name} takes {', '.join(ignored)} from its saved map, not from the scenario.")
        data = saved.to_dict()
        data["settings"] |= {name: value for name, value in settings.items() if name not in _FIXED_BY_A_MAP}
        return RGPm.from_dict(data)

    def maps(self) -> dict[str, Any]:
        return {"": copy.copy(self.model)}
