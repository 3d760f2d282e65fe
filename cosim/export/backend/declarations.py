"""Reads the variables of a flat model. A parameter is a symbol, unless the model's structure needs its value."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from cosim.export.backend import values as v
from cosim.export.backend.expressions import Scope
from cosim.export.backend.model import Equation, FlatModel, Role, Variable
from cosim.export.backend.statements import Statements, name_of
from cosim.export.frontend.differences import Differences
from cosim.export.frontend.flattening import Flat, Node
from cosim.export.refusals import NoValue, Unsupported, Wrong

_PREFERENCES = {"Never": -3, "Avoid": -2, "Default": 0, "Prefer": 2, "Always": 3}


def _tag(value: Any) -> str:
    return str(value if isinstance(value, str) else next(iter(value)))


def _element_name(name: str, index: tuple[int, ...]) -> str:
    return f"{name}[{','.join(str(i + 1) for i in index)}]" if index else name


def _assigned_in_when(node: Any, inside: bool) -> Iterator[str]:
    if isinstance(node, dict):
        if inside and "Assign" in node:
            yield node["Assign"]["target"]
        elif inside and "Assignment" in node:
            yield name_of(node["Assignment"]["comp"])
        inside = inside or "When" in node
    for part in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from _assigned_in_when(part, inside)


class Declarations(Statements):
    def __init__(self, flat: Flat, model: FlatModel, structural: set[str]) -> None:
        super().__init__(flat, model)
        self.declared: dict[str, Node] = flat.data["variables"]
        self._structural, self._is_difference = structural, partial(Differences(flat.library).has, flat)
        self._values: dict[str, Any] = {"time": model.time.symbol}
        self._reading: set[str] = set()
        self._made: dict[str, list[Variable]] = {}
        data = flat.data
        self._in_when = {*_assigned_in_when(data["when_chains"], True), *_assigned_in_when(data["algorithms"], False)}

    def scope(self, span: Node | None, literal: bool = False) -> Scope:
        return Scope(self.outer, self.flat.place(span), literal=literal)

    def outer(self, name: str) -> Any:
        if name not in self._values:
            if name in self._reading:
                raise Wrong(f"the value of {name} depends on itself")
            self._reading.add(name)
            self._values[name] = self._declare(name) if name in self.declared else self._composed(name)
        return self._values[name]

    def _composed(self, name: str) -> Any:
        """Return an enumeration's item, an array's element, a record, or one member of an array of components."""
        if name in self.flat.data["enum_literal_ordinals"]:
            return ca.SX(self.flat.data["enum_literal_ordinals"][name])
        if (match := re.fullmatch(r"(.*)\[([\d, ]+)\]", name)) and match[1] in self.declared:
            subscripts = [{"Index": {"value": int(i)}} for i in match[2].split(",")]
            return self.element(self.outer(match[1]), subscripts, self.scope(None))
        fields = [re.split(r"[.\[]", key[len(name) + 1 :])[0] for key in self.declared if key.startswith(f"{name}.")]
        if fields:
            return {part: self.outer(f"{name}.{part}") for part in fields}
        parts = name.split(".")
        for i in range(len(parts), 0, -1):
            head, tail = ".".join(parts[:i]), "".join(f".{part}" for part in parts[i:])
            found = (re.match(rf"{re.escape(head)}\[(\d+)\]", key) for key in self.declared)
            if count := max((int(match[1]) for match in found if match), default=0):
                return v.stacked([self.outer(f"{head}[{k + 1}]{tail}") for k in range(count)])
        raise Unsupported(f"the reference to {name}")

    def _type(self, declared: Node) -> str:
        data = self.flat.data
        number = data["effective_types"].get(str(declared["type_id"]), {}).get("canonical_type")
        named = {number: name.capitalize() for name, number in data["predefined_types"].items()}
        return named.get(number, "Integer" if declared["is_discrete_type"] else "Real")

    def _attribute(self, declared: Node, key: str, literal: bool = True) -> Any:
        value = self.value(declared[key], self.scope(declared["source_span"], literal))
        shape, own = tuple(declared["dims"]), value.shape if isinstance(value, np.ndarray) else ()
        if 0 in shape:
            return np.empty(shape, object)
        if shape[len(shape) - len(own) :] != own:
            raise Wrong(f"{declared['name']} has the size {list(shape)}, but its {key} has {list(own)}")
        return v.boxed(value, shape[: len(shape) - len(own)]) if shape else value

    def _declare(self, name: str) -> Any:
        declared = self.declared[name]
        place = self.flat.place(declared["source_span"])
        variability, kind = _tag(declared["variability"]), self._type(declared)
        try:
            if 0 in declared["dims"]:
                return np.empty(declared["dims"], object)
            if kind == "Clock" or not declared["is_primitive"]:
                raise Unsupported(f"clocks and external objects, such as {name}")
            is_free = variability == "Parameter" and False in (declared["fixed"] or [])
            if variability in ("Parameter", "Constant") and not is_free:
                if not declared["binding"] and not self._has_start(declared):
                    raise NoValue(f"the {variability.lower()} {name} has no value")
                public = "." not in name and not declared["evaluate"] and "*" not in self._structural
                if (
                    variability == "Constant"
                    or name in self._structural
                    or kind == "String"
                    or (kind != "Real" and not public)
                ):
                    return self._shown(declared, kind) if variability == "Parameter" else self._folded(declared)
            if kind == "String":
                if not declared["binding"]:
                    raise Unsupported(f"String variables such as {name}")
                return self._folded(declared)
        except Unsupported as error:
            error.place = error.place or place
            raise
        public = "." not in name or bool(self.flat.resolved) or name.split(".")[0].partition("[")[0] in self._ports()
        causality = _tag(declared["causality"]) if public else ""
        role = Role.INPUT if causality == "Input" else Role.UNKNOWN
        role = Role.FREE_PARAMETER if is_free else Role.PARAMETER if variability == "Parameter" else role
        about = {key: declared[key] for key in ("unit", "description")} | {"type": kind, "place": place}
        about |= {"output": causality == "Output", "relative": kind == "Real" and self._is_difference(declared)}
        about["preference"] = _PREFERENCES[_tag(declared["state_select"])]
        symbols, self._made[name] = np.empty(declared["dims"], object), []
        for index in np.ndindex(symbols.shape):
            element = _element_name(name, index)
            discrete = kind != "Real" or variability == "Discrete" or bool({name, element} & self._in_when)
            self._made[name].append(self.model.add(element, role, discrete=discrete, **about))
            symbols[index] = self._made[name][-1].symbol
        return symbols if declared["dims"] else symbols[()]

    def _ports(self) -> list[str]:
        return [*self.flat.data["top_level_connectors"], *self.flat.data["top_level_input_components"]]

    def _folded(self, declared: Node) -> Any:
        value = self._attribute(declared, "binding" if declared["binding"] else "start")
        for scalar in v.scalars(value) if declared["name"] in self._structural else ():
            if not isinstance(scalar, str):
                v.constant(scalar, "a structural parameter")
        return value

    def _shown(self, declared: Node, kind: str) -> Any:
        """Return a parameter's value, which is built in. The FMU still lists it, as one that is fixed."""
        value = self._folded(declared)
        for index in np.ndindex(*declared["dims"]) if kind != "String" else ():
            name = _element_name(declared["name"], index)
            start = value[index] if index else value
            if ca.SX(start).is_constant():
                about = {key: declared[key] for key in ("unit", "description")}
                self.model.add(name, Role.DERIVED_PARAMETER, type=kind, start=start, **about)
        return value

    @staticmethod
    def _has_start(declared: Node) -> bool:
        """rumoca fills in a zero, which it places at the declaration itself."""
        return bool(declared["start"]) and next(iter(declared["start"].values())).get("span") != declared["source_span"]

    def read_variables(self) -> None:
        for name, declared in self.declared.items():
            if declared["connected"] or not declared["from_expandable_connector"]:
                self.outer(name)
        for name, variables in self._made.items():
            try:
                self._read_attributes(self.declared[name], variables)
            except Unsupported as error:
                error.place = error.place or variables[0].place
                raise

    def _read_attributes(self, declared: Node, variables: list[Variable]) -> None:
        keys = [key for key in ("start", "binding", "min", "max", "nominal") if declared[key]]
        is_equation = variables[0].role == Role.UNKNOWN
        given = {key: v.scalars(self._attribute(declared, key, key != "binding" or not is_equation)) for key in keys}
        fixed = declared["fixed"] or [False]
        for i, variable in enumerate(variables):
            value = {key: values[i] for key, values in given.items()}
            variable.start, variable.has_start = value.get("start", v.FALSE), self._has_start(declared)
            variable.fixed = fixed[i % len(fixed)]
            variable.limits = {key: value[key] for key in ("min", "max", "nominal") if key in value}
            if "binding" in value and variable.role in (Role.UNKNOWN, Role.FREE_PARAMETER):
                equations = self.model.equations if is_equation else self.model.initial_equations
                equations.append(Equation(variable.symbol - value["binding"], variable.place, variable.discrete))
            elif "binding" in value:
                variable.start = value["binding"]
            if any(used.varies or used.role == Role.UNKNOWN for used in self.model.used_in(variable.start)):
                raise Unsupported(f"a start value or a default that is no parameter expression, as {variable.name} has")
            is_final = declared["name"] in self.flat.data["variable_final_flags"]
            is_final |= bool(self.flat.resolved and declared["name"] in self.flat.resolved.fixed)
            if variable.role == Role.PARAMETER and (is_final or not variable.start.is_constant()):
                variable.role = Role.DERIVED_PARAMETER
