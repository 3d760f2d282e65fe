"""Turns the expressions and functions of a flattened model into CasADi expressions.

A value is a Python number, a scalar `casadi.SX`, or a NumPy object array of those. Functions are inlined, and their
loops unrolled.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from cosim.errors import InputError

Node = dict[str, Any]
Scope = Callable[[str], Any]

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mul": operator.mul,
    "Div": operator.truediv,
    "Exp": operator.pow,
    "Lt": operator.lt,
    "Le": operator.le,
    "Gt": operator.gt,
    "Ge": operator.ge,
    "Eq": operator.eq,
    "Neq": operator.ne,
    "And": ca.logic_and,
    "Or": ca.logic_or,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    name.capitalize(): getattr(ca, name)
    for name in "sqrt sin cos tan asin acos atan atan2 sinh cosh tanh exp log log10 sign floor ceil".split()  # noqa: SIM905
} | {"Abs": ca.fabs, "Min": ca.fmin, "Max": ca.fmax, "Mod": lambda x, y: x - ca.floor(x / y) * y}
_REDUCTIONS = {"Sum": operator.add, "Product": operator.mul, "Min": ca.fmin, "Max": ca.fmax}
_DEEPEST_CALL = 50


class Unsupported(InputError):
    def __init__(self, construct: str) -> None:
        super().__init__(
            f"the built-in exporter does not support {construct}. Install OpenModelica and use --backend openmodelica."
        )


def boxed(value: Any, shape: tuple[int, ...] = ()) -> Any:
    """Return a value as an object array, repeating a scalar to fill `shape`."""
    if isinstance(value, np.ndarray):
        return value
    array = np.empty(shape, object)
    for index in np.ndindex(shape):
        array[index] = value
    return array


def elementwise(function: Callable[..., Any], *values: Any) -> Any:
    if not any(isinstance(value, np.ndarray) for value in values):
        return function(*values)
    arrays = np.broadcast_arrays(*map(boxed, values))
    out = np.empty(arrays[0].shape, object)
    for index in np.ndindex(out.shape):
        out[index] = function(*(array[index] for array in arrays))
    return out


def constant(value: Any, what: str) -> float:
    if isinstance(value, ca.SX) and not value.is_constant():
        raise Unsupported(f"{what} that is not constant")
    return float(value)


def _choose(condition: Any, if_true: Any, if_false: Any) -> Any:
    if isinstance(condition, ca.SX):
        return elementwise(lambda a, b: ca.if_else(condition, a, b), if_true, if_false)
    return if_true if condition else if_false


def _product(a: Any, b: Any) -> Any:
    """Return the matrix product of two arrays."""
    if a.ndim > 1:
        return np.stack([boxed(_product(row, b)) for row in a])
    if b.ndim > 1:
        return np.stack([boxed(_product(a, column)) for column in b.T])
    return reduce(operator.add, (x * y for x, y in zip(a, b, strict=True)))


class Translator:
    def __init__(self, functions: dict[str, Node], derivative: Callable[[Any], Any]) -> None:
        self._functions, self._derivative, self._depth = functions, derivative, 0

    def value(self, node: Node, scope: Scope) -> Any:
        ((kind, body),) = node.items()
        match kind:
            case "Literal":
                return next(iter(body["value"].values()))
            case "VarRef":
                return self._element(scope(body["name"]["name"]), body.get("subscripts"), scope)
            case "Index":
                return self._element(self.value(body["base"], scope), body["subscripts"], scope)
            case "Unary":
                function = {"Minus": operator.neg, "DotMinus": operator.neg, "Not": ca.logic_not}.get(body["op"])
                return elementwise(function or (lambda x: x), self.value(body["rhs"], scope))
            case "Binary":
                return self._binary(body["op"], self.value(body["lhs"], scope), self.value(body["rhs"], scope))
            case "If":
                result = self.value(body["else_branch"], scope)
                for condition, branch in reversed(body["branches"]):
                    result = _choose(self.value(condition, scope), self.value(branch, scope), result)
                return result
            case "Array":
                parts = [boxed(self.value(element, scope)) for element in body["elements"]]
                if body["kind"] == "Array":
                    return np.stack(parts)
                matrices = [part.reshape(part.shape + (1,) * (2 - part.ndim)) for part in parts]
                return np.concatenate(matrices, axis=int(body["kind"] == "Horizontal"))
            case "Range":
                start, stop = (int(constant(self.value(body[end], scope), "a range")) for end in ("start", "end"))
                step = int(constant(self.value(body["step"], scope), "a range")) if body.get("step") else 1
                return np.array(range(start, stop + (1 if step > 0 else -1), step), object)
            case "BuiltinCall":
                return self._builtin(body["function"], [self.value(arg, scope) for arg in body["args"]])
            case "FunctionCall":
                return self._call(body["name"]["name"], [self.value(arg, scope) for arg in body["args"]])
            case "Tuple":
                raise Unsupported("equations that take several outputs of a function")
        raise Unsupported(f"expressions of the kind {kind}")

    def _binary(self, name: str, left: Any, right: Any) -> Any:
        if name == "Mul" and isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
            return _product(left, right)
        if name.removesuffix("Elem") not in _OPERATORS or (name == "Exp" and isinstance(left, np.ndarray)):
            raise Unsupported(f"the operator {name} on these operands")
        return elementwise(_OPERATORS[name.removesuffix("Elem")], left, right)

    def _builtin(self, name: str, args: list[Any]) -> Any:
        if name in ("NoEvent", "Homotopy"):
            return args[0]
        if name == "Smooth":
            return args[1]
        if name == "Der":
            return elementwise(self._derivative, args[0])
        if name == "Size" and len(args) == 2:
            return args[0].shape[args[1] - 1]
        if name in ("Zeros", "Ones", "Fill"):
            filling = args.pop(0) if name == "Fill" else int(name == "Ones")
            return boxed(filling, tuple(int(constant(n, "an array size")) for n in args))
        if name in _REDUCTIONS and len(args) == 1:
            return reduce(_REDUCTIONS[name], boxed(args[0]).flat)
        if name in _FUNCTIONS:
            return elementwise(_FUNCTIONS[name], *args)
        raise Unsupported(f"{name[0].lower()}{name[1:]}()")

    def _index(self, subscripts: list[Node], scope: Scope) -> tuple[Any, ...]:
        def one(subscript: Node) -> Any:
            if "Colon" in subscript:
                return slice(None)
            value = (
                subscript["Index"]["value"] if "Index" in subscript else self.value(subscript["Expr"]["expr"], scope)
            )
            return value.astype(int) - 1 if isinstance(value, np.ndarray) else int(constant(value, "an index")) - 1

        index = tuple(map(one, subscripts))
        if sum(isinstance(part, np.ndarray) for part in index) > 1:
            raise Unsupported("ranges in more than one subscript")
        return index

    def _element(self, value: Any, subscripts: list[Node] | None, scope: Scope) -> Any:
        return value[self._index(subscripts, scope)] if subscripts else value

    def _call(self, name: str, args: list[Any]) -> Any:
        function = self._functions.get(name)
        if function is None or function.get("external"):
            raise Unsupported(f"the external function or record constructor {name}")
        if self._depth == _DEEPEST_CALL:
            raise Unsupported(f"the recursive function {name}")
        self._depth += 1
        local = {declared["name"]: arg for declared, arg in zip(function["inputs"], args, strict=False)}
        for declared in [*function["inputs"][len(args) :], *function["outputs"], *function["locals"]]:
            shape = tuple(i + 1 for i in self._index(declared.get("shape_expr") or [], local.__getitem__))
            start = self.value(declared["default"], local.__getitem__) if declared.get("default") else 0.0
            local[declared["name"]] = boxed(start, shape) if shape else start
        self._run(function["body"], local)
        self._depth -= 1
        return local[function["outputs"][0]["name"]]

    def _run(self, statements: list[Node], local: dict[str, Any]) -> None:
        scope = local.__getitem__
        for statement in statements:
            ((kind, body),) = statement.items()
            if kind == "Assignment" and len(body["comp"]["parts"]) == 1:
                target, value = body["comp"]["parts"][0], self.value(body["value"], scope)
                if target.get("subs"):
                    whole = local[target["ident"]].copy()
                    whole[self._index(target["subs"], scope)] = value
                    value = whole
                local[target["ident"]] = value
            elif kind == "For" and len(body["indices"]) == 1:
                index = body["indices"][0]
                for value in self.value(index["range"], scope):
                    local[index["ident"]] = value
                    self._run(body["equations"], local)
                local.pop(index["ident"], None)
            elif kind == "If":
                merged = dict(local)
                self._run(body.get("else_block") or [], merged)
                for block in reversed(body["cond_blocks"]):
                    branch, condition = dict(local), self.value(block["cond"], scope)
                    self._run(block["stmts"], branch)
                    merged = {
                        name: branch[name] if branch[name] is other else _choose(condition, branch[name], other)
                        for name, other in merged.items()
                    }
                local.update(merged)
            else:
                raise Unsupported(f"the statement '{kind.lower()}' in a function")
