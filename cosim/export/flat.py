"""Reads a Modelica model, through rumoca, into scalar variables and residual equations."""

import math
import os
import re
import tempfile
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import rumoca

from cosim.errors import InputError
from cosim.export.expressions import Node, Translator, Unsupported, boxed
from cosim.export.source import Source
from rgpm.files import decode, read_bytes, write_text

_REFUSED = {
    "when_chains": "when clauses",
    "algorithms": "algorithm sections outside functions",
    "initial_algorithms": "initial algorithm sections",
    "initial_assert_equations": "assert in an initial equation",
}


class Role(Enum):
    TIME = auto()
    PARAMETER = auto()
    DERIVED_PARAMETER = auto()
    INPUT = auto()
    UNKNOWN = auto()
    DERIVATIVE = auto()
    ASSERTION = auto()


@dataclass(eq=False)
class Variable:
    """A scalar. `start` is a number, or an expression in parameters; for a derived parameter it is the binding."""

    name: str
    role: Role
    symbol: Any
    start: Any = 0.0
    fixed: bool = False
    output: bool = False
    unit: str | None = None
    description: str | None = None
    low: float = -math.inf
    high: float = math.inf
    nominal: float = 1.0
    derivative: "Variable | None" = None

    @property
    def exact(self) -> bool:
        """Whether an importer may set the value at the start."""
        settable_state = self.derivative is not None and self.fixed and ca.SX(self.start).is_constant()
        return settable_state or self.role in (Role.PARAMETER, Role.INPUT)


@dataclass
class FlatModel:
    name: str
    description: str
    variables: list[Variable] = field(default_factory=list)
    equations: list[Any] = field(default_factory=list)
    initial_equations: list[Any] = field(default_factory=list)

    def having(self, *roles: Role) -> list[Variable]:
        return [variable for variable in self.variables if variable.role in roles]

    @property
    def states(self) -> list[Variable]:
        return [variable for variable in self.variables if variable.derivative]


def flatten(source: Source) -> FlatModel:
    with tempfile.TemporaryDirectory(prefix="cosim-") as scratch:
        # rumoca reads only UTF-8, so it gets copies.
        copies = {file: Path(scratch, file.relative_to(source.root.parent)) for file in source.files()}
        for file, copy in copies.items():
            write_text(copy, decode(read_bytes(file), file))
        roots = [str(Path(scratch, source.root.name))] if source.root.is_dir() else []
        try:
            flat = rumoca.Session(roots=roots).load(str(copies[source.file]), model=source.model).to_dict("flat")
        except rumoca.RumocaError as error:
            if "'Modelica." in str(error):
                raise Unsupported("the Modelica Standard Library") from None
            place = next(filter(None, map(_syntax_error, copies.values())), "")
            cause = str(error).splitlines()[0].replace(scratch + os.sep, "")
            raise InputError(f"{place}{cause}. Correct the model.") from None
    for key, construct in _REFUSED.items():
        if flat[key]:
            raise Unsupported(construct)
    return _Reader(flat, source.model).model


def _syntax_error(file: Path) -> str:
    place = re.search(
        r":(\d+):\d+\]", " ".join(note.message for note in rumoca.validate(str(file)) if note.level == "error")
    )
    return f"{file.name}, line {place[1]}: " if place else ""


def _tag(value: Any) -> str:
    return str(value if isinstance(value, str) else next(iter(value)))


def _text(node: Node) -> str:
    """Return the literal parts of an assertion's message."""
    if "Binary" in node:
        return _text(node["Binary"]["lhs"]) + _text(node["Binary"]["rhs"])
    return str(node.get("Literal", {}).get("value", {}).get("String", "…"))


class _Reader:
    def __init__(self, flat: dict[str, Any], name: str) -> None:
        self._flat = flat
        self._translator = Translator(flat["functions"], self._derivative)
        self._structural = {
            ".".join(ref) for choice in flat.get("parameter_branch_selections", []) for ref in choice["references"]
        }
        self._by_symbol: dict[str, Variable] = {}
        self.model = FlatModel(name, flat["model_description"] or "")
        self._values: dict[str, Any] = {"time": self._add("time", Role.TIME, unit="s").symbol}

        for declared in flat["variables"]:
            self._lookup(declared)
        for declared in flat["variables"]:
            self._read_attributes(declared)
        for key in ("equations", "initial_equations"):
            for equation in flat[key]:
                getattr(self.model, key).extend(map(ca.SX, self._scalars(equation["residual"])))
        for i, assertion in enumerate(flat["assert_equations"]):
            level = flat["enum_literal_ordinals"]["AssertionLevel.error"]
            if not assertion.get("level") or self._scalars(assertion["level"]) == [level]:
                holds = self._add(f"assert {i}", Role.ASSERTION, low=0.5, description=_text(assertion["message"]))
                self.model.equations.append(holds.symbol - self._scalars(assertion["condition"])[0])
        # The runtime reads the states, and their derivatives, as two runs of one array.
        states = self.model.states
        derivatives = [state.derivative for state in states if state.derivative]
        time, *others = (v for v in self.model.variables if not v.derivative and v.role != Role.DERIVATIVE)
        self.model.variables = [time, *states, *derivatives, *others]

    def _add(self, name: str, role: Role, **attributes: Any) -> Variable:
        variable = self._by_symbol[name] = Variable(name, role, ca.SX.sym(name), **attributes)
        self.model.variables.append(variable)
        return variable

    def _scalars(self, node: Node, shape: tuple[int, ...] = ()) -> list[Any]:
        return list(boxed(self._translator.value(node, self._lookup), shape).flat)

    def _lookup(self, name: str) -> Any:
        if name not in self._values:
            self._values[name] = self._declare(name)
        return self._values[name]

    def _declare(self, name: str) -> Any:
        declared = self._flat["variables"].get(name)
        if declared is None:
            literals = self._flat["enum_literal_ordinals"]
            if name in literals:
                return literals[name]
            base, _, index = name.removesuffix("]").rpartition("[")
            if base in self._flat["variables"] and index.replace(",", "").isdigit():
                return self._lookup(base)[tuple(int(i) - 1 for i in index.split(","))]
            raise Unsupported(f"the reference to {name}")
        variability = _tag(declared["variability"])
        if variability == "Constant" or (
            variability == "Parameter" and (declared["is_discrete_type"] or name in self._structural)
        ):
            return self._translator.value(declared["binding"] or declared["start"], self._lookup)
        if variability == "Discrete" or declared["is_discrete_type"]:
            raise Unsupported(f"discrete, Integer or Boolean variables such as {name}")
        if variability == "Parameter" and False in (declared["fixed"] or []):
            raise Unsupported(f"parameters with fixed=false such as {name}")
        public = "." not in name or name.split(".")[0] in self._flat["top_level_connectors"]
        causality = _tag(declared["causality"]) if public else ""
        role = Role.PARAMETER if variability == "Parameter" else Role.INPUT if causality == "Input" else Role.UNKNOWN
        symbols = np.empty(declared["dims"], object)
        for place in np.ndindex(symbols.shape):
            suffix = f"[{','.join(str(i + 1) for i in place)}]" if place else ""
            about = {key: declared[key] for key in ("unit", "description")}
            symbols[place] = self._add(name + suffix, role, output=causality == "Output", **about).symbol
        return symbols if declared["dims"] else symbols[()]

    def _read_attributes(self, name: str) -> None:
        declared, shape = self._flat["variables"][name], tuple(self._flat["variables"][name]["dims"])
        symbols = list(boxed(self._values[name]).flat)
        if not symbols or not isinstance(symbols[0], ca.SX) or not symbols[0].is_symbolic():
            return
        given = {
            key: self._scalars(declared[key], shape)
            for key in ("start", "binding", "min", "max", "nominal")
            if declared[key]
        }
        for i, symbol in enumerate(symbols):
            variable = self._by_symbol[symbol.name()]
            value = {key: ca.SX(values[i]) for key, values in given.items()}
            fixed = declared["fixed"] or [False]
            variable.start, variable.fixed = value.get("start", 0.0), fixed[i % len(fixed)]
            for key, attribute in (("min", "low"), ("max", "high"), ("nominal", "nominal")):
                if key in value and value[key].is_constant():
                    setattr(variable, attribute, float(value[key]))
            if variable.role == Role.UNKNOWN and "binding" in value:
                self.model.equations.append(symbol - value["binding"])
            elif variable.role != Role.UNKNOWN:
                variable.start = ca.SX(value.get("binding", variable.start))
                if not variable.start.is_constant() and variable.role == Role.INPUT:
                    raise Unsupported(f"an input whose start value is not a number, such as {name}")
                if not variable.start.is_constant() or name in self._flat["variable_final_flags"]:
                    variable.role = Role.DERIVED_PARAMETER if variable.role == Role.PARAMETER else variable.role

    def _derivative(self, symbol: Any) -> Any:
        state = self._by_symbol[symbol.name()] if isinstance(symbol, ca.SX) and symbol.is_symbolic() else None
        if state is None or state.role != Role.UNKNOWN:
            raise Unsupported("der() of an expression, an input or a parameter")
        if state.derivative is None:
            state.derivative = self._add(f"der({state.name})", Role.DERIVATIVE)
        return state.derivative.symbol
