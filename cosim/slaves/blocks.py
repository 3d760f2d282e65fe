"""The generic blocks `gain`, `sum`, `limit` and `delay`. Each takes on the unit of its source."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from cosim import limits, units
from cosim.errors import SettingError
from cosim.native import LIBRARY
from cosim.slaves.base import Context
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output, Parameter

_MOST_TERMS = LIBRARY.structs["Sum"].dtype["u"].shape[0]
_U, _Y = [Input("u", None, about="The input.")], [Output("y", None, may_drop_out=True, about="The output.")]


def _any(name: str, default: float, about: str) -> Parameter:
    return Parameter(name, None, default, least=-math.inf, about=about)


class _Block(KernelSlave):
    role = "block"
    command = "y"


class Gain(_Block):
    """y = k·u + offset, on the numbers as they come. `unit` is that of y; with `unit: none` it has none."""

    layout = Layout(
        "gain", _U, _Y, [_any("k", 1.0, about="The factor."), _any("offset", 0.0, about="Is added after the factor.")]
    )
    options: ClassVar = {"unit": "The unit of y. By default it is that of u."}
    algebraic = True

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        source, named = context.source_unit("u"), str(parameters.get("unit", ""))
        unit = None if named == "none" else units.unit(named) if named else source
        super().__init__(parameters, context, {"u": source, "y": unit, "offset": unit and unit.difference()})


class Sum(_Block):
    """y = Σ weights[i]·u_i, over the inputs u1, u2, ..., in the unit of the first that has one."""

    options: ClassVar = {"weights": "A factor for each input. By default they are 1."}
    algebraic = True

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        given = parameters.get("weights", [1] * max(len({*context.connected, *parameters}), 2))
        if not isinstance(given, list) or not 0 < len(given) <= _MOST_TERMS:
            raise SettingError(f"give 1 to {_MOST_TERMS} numbers, such as [1, -1].", "parameters", "weights")
        weights, names = [units.magnitude(x, None) for x in given], [f"u{i + 1}" for i in range(len(given))]
        places = {name: f"u[{i}]" for i, name in enumerate(names)}
        self.layout = Layout("sum", [Input(name, None) for name in names], _Y, fields=places)
        sources = [context.source_unit(name) for name in names]
        levels = [(unit, weight) for unit, weight in zip(sources, weights, strict=True) if unit and not unit.relative]
        unit = next((unit for unit, _ in levels), None) or next(filter(None, sources), None)
        is_difference = abs(sum(weight for _, weight in levels)) < 1e-12
        is_level = math.isclose(sum(weight for _, weight in levels), 1)
        if len({unit.offset for unit, _ in levels}) > 1 and not (is_level or is_difference):
            listed = " and ".join(dict.fromkeys(str(unit) for unit, _ in levels))
            raise SettingError(f"a sum of {listed} is ambiguous, as their zeros differ. Give both one unit.")
        own = dict.fromkeys(names, unit) | {"y": unit.difference() if unit and is_difference else unit}
        super().__init__(parameters, context, own)
        self.block.record["weights"][: len(weights)] = weights


class Limit(_Block):
    """y is u, kept between `low` and `high`."""

    ordered = (("low", "high"),)
    layout = Layout(
        "limit",
        _U,
        _Y,
        [_any("low", -math.inf, about="The lowest output."), _any("high", math.inf, about="The highest output.")],
    )
    algebraic = True

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        super().__init__(parameters, context, dict.fromkeys(("u", "y", "low", "high"), context.source_unit("u")))


class Delay(_Block):
    """y is what u was `time` ago, by default one step, and `start` until then. It breaks a loop."""

    layout = Layout(
        "delay",
        [Input("u", None, direct=False, about="The input.")],
        _Y,
        [_any("start", 0.0, about="The output until the delay has passed.")],
    )
    options: ClassVar = {"time": "The delay, in whole steps. By default it is one."}

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        super().__init__(parameters, context, dict.fromkeys(("u", "y", "start"), context.source_unit("u")))
        steps = units.seconds(parameters.get("time", self.step)) / self.step
        if not 0.5 < steps <= limits.DELAY_STEPS or abs(steps - round(steps)) > 1e-6:
            message = f"must be 1 to {limits.DELAY_STEPS:,} whole steps of {self.step:g} s."
            raise SettingError(message, "parameters", "time")
        self["steps"], self.block["past"] = round(steps), np.zeros(round(steps))
