"""Draws a scenario's values from the distributions under `draws`. A draw's number decides all of its values."""

import math
import random
from collections.abc import Callable, Collection, Mapping
from typing import Any

from cosim import units
from cosim.errors import SettingError, suggest
from cosim.scenario.document import Document, Origin, walk
from cosim.scenario.model import validate

_BETWEEN: dict[str, Callable[[random.Random, float, float], float]] = {
    "uniform": lambda generator, low, high: generator.uniform(low, high),
    "log_uniform": lambda generator, low, high: math.exp(generator.uniform(math.log(low), math.log(high))),
    "normal": lambda generator, mean, deviation: generator.normalvariate(mean, deviation),
}
_KINDS = (*_BETWEEN, "choice", "family")
_WITH_FLUID = ("superheat", "setpoint", "feed_forward")


def number(kind: str, first: Any, second: Any, generator: random.Random) -> float | str:
    """Draw from a distribution with two parameters. The result has their unit, if they have one."""
    unit = units.split(first)[1] if kind == "normal" else None
    unit = unit or units.split(second)[1] or units.split(first)[1]
    a, b = (
        units.magnitude(first, unit),
        units.magnitude(second, unit and unit.difference() if kind == "normal" else unit),
    )
    if (kind == "normal" and b < 0) or (kind == "log_uniform" and min(a, b) <= 0):
        raise SettingError("the standard deviation is negative." if kind == "normal" else "both ends must be above 0.")
    value = _BETWEEN[kind](generator, a, b)
    return f"{value:.6g} {unit}" if unit else float(f"{value:.6g}")


def _is_distribution(value: Any) -> bool:
    return isinstance(value, dict) and len(value) == 1 and next(iter(value)) in _KINDS


def _value(spec: Any, generator: random.Random) -> Any:
    """Return `spec`, with a value in place of each distribution in it."""
    if isinstance(spec, list):
        return [_value(item, generator) for item in spec]
    if not _is_distribution(spec):
        return {key: _value(item, generator) for key, item in spec.items()} if isinstance(spec, dict) else spec
    ((kind, given),) = spec.items()
    if kind == "choice" and isinstance(given, list) and given:
        return _value(generator.choice(given), generator)
    if kind not in _BETWEEN or not isinstance(given, list) or len(given) != 2:
        shapes = {"choice": "a list of values", "normal": "[mean, standard deviation]", "family": "a key of its own"}
        raise SettingError(f"`{kind}` takes {shapes.get(kind, '[low, high]')}.")
    return number(kind, given[0], given[1], generator)


def _machine(document: Document, key: str, model: Any, draw: int) -> dict[str, Any]:
    """The wiring stays, so the machine keeps the scenario's sensors, and a compressor that is switched stays so."""
    from cosim.scenario.family import FAMILIES

    slaves, name = validate(document).slaves, key.removeprefix("slaves.")
    if str(model) not in FAMILIES:
        raise SettingError(f"there is no family '{model}'. {suggest(str(model), FAMILIES)}")
    if name == key or name not in slaves or slaves[name].fmu != model:
        raise SettingError(f"a family is drawn for a slave with `fmu: {model}`. Write `slaves.NAME` as the key.")
    machine = FAMILIES[model](draw)
    changes: dict[str, dict[str, Any]] = {
        n: {"fluid": machine.fluid} for n, s in slaves.items() if s.type in _WITH_FLUID
    }
    for learner in (other for other in changes if slaves[other].type == "feed_forward"):
        changes[learner]["opening"] = machine.parameters["opening_start"]
    changes[name] = {parameter: value for parameter, value in machine.parameters.items() if parameter != "switched"}
    return {"slaves": {slave: {"parameters": parameters} for slave, parameters in changes.items()}}


def _is_family(spec: Any) -> bool:
    return _is_distribution(spec) and "family" in spec


def values(document: Document, draw: int, fixed: Collection[str] = ()) -> dict[str, Any]:
    """Return what a draw takes for each key that is not `fixed`. Keys do not change each other's values."""
    found = {}
    for key, spec in validate(document).draws.items():
        with document.at("draws", key):
            if not any(_is_distribution(part) for _, part in walk(spec)):
                raise SettingError(
                    f"expected a distribution, such as {{uniform: [1, 2]}}. There are {', '.join(_KINDS)}."
                )
            if key not in fixed:
                found[key] = spec if _is_family(spec) else _value(spec, random.Random(f"{draw} {key}"))
    return found


def drawn(document: Document, draw: int, overrides: Mapping[str, Any]) -> Document:
    """Return the scenario of one draw. A whole machine comes first, so that all other keys can change it."""
    if not document.data.get("draws"):
        raise document.error((), "there is nothing to draw. Add `draws` to the scenario.")
    result = document
    for key, value in sorted(values(document, draw, overrides).items(), key=lambda item: not _is_family(item[1])):
        origin = document.origin(("draws", key))
        with document.at("draws", key):
            changes = _machine(document, key, value["family"], draw) if _is_family(value) else {key: value}
        result = result.overridden(changes, Origin(f"{origin.label}, in draw {draw}", origin.folder))
    return result.overridden(overrides)
