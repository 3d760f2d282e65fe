"""Turns relations, `floor`, `sample`, `when` conditions and assertions into variables that change only at events."""

import operator
import re
from typing import Any

import casadi as ca

from cosim.export.backend.model import Equation, FlatModel, Relation, Role, Variable, substituted
from cosim.export.backend.values import FALSE, TRUE, both, choose, either, negation

COMPARISONS = {"Lt": operator.lt, "Le": operator.le, "Gt": operator.gt, "Ge": operator.ge}
_ROUNDING, _JUST_AFTER = 1e-14, 1e-13
"""Shares of a time: events within the first are simultaneous, and `time > t` turns true the second after t."""


def failure_text(message: str, place: str) -> str:
    """Return what the FMU says of a failed assertion. A file's name is enough there, unless it is package.mo."""
    short = re.sub(r"^.*?((?:[^/]+/package\.mo|[^/]+), line \d+)$", r"\1", place)
    return f"{message} ({short})" if place else message


class Events:
    def __init__(self, model: FlatModel) -> None:
        self._model, self._time = model, model.time.symbol
        self._known: dict[tuple[Any, ...], tuple[Any, Any]] = {}

    def varies(self, expression: Any) -> bool:
        return any(variable.varies for variable in self._model.used_in(expression))

    def _hold(self, key: tuple[Any, ...], parts: list[Any], live: Any, soft: bool, describe: Any) -> Any:
        """`describe` gives the indicators and the due time for the held symbol. Equal relations are held once."""
        key = (*key, soft, *(float(part) if part.is_constant() else str(part.element_hash()) for part in parts))
        if key not in self._known:
            held = self._model.internal("relation", Role.HELD)
            follows = self._model.internal("follows", Role.FLAG).symbol if soft else None
            indicators, due = describe(held.symbol)
            self._model.relations.append(Relation(held, live, indicators, due, follows))
            self._known[key] = (ca.if_else(follows, live, held.symbol) if soft else held.symbol, parts)
        return self._known[key][0]

    def relation(self, name: str, a: Any, b: Any, soft: bool) -> Any:
        """A `soft` relation is one that Modelica gives no event: in noEvent() or in a function."""
        gap = a - b if name in ("Gt", "Le") else b - a  # the relation changes as this turns positive
        if not self.varies(gap):
            return COMPARISONS[name](a, b)
        slope = ca.jacobian(gap, self._time)
        rest = substituted(gap, {"time": 0})
        if slope.is_constant() and not slope.is_zero() and not self.varies(rest) and "time" not in nonlinear_in(gap):
            when, rising = -rest / slope, float(slope) > 0
            due = when + _JUST_AFTER * ca.fabs(when) + 1e-30 if rising else when
            passed = self._time >= (due if rising else due - _ROUNDING * ca.fabs(due))
            live = passed if rising == (name in ("Gt", "Lt")) else negation(passed)
            due = ca.if_else(passed, ca.inf, due)
            return self._hold((name,), [a, b], live, soft, lambda held: ([], due))
        return self._hold((name,), [a, b], COMPARISONS[name](a, b), soft, lambda held: ([gap], None))

    def floor(self, x: Any, soft: bool) -> Any:
        if not self.varies(x):
            return ca.floor(x)
        return self._hold(("floor",), [x], ca.floor(x), soft, lambda held: ([held - x, held + 1 - x], None))

    def kink(self, x: Any) -> None:
        """Note where abs, min or max bends. Two kinks can make a pulse."""
        if self.varies(x):
            self._model.relations.append(Relation(None, x, [x]))

    def defined(self, what: str, value: Any, place: str = "", start: Any = 0.0) -> Variable:
        """Return a discrete variable. `value` is a function of its own `pre`."""
        variable = self._model.internal(what, discrete=True, place=place, start=start)
        self._model.equations.append(Equation(variable.symbol - value(self._model.pre(variable).symbol), place, True))
        return variable

    def sample(self, start: Any, interval: Any, place: str) -> Any:
        model, count = self._model, (self._time - start) / interval
        held = model.internal("sample", Role.HELD)
        first = ca.fmax(ca.ceil(count - 1e-9), 0)
        number = self.defined(
            "samples",
            lambda pre: choose(model.initial.symbol, first, choose(held.symbol, ca.floor(count + 1.5), pre)),
            place,
        )
        due = start + model.pre(number).symbol * interval
        live = both(negation(model.initial.symbol), self._time >= due - _ROUNDING * ca.fabs(due))
        model.relations.append(Relation(held, live, [], due))
        for given in (start, interval):  # the count of samples holds only while these stay
            if not ca.SX(given).is_constant():
                first_given = self.defined(
                    "period", lambda pre, given=given: choose(model.initial.symbol, given, pre), place
                )
                message = "the start and the interval of sample() cannot change during a run"
                self.require(first_given.symbol == given, message, place, False)
        self.require(interval > 0, "the interval of sample() must be positive", place, False)
        return held.symbol

    def rises(self, condition: Any, place: str) -> Any:
        """At the start only `initial()` itself counts, alone or in a combination that is true only then."""
        initial = self._model.initial
        variable = self.defined("condition", lambda pre: condition, place)
        at_start = FALSE
        if initial in self._model.used_in(condition):
            at_start = both(*(f(substituted(condition, {initial.name: x})) for f, x in ((ca.SX, 1), (negation, 0))))
            at_start = TRUE if substituted(condition, {initial.name: 1}).is_one() else at_start
        return ca.if_else(initial.symbol, at_start, both(variable.symbol, negation(self._model.pre(variable).symbol)))

    def require(self, condition: Any, message: str, place: str, in_when: bool) -> None:
        """A failure inside a `when` is remembered, since the event is over by the time it is looked at."""
        if not condition.is_one():
            variable = self.defined("assert", lambda pre: both(pre, condition) if in_when else condition, place, 1.0)
            variable.description = failure_text(message, place)
            self._model.assertions.append(variable)

    def terminate(self, condition: Any, place: str) -> None:
        self._model.terminations.append(self.defined("terminate", lambda pre: either(pre, condition), place))


def nonlinear_in(expression: Any) -> set[str]:
    """Return the symbols in which an expression is not a straight line. A derivative would overlook steps."""
    symbols = ca.symvar(expression)
    function = ca.Function("f", symbols, [expression])
    work: dict[int, tuple[frozenset[int], frozenset[int]]] = {}
    bent: frozenset[int] = frozenset()
    for k in range(function.n_instructions()):
        operation, inputs = function.instruction_id(k), function.instruction_input(k)
        if operation == ca.OP_OUTPUT:
            bent = work[inputs[0]][1]
            continue
        parts = [] if operation in (ca.OP_INPUT, ca.OP_CONST) else [work[i] for i in inputs]
        used, curved = (frozenset().union(*(part[i] for part in parts)) for i in (0, 1))
        if operation == ca.OP_INPUT:
            used = frozenset(inputs[:1])
        elif operation == ca.OP_MUL:
            curved |= parts[0][0] & parts[1][0]
        elif operation in (ca.OP_DIV, ca.OP_IF_ELSE_ZERO):
            curved |= parts[operation == ca.OP_DIV][0]
        elif operation not in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE):
            curved = used
        work[function.instruction_output(k)[0]] = (used, curved)
    return {symbols[i].name() for i in bent}
