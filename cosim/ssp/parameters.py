"""Applies an SSP's parameter bindings: later ones win over earlier ones, and outer ones over inner ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from cosim import units
from cosim.errors import SettingError
from cosim.ssp.structure import Part, unit_in
from cosim.ssp.xml import Node
from cosim.units import Unit

_SET, _MAPPING = "application/x-ssp-parameter-set", "application/x-ssp-parameter-mapping"
Spot = tuple[Part, str]
"""A variable of a component, or a connector of a system."""


@dataclass(frozen=True)
class Value:
    """A number, a text or a list of them, with the element that gave it."""

    value: Any
    unit: Unit | None
    node: Node

    def mapped(self, gain: float, offset: float, unit: Unit | None) -> "Value":
        if (gain, offset) == (1, 0):
            return replace(self, unit=unit)
        items = self.value if isinstance(self.value, list) else [self.value]
        if any(isinstance(item, str | bool) for item in items):
            raise self.node.error("only numbers can be scaled. Remove the transformation.")
        items = [gain * item + offset for item in items]
        return replace(self, value=items if isinstance(self.value, list) else items[0], unit=unit)

    def converted(self, unit: Unit | None) -> "Value":
        try:
            return self.mapped(*units.conversion(self.unit, unit), unit or self.unit)
        except SettingError as error:
            raise self.node.error(str(error)) from None


def linear(node: Node) -> tuple[float, float]:
    """Return the factor and the offset of a connection or a mapping's entry."""
    for child in node.all("*"):
        if child.tag == "LinearTransformation":
            return child.number("factor", 1.0), child.number("offset", 0.0)
        if child.tag.endswith("Transformation"):
            raise child.unsupported(child.tag)
    return 1.0, 0.0


def _value(parameter: Node, holder: Node) -> Value:
    typed = next((child for child in parameter.all("*") if child.tag not in ("Annotations", "Dimension")), None)
    if typed is None or typed.tag == "Binary":
        raise parameter.unsupported("a parameter that is binary, or has no value")
    if typed.tag in ("String", "Enumeration"):
        items: list[Any] = [item.need("value") for item in typed.all("Value")] or [typed.need("value")]
    elif typed.tag == "Boolean":
        items = [word in ("true", "1") for word in typed.need("value").split()]
    else:
        try:
            items = [float(word) for word in typed.get("value", "none").split()]
        except ValueError:
            raise typed.error(f"the value must be a number, got '{typed.get('value')}'.") from None
    named = typed.get("unit")
    unit = unit_in(holder if named in holder.units() else holder.top, named) if named else None
    return Value(items[0] if len(items) == 1 else items, unit, parameter)


def _held(node: Node, inline: str, kind: str) -> Node:
    """Return what a binding or a mapping holds, inline or in a file."""
    if node.get("type", kind) != kind:
        raise node.unsupported(f"parameters of the type {node.get('type')}")
    if (found := node.read() if node.get("source") else node.one(inline)) is None:
        raise node.error(f"{node.tag} has neither a source nor values. Add one.")
    return found


def _spot(part: Part, name: str) -> Spot | None:
    if (name in part.variables) if part.variables else part.connector(name) is not None:
        return part, name
    inner = (_spot(p, name[len(key) + 1 :]) for key, p in part.parts.items() if name.startswith(f"{key}."))
    return next(filter(None, inner), None)


def _bound(part: Part, binding: Node) -> Iterator[tuple[Spot | None, str, Value]]:
    held, prefix = _held(binding, "ParameterValues/ParameterSet", _SET), binding.get("prefix", "")
    values = {prefix + p.need("name"): _value(p, held) for p in held.all("Parameters/Parameter")}
    if (mapping := binding.one("ParameterMapping")) is None:
        yield from ((_spot(part, name), name, value) for name, value in values.items())
        return
    for entry in _held(mapping, "ParameterMapping", _MAPPING).all("MappingEntry"):
        if value := values.get(entry.need("source")):
            spot = _spot(part, entry.need("target"))
            unit = spot[0].unit(spot[1]) if spot else None
            value = value if entry.flag("suppressUnitConversion") else value.converted(unit)
            yield spot, entry.need("target"), value.mapped(*linear(entry), unit)


def bound_values(root: Part, unmatched: list[str]) -> dict[Spot, Value]:
    """The standard lets a name match nothing. Those are added to `unmatched`."""
    found = {}
    for part in root.walk():
        for binding in (b for node in part.nodes for b in node.all("ParameterBindings/ParameterBinding")):
            for spot, name, value in _bound(part, binding):
                if spot:
                    found[spot] = value.converted(spot[0].unit(spot[1]))
                else:
                    unmatched.append(".".join((*part.path, name)))
    return found
