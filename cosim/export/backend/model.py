"""A model as scalar variables and residual equations, in CasADi's symbols."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import casadi as ca

from cosim.export.refusals import Wrong


class Role(Enum):
    TIME = auto()
    PARAMETER = auto()
    DERIVED_PARAMETER = auto()
    FREE_PARAMETER = auto()
    """One with fixed=false, which the initial equations decide."""
    INPUT = auto()
    UNKNOWN = auto()
    PRE = auto()
    HELD = auto()
    """The value of a relation, or of floor(), which changes only at events."""
    FLAG = auto()
    """Set by the runtime."""


@dataclass(eq=False)
class Variable:
    """A scalar. `start` and the limits are expressions in parameters; a derived parameter's `start` is its binding."""

    name: str
    role: Role
    symbol: Any
    type: str = "Real"
    discrete: bool = False
    hidden: bool = False
    place: str = ""
    start: Any = 0.0
    has_start: bool = False
    fixed: bool = False
    output: bool = False
    unit: str | None = None
    relative: bool = False
    description: str | None = None
    limits: dict[str, Any] = field(default_factory=dict)
    """Any of min, max and nominal."""
    preference: float = 0.0
    """How much it should be a state."""
    derivative: "Variable | None" = None
    integral: "Variable | None" = None
    is_state: bool = False
    pre: "Variable | None" = None

    @property
    def exact(self) -> bool:
        """Whether an importer may set the value at the start."""
        settable_state = self.is_state and self.fixed and ca.SX(self.start).is_constant()
        return settable_state or self.role in (Role.PARAMETER, Role.INPUT)

    @property
    def varies(self) -> bool:
        """Whether it can change between events."""
        return self.role in (Role.TIME, Role.INPUT, Role.UNKNOWN) and not self.discrete


@dataclass(eq=False)
class Equation:
    residual: Any
    place: str = ""
    discrete: bool = False


@dataclass(eq=False)
class Relation:
    """`held` takes the value `live` at events, which come at the time `due` or where an indicator crosses zero.

    A relation that Modelica gives no event has `follows`, a symbol that is 1 while it is evaluated as it stands.
    """

    held: Variable | None
    live: Any
    indicators: list[Any]
    due: Any = None
    follows: Any = None


@dataclass
class FlatModel:
    name: str
    description: str
    experiment: dict[str, float] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    equations: list[Equation] = field(default_factory=list)
    initial_equations: list[Equation] = field(default_factory=list)
    relations: list[Relation] = field(default_factory=list)
    reinits: dict[Variable, Any] = field(default_factory=dict)
    """What each of these states is after a round of an event."""
    assertions: list[Variable] = field(default_factory=list)
    """Each has to stay 1. Its description is the message."""
    terminations: list[Variable] = field(default_factory=list)
    simplicity: Variable | None = None
    """Falls from 1 to 0 during the start, if the model uses homotopy()."""
    simplifications: dict[str, Any] = field(default_factory=dict)
    """What each homotopy() adds to its actual value during the start, by the symbol that is zero from then on."""

    def __post_init__(self) -> None:
        self.time = self.add("time", Role.TIME, unit="s")
        self.initial, self.loose = (self.internal(name, Role.FLAG) for name in ("initial", "loose"))

    def add(self, name: str, role: Role, **attributes: Any) -> Variable:
        variable = self.variables[name] = Variable(name, role, ca.SX.sym(name), **attributes)
        return variable

    def internal(self, what: str, role: Role = Role.UNKNOWN, **attributes: Any) -> Variable:
        return self.add(f"{what} #{len(self.variables)}", role, hidden=True, **attributes)

    def homotopy(self, actual: Any, simplified: Any) -> Any:
        if not any(x.role in (Role.UNKNOWN, Role.FREE_PARAMETER) for x in self.used_in(actual)):
            return actual
        self.simplicity = self.simplicity or self.internal("simplicity", Role.FLAG)
        added, share = self.internal("simplification", Role.FLAG), self.simplicity.symbol
        self.simplifications[added.name] = ca.if_else(share, share * (simplified - actual), 0)
        return actual + added.symbol

    def having(self, *roles: Role) -> list[Variable]:
        return [variable for variable in self.variables.values() if variable.role in roles]

    def used_in(self, expression: Any) -> list[Variable]:
        return [self.variables[name] for name in names_in(expression) if name in self.variables]

    @property
    def states(self) -> list[Variable]:
        return [variable for variable in self.variables.values() if variable.is_state]

    def derivative(self, variable: Variable) -> Variable:
        if variable.derivative is None:
            about = {"hidden": variable.hidden, "place": variable.place, "integral": variable}
            variable.derivative = self.add(f"der({variable.name})", Role.UNKNOWN, **about)
        return variable.derivative

    def pre(self, variable: Variable) -> Variable:
        if variable.pre is None:
            variable.pre = self.add(f"pre({variable.name})", Role.PRE, hidden=True, place=variable.place)
        return variable.pre

    def defaults(self) -> dict[str, float]:
        """Return every variable's start value, with the parameters as the model sets them."""
        values: dict[str, float] = {}

        def value(variable: Variable, depth: int) -> float:
            if variable.name not in values:
                if depth > 200:
                    raise Wrong(f"the value of {variable.name} depends on itself", variable.place)
                given = {v.name: value(v, depth + 1) for v in self.used_in(variable.start)}
                values[variable.name] = float(substituted(variable.start, given))
            return values[variable.name]

        return {name: value(variable, 0) for name, variable in self.variables.items()}


def names_in(expression: Any) -> list[str]:
    return [symbol.name() for symbol in ca.symvar(ca.SX(expression))]


def substituted(expression: Any, values: dict[str, Any]) -> Any:
    expression = ca.SX(expression)
    symbols = [symbol for symbol in ca.symvar(expression) if symbol.name() in values]
    if not symbols:
        return expression
    return ca.substitute(expression, ca.vcat(symbols), ca.vcat([ca.SX(values[s.name()]) for s in symbols]))
