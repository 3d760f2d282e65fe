"""Draws a scenario's values from the distributions under `draws`. A draw's number decides all of its values."""

import math
import random
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from cosim import registry, units
from cosim.errors import Key, SettingError, suggest
from cosim.scenario.document import Document, Origin, leaves, walk
from cosim.scenario.kinds import SIGNAL_KINDS
from cosim.scenario.model import validate

_BETWEEN: dict[str, Callable[[random.Random, float, float], float]] = {
    "uniform": lambda generator, low, high: generator.uniform(low, high),
    "log_uniform": lambda generator, low, high: math.exp(generator.uniform(math.log(low), math.log(high))),
    "normal": lambda generator, mean, deviation: generator.normalvariate(mean, deviation),
}
_KINDS = (*_BETWEEN, "choice", "family")
_IDENTITY = ("at", "kind", "type", "fmu")
"""Whoever states one of these has chosen the fault or the slave, so no other is drawn in its place."""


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


def _plant(document: Document, key: str, model: Any, draw: int) -> dict[str, Any]:
    slaves, name = validate(document).slaves, key.removeprefix("slaves.")
    families = {family: drawn for one in registry.installed().values() for family, drawn in one.families.items()}
    if str(model) not in families:
        raise SettingError(f"there is no family '{model}'. {suggest(str(model), registry.offered(families))}")
    if name == key or name not in slaves or model not in (Path(slaves[name].fmu or "").stem, slaves[name].type):
        raise SettingError(
            f"a family is drawn for a slave with `fmu: {model}`, or of that type. Write its `slaves.NAME` as the key."
        )
    changes = resolve_name(families[model])(slaves, name, draw)
    return {"slaves": {slave: {"parameters": parameters} for slave, parameters in changes.items()}}


def _is_family(spec: Any) -> bool:
    return _is_distribution(spec) and "family" in spec


def _is_stated(document: Document, key: Key) -> bool:
    """Tell whether a value at this key would change what is stated. One kind of signal replaces another."""
    is_signal = key[0] == "inputs" and key[2:3] and key[2] in SIGNAL_KINDS
    rivals = [key, *((*key[:2], kind) for kind in SIGNAL_KINDS if is_signal and kind != key[2])]
    return any(rival[: len(other)] == other[: len(rival)] for rival in rivals for other in document.stated)


def _unstated(document: Document, key: Key, value: Any) -> Any:
    """Return a mapping without what is stated."""
    if not isinstance(value, dict):
        return value
    free = [name for name in value if any(not _is_stated(document, k) for k, _ in leaves(value[name], (*key, name)))]
    return {name: _unstated(document, (*key, name), value[name]) for name in free}


def _why_idle(document: Document, text: str, spec: Any) -> str:
    overruled, (section, name, *inner) = "a variant or --set states that value", [*text.strip().split("."), ""]
    if (section,) in document.stated:
        return overruled
    key = document.key_of(text, document.origin(("draws", text)))
    examples = spec.get("choice") if _is_distribution(spec) else [spec]
    if _is_family(spec):
        is_stated = key in document.stated
    elif isinstance(examples, list) and any(isinstance(x, dict) and not _is_distribution(x) for x in examples):
        chosen = [(*key, part) for part in _IDENTITY]
        is_stated = any(whole[: len(other)] == other for whole in chosen for other in document.stated)
    else:
        is_stated = _is_stated(document, key)
    if is_stated:
        return overruled
    is_absent = name not in document.data.get(section, {}) if section in ("faults", "slaves", "require") else False
    is_part = len(inner) > 1 and f"{section}.{name}" not in document.data["draws"]
    is_elsewhere = (section, name) in document.names_in_variants()
    return f"only another variant has {section}.{name}" if is_absent and is_part and is_elsewhere else ""


def idle(document: Document) -> dict[str, str]:
    """Return the keys under `draws` that are not drawn in this variant and with these overrides, each with why."""
    specs = validate(document).draws
    return {key: reason for key, spec in specs.items() if (reason := _why_idle(document, key, spec))}


def values(document: Document, draw: int) -> dict[str, Any]:
    """Return what a draw takes for each key that is not idle. Keys do not change each other's values."""
    found, left_out = {}, idle(document)
    for key, spec in validate(document).draws.items():
        with document.at("draws", key):
            if not any(_is_distribution(part) for _, part in walk(spec)):
                raise SettingError(
                    f"expected a distribution, such as {{uniform: [1, 2]}}. There are {', '.join(_KINDS)}."
                )
            if key not in left_out and _is_family(spec):
                found[key] = spec
            elif key not in left_out:
                found[key] = _unstated(document, document.key_of(key), _value(spec, random.Random(f"{draw} {key}")))
    return found


def drawn(document: Document, draw: int, instead: Mapping[str, int] | None = None) -> Document:
    """Return the scenario of one draw, in which the keys of `instead` have the values of another one.

    A whole plant comes first, so that all other keys can change it.
    """
    if not document.data.get("draws"):
        raise document.error((), "there is nothing to draw. Add `draws` to the scenario.")
    result, instead = replace(document, draw=draw), instead or {}
    taken = values(document, draw) | {key: values(document, other)[key] for key, other in instead.items()}
    for key, value in sorted(taken.items(), key=lambda item: not _is_family(item[1])):
        origin, changes = document.origin(("draws", key)), {key: value}
        if _is_family(value):
            with document.at("draws", key):
                changes = _unstated(document, (), _plant(document, key, value["family"], instead.get(key, draw)))
        result = result.overridden(changes, Origin(f"{origin.label}, in draw {draw}", origin.folder))
    return result


def other_draw(document: Document, key: str, count: int) -> int | None:
    """Return the first of so many draws that gives a key another value than draw 1 does."""
    first = values(document, 1)[key]
    return next((n for n in range(2, count + 1) if _is_family(first) or values(document, n)[key] != first), None)
