"""Turns the expressions of a flat model into values. Functions are inlined, and loops unrolled."""

import itertools
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from cosim.export.backend import values as v
from cosim.export.backend.at_rest import AtRest
from cosim.export.backend.events import COMPARISONS, Events
from cosim.export.backend.model import Equation, FlatModel, Role, substituted
from cosim.export.backend.values import FALSE, TRUE, both, choose, elementwise, negation
from cosim.export.frontend.flattening import Flat, Node
from cosim.export.frontend.rewriting import DERIVATIVE_MARK
from cosim.export.refusals import Unsupported, Wrong

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mul": operator.mul,
    "Div": operator.truediv,
    "Exp": operator.pow,
    "And": both,
    "Or": v.either,
}
_SMOOTH = {
    name.capitalize(): getattr(ca, name)
    for name in (
        "sqrt",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "atan2",
        "sinh",
        "cosh",
        "tanh",
        "exp",
        "log",
        "log10",
    )
}


@dataclass(frozen=True)
class Scope:
    """Where an expression stands. It takes effect only if `active`. Relations are `soft`, `literal` or events."""

    lookup: Callable[[str], Any]
    place: str = ""
    active: Any = TRUE
    soft: bool = False
    literal: bool = False
    in_when: bool = False
    depth: int = 0

    def given(self, condition: Any) -> "Scope":
        return replace(self, active=both(self.active, condition))

    def with_names(self, names: dict[str, Any]) -> "Scope":
        return replace(self, lookup=lambda name: names[name] if name in names else self.lookup(name))


def message(node: Node) -> str:
    """Return the literal parts of an assertion's message."""
    if "Binary" in node:
        return message(node["Binary"]["lhs"]) + message(node["Binary"]["rhs"])
    return str(node.get("Literal", {}).get("value", {}).get("String", "…"))


def _is_marked(product: Node) -> bool:
    factor = product["rhs"].get("Binary", {}).get("rhs", {}).get("Literal", {}).get("value", {}).get("Real", 0)
    return bool(abs(factor / DERIVATIVE_MARK - 1) < 1e-12)


class Expressions:
    def __init__(self, flat: Flat, model: FlatModel) -> None:
        self.flat, self.model, self.events, self.at_rest = flat, model, Events(model), AtRest(model)

    def call(self, name: str, arguments: list[Node], scope: Scope) -> list[Any]:
        """Return a function's outputs."""
        raise NotImplementedError

    def outer(self, name: str) -> Any:
        """Return a variable or a constant of the model."""
        raise NotImplementedError

    def value(self, node: Node, scope: Scope) -> Any:
        ((kind, body),) = node.items()
        try:
            return self._value(kind, body, scope)
        except Unsupported as error:
            error.place = error.place or self.flat.place(body.get("span"))
            raise
        except (LookupError, TypeError, ValueError, AttributeError, NotImplementedError) as error:
            place = self.flat.place(body.get("span")) or scope.place
            raise Unsupported(f"this expression ({kind}: {str(error)[:60]})", place) from None

    def _value(self, kind: str, body: Node, scope: Scope) -> Any:
        match kind:
            case "Literal":
                (value,) = body["value"].values()
                return value if isinstance(value, str) else ca.SX(float(value))
            case "VarRef":
                return self.element(scope.lookup(body["name"]["name"]), body.get("subscripts"), scope)
            case "Index":
                return self.element(self.value(body["base"], scope), body["subscripts"], scope)
            case "FieldAccess":
                base = self.value(body["base"], scope)
                return (
                    v.stacked([x[body["field"]] for x in base]) if isinstance(base, np.ndarray) else base[body["field"]]
                )
            case "Unary":
                signs: dict[str, Any] = {"Minus": operator.neg, "Plus": operator.pos, "Not": negation}
                return elementwise(signs[body["op"].removeprefix("Dot")], self.value(body["rhs"], scope))
            case "Binary" if _is_marked(body):
                return elementwise(lambda x: self._derivative(x, scope), self.value(body["lhs"], scope))
            case "Binary":
                return self._binary(body["op"], self.value(body["lhs"], scope), self.value(body["rhs"], scope), scope)
            case "If":
                branches = [*body["branches"], (None, body["else_branch"])]
                *others, (_, result) = [(c, self.value(node, s)) for c, node, s in self.branches(branches, scope)]
                return reduce(lambda rest, branch: choose(branch[0], branch[1], rest), reversed(others), result)
            case "Array":
                parts = [self.value(element, scope) for element in body["elements"]]
                if body["kind"] == "Array":
                    return v.stacked(parts)
                return np.concatenate([v.promoted(part, 2) for part in parts], axis=int(body["kind"] == "Horizontal"))
            case "Range":
                ends = (self.value(body[key], scope) if body.get(key) else TRUE for key in ("start", "step", "end"))
                return v.span(*ends)
            case "ArrayComprehension" if not body.get("filter"):
                return self._comprehension(body["expr"], body["indices"], scope)
            case "BuiltinCall":
                return self._builtin(body["function"], body["args"], scope)
            case "FunctionCall":
                return self.call(body["name"]["name"], body["args"], scope)[0]
        raise Unsupported(
            {"StringConversion": "String() outside a message"}.get(kind, f"expressions of the kind {kind}")
        )

    def branches(self, branches: list[Any], scope: Scope) -> Iterator[tuple[Any, Any, Scope]]:
        """Yield the condition, content and scope of each branch that can be taken. The last one's condition is true."""
        for node, content in branches:
            condition = TRUE if node is None else self.value(node, scope)
            if not condition.is_zero():
                yield condition, content, scope.given(condition)
                if condition.is_constant():
                    return
                scope = scope.given(negation(condition))

    def _comprehension(self, node: Node, indices: list[Node], scope: Scope) -> Any:
        """The last iterator runs over the first dimension."""
        if not indices:
            return self.value(node, scope)
        scopes = [scope.with_names({indices[-1]["name"]: x}) for x in self.value(indices[-1]["range"], scope)]
        return v.stacked([self._comprehension(node, indices[:-1], inner) for inner in scopes])

    def _compare(self, name: str, a: Any, b: Any, scope: Scope) -> Any:
        compare = (COMPARISONS | {"Eq": operator.eq, "Neq": operator.ne})[name]
        if isinstance(a, str):
            return ca.SX(float(compare(a, b)))
        if scope.literal or name not in COMPARISONS:
            return compare(a, b)
        return self.events.relation(name, a, b, scope.soft)

    def _binary(self, name: str, left: Any, right: Any, scope: Scope) -> Any:
        if name in (*COMPARISONS, "Eq", "Neq"):
            return self._compare(name, left, right, scope)
        if any(isinstance(side, dict) for side in (left, right)) and name != "Sub":
            raise Unsupported("operators on records")
        if name == "Mul" and isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
            return v.product(left, right)
        if name == "Exp" and isinstance(left, np.ndarray):
            return reduce(v.product, [left] * v.whole(right, "a matrix's power"), v.numbers(np.eye(len(left))))
        return elementwise(_OPERATORS[name.removesuffix("Elem")], left, right)

    def _floor(self, x: Any, scope: Scope) -> Any:
        return ca.floor(x) if scope.literal else self.events.floor(x, scope.soft)

    def _builtin(self, name: str, nodes: list[Node], scope: Scope) -> Any:
        if name == "Homotopy":
            actual, simplified = self.value(nodes[0], scope), self.value(nodes[1], replace(scope, literal=True))
            return elementwise(self.model.homotopy, actual, simplified)
        if name in ("NoEvent", "Smooth"):
            return self.value(nodes[name == "Smooth"], replace(scope, soft=scope.soft or name == "NoEvent"))
        if name in ("Pre", "Edge", "Change", "Der") and "VarRef" in nodes[0]:  # not what an algorithm has assigned
            reference = nodes[0]["VarRef"]
            own = self.element(self.outer(reference["name"]["name"]), reference.get("subscripts"), scope)
            if name == "Der":
                return elementwise(lambda x: self._derivative(x, scope), own)
            relate: dict[str, Any] = {
                "Pre": lambda x, pre: pre,
                "Edge": lambda x, pre: both(x, negation(pre)),
                "Change": ca.ne,
            }
            return elementwise(relate[name], self.value(nodes[0], scope), elementwise(self._pre, own))
        arguments, soft = [self.value(node, scope) for node in nodes], replace(scope, soft=True)

        def bent(function: Any, gap: Any, *parts: Any) -> Any:
            if not scope.literal:
                self.events.kink(gap)
            return function(*parts)

        def truncated(x: Any) -> Any:
            return choose(self._compare("Ge", x, FALSE, scope), self._floor(x, scope), -self._floor(-x, scope))

        functions: dict[str, Callable[..., Any]] = {
            **_SMOOTH,
            "Abs": lambda x: bent(ca.fabs, x, x),
            "Min": lambda x, y: bent(ca.fmin, x - y, x, y),
            "Max": lambda x, y: bent(ca.fmax, x - y, x, y),
            "Sign": lambda x: self._compare("Gt", x, FALSE, soft) - self._compare("Lt", x, FALSE, soft),
            "Floor": lambda x: self._floor(x, scope),
            "Integer": lambda x: self._floor(x, scope),
            "Ceil": lambda x: -self._floor(-x, scope),
            "Div": lambda x, y: truncated(x / y),
            "Mod": lambda x, y: x - self._floor(x / y, scope) * y,
            "Rem": lambda x, y: x - truncated(x / y) * y,
            "SemiLinear": lambda x, a, b: (
                x * choose(self._compare("Ge", x, FALSE, soft), a, b) + self.at_rest.term(x, a, b)
            ),
            "Der": lambda x: self._derivative(x, scope),
            "Pre": self._pre,
            "Initial": lambda: self.model.initial.symbol,
            "Sample": lambda start, interval: self.events.sample(start, interval, scope.place),
        }
        if name in ("Min", "Max") and len(arguments) == 1:
            empty = ca.SX(np.finfo(float).max * (1 if name == "Min" else -1))
            return reduce(functions[name], v.scalars(arguments[0]) or [empty])
        if name in functions:
            return elementwise(functions[name], *arguments)
        if name in v.ARRAY_FUNCTIONS:
            return v.ARRAY_FUNCTIONS[name](*arguments)
        raise Unsupported(f"{name[0].lower()}{name[1:]}()")

    def _pre(self, x: Any) -> Any:
        changing = [used for used in self.model.used_in(x) if used.role in (Role.UNKNOWN, Role.INPUT, Role.HELD)]
        return substituted(x, {used.name: self.model.pre(used).symbol for used in changing})

    def _derivative(self, x: Any, scope: Scope) -> Any:
        """An expression gets a variable of its own. Index reduction differentiates its equation if need be."""
        used = [variable for variable in self.model.used_in(x) if variable.varies]
        if all(variable.role == Role.TIME for variable in used):
            return ca.densify(ca.jacobian(x, self.model.time.symbol))
        if any(variable.role == Role.INPUT for variable in used) and x.is_symbolic():
            raise Unsupported("der() of an input")
        if not x.is_symbolic():
            used = [self.model.internal("expression", place=scope.place, preference=-1.5)]
            self.model.equations.append(Equation(used[0].symbol - x, scope.place))
        return self.model.derivative(used[0]).symbol

    def subscripts(self, subscripts: list[Node], shape: tuple[int, ...], scope: Scope) -> list[Any]:
        if len(subscripts) > len(shape):
            raise Wrong("there are more subscripts than dimensions")
        return [
            v.numbers(np.arange(size) + 1)
            if "Colon" in subscript
            else ca.SX(subscript["Index"]["value"])
            if "Index" in subscript
            else self.value(subscript["Expr"]["expr"], scope)
            for subscript, size in zip(subscripts, shape, strict=False)
        ]

    def places(self, index: list[Any], shape: tuple[int, ...], scope: Scope) -> list[tuple[Any, tuple[int, ...]]]:
        """Return each place that scalar subscripts may mean, with the condition that they do."""
        options = []
        for subscript, size in zip(index, shape, strict=False):
            if subscript.is_constant() and 1 <= float(subscript) <= size:
                options.append([(TRUE, v.whole(subscript, "a subscript") - 1)])
                continue
            if subscript.is_constant() and (scope.active.is_constant() or not size):
                raise Wrong(f"the subscript {float(subscript):g} lies outside 1 to {size}")
            self.require(both(subscript >= 1, subscript <= size), "a subscript lies outside its array", scope)
            options.append([(ca.eq(subscript, i + 1), i) for i in range(size)])
        combinations = (zip(*chosen, strict=True) for chosen in itertools.product(*options))
        return [(reduce(both, conditions), place) for conditions, place in combinations]

    def element(self, array: Any, subscripts: list[Node] | None, scope: Scope) -> Any:
        def pick(index: list[Any]) -> Any:
            for i, subscript in enumerate(index):
                if isinstance(subscript, np.ndarray):
                    return v.stacked([pick([*index[:i], x, *index[i + 1 :]]) for x in subscript])
            *others, (_, last) = self.places(index, array.shape, scope)
            return reduce(lambda rest, option: choose(option[0], array[option[1]], rest), others, array[last])

        shape = array.shape if isinstance(array, np.ndarray) else ()
        return pick(self.subscripts(subscripts, shape, scope)) if subscripts else array

    def require(self, condition: Any, text: str, scope: Scope) -> None:
        self.events.require(v.either(negation(scope.active), condition), text, scope.place, scope.in_when)

    def assertion(self, body: Node, scope: Scope) -> None:
        """One that only warns changes no result, and is left out."""
        scope = replace(scope, place=self.flat.place(body.get("span")) or scope.place)
        fatal = TRUE
        if body.get("level"):
            fatal = ca.eq(
                self.value(body["level"], scope), self.flat.data["enum_literal_ordinals"]["AssertionLevel.error"]
            )
        if not fatal.is_zero():
            self.require(self.value(body["condition"], scope), message(body["message"]), scope.given(fatal))
