"""Runs functions and algorithm sections on symbols. Every branch runs, and an assignment counts where it is reached."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from cosim.export.backend import values as v
from cosim.export.backend.expressions import Expressions, Scope
from cosim.export.backend.values import FALSE, TRUE, both, choose, either, negation
from cosim.export.frontend.flattening import Node
from cosim.export.refusals import Unsupported, Wrong

_DEEPEST_CALL, _MOST_ROUNDS = 30, 10_000


@dataclass
class Frame:
    """The variables that statements have assigned, and under which conditions they have left a loop or the function."""

    values: dict[str, Any] = field(default_factory=dict)
    broken: Any = FALSE
    returned: Any = FALSE


def name_of(reference: Node) -> str:
    *outer, last = reference["parts"]
    indexed = (
        p["ident"] + (f"[{','.join(str(s['Index']['value']) for s in p['subs'])}]" if p.get("subs") else "")
        for p in outer
    )
    return ".".join([*indexed, last["ident"]])


class Statements(Expressions):
    def _blank(self, declared: Node, scope: Scope) -> Any:
        record = self.flat.data["record_types"].get(str(declared.get("type_def_id")))
        value: Any = "" if declared.get("type_name") == "String" else ca.SX(np.nan)
        if record:
            value = {
                f["name"]: v.boxed(ca.SX(np.nan), tuple(f["dims"])) if f["dims"] else ca.SX(np.nan)
                for f in record["fields"]
            }
        sizes = self.subscripts(declared.get("shape_expr") or [], (0,) * 9, scope)
        shape = tuple(0 if isinstance(size, np.ndarray) else v.whole(size) for size in sizes)
        shape = shape or tuple(max(n, 0) for n in declared["effective_type"]["dimensions"])
        return v.boxed(value, shape) if shape else value

    def call(self, name: str, arguments: list[Node], scope: Scope) -> list[Any]:
        function = self.flat.data["functions"].get(name)
        if function is None:
            raise Unsupported(f"{name}()")
        given, names = {}, [declared["name"] for declared in function["inputs"]]
        for position, node in zip(names, arguments, strict=False):
            label = node.get("FunctionCall", {}).get("name", {}).get("name", "")
            if label.startswith("__rumoca_named_arg__."):
                position, node = label.partition(".")[2], node["FunctionCall"]["args"][0]
            given[position] = self.value(node, scope)
        if len(arguments) > len(names):
            raise Wrong(f"{name}() gets too many arguments")
        return self._apply(function, given, scope)

    def _apply(self, function: Node, given: dict[str, Any], scope: Scope) -> list[Any]:
        name, inputs = function["name"], {declared["name"]: declared for declared in function["inputs"]}
        ranks = {key: len(d.get("shape_expr") or d["effective_type"]["dimensions"]) for key, d in inputs.items()}
        if many := [key for key, x in given.items() if isinstance(x, np.ndarray) and x.ndim > ranks[key]]:
            rows = zip(*(given[key] for key in many), strict=True)
            return [
                v.stacked([self._apply(function, given | dict(zip(many, row, strict=True)), scope)[0] for row in rows])
            ]
        if external := function.get("external"):
            if external["language"] != "builtin":
                raise Unsupported(f"the external function {name}")
            nodes = [{"VarRef": {"name": {"name": key}}} for key in inputs]
            inner = replace(scope, lookup=given.__getitem__)
            return [
                self._builtin((external.get("function_name") or name.rpartition(".")[2]).capitalize(), nodes, inner)
            ]
        if scope.depth == _DEEPEST_CALL:
            raise Unsupported(f"the recursive function {name}")
        frame = Frame(dict(given))
        declarations = inputs | {d["name"]: d for d in (*function["outputs"], *function["locals"])}

        def lookup(key: str) -> Any:
            head, _, rest = key.partition(".")
            if head not in declarations:
                return frame.values[key] if key in frame.values else self.outer(key)
            if head not in frame.values:
                declared = declarations[head]
                if head in inputs and not declared.get("default"):
                    raise Wrong(f"{name}() gets no value for {head}")
                frame.values[head] = (
                    self.value(declared["default"], inner) if declared.get("default") else self._blank(declared, inner)
                )
            return reduce(lambda record, part: record[part], rest.split(".") if rest else (), frame.values[head])

        inner = replace(scope, lookup=lookup, soft=True, depth=scope.depth + 1)
        if function.get("is_constructor"):
            return [{key: lookup(key) for key in inputs}]
        for key in declarations:
            lookup(key)
        self.run(function["body"], frame, inner, TRUE)
        return [frame.values[declared["name"]] for declared in function["outputs"]]

    def _replaced(self, old: Any, index: list[Any], value: Any, taken: Any, scope: Scope) -> Any:
        if not index:
            return value if taken.is_constant() or not v.scalars(old) else choose(taken, value, old)
        for i, subscript in enumerate(index):
            if isinstance(subscript, np.ndarray):
                for x, part in zip(subscript, value, strict=True):
                    old = self._replaced(old, [*index[:i], x, *index[i + 1 :]], part, taken, scope)
                return old
        new = old.copy()
        for condition, place in self.places(index, old.shape, scope):
            new[place] = choose(both(taken, condition), value, old[place])
        return new

    def _assign(self, reference: Node, value: Any, frame: Frame, scope: Scope, taken: Any) -> None:
        name, subscripts = name_of(reference), reference["parts"][-1].get("subs") or []
        old = scope.lookup(name)
        index = self.subscripts(subscripts, old.shape if isinstance(old, np.ndarray) else (), scope)
        new, (head, *fields) = self._replaced(old, index, value, taken, scope), name.split(".")
        while fields and scope.depth:
            last = fields.pop()
            new = scope.lookup(name := ".".join([head, *fields])) | {last: new}
        frame.values[name] = new

    def conditions(self, nodes: list[Node], scope: Scope) -> Iterator[Any]:
        """Yield, for each branch of a `when`, the condition under which it acts."""
        earlier = FALSE
        for node in nodes:
            rises = reduce(
                either, (self.events.rises(c, scope.place) for c in v.scalars(self.value(node, scope))), FALSE
            )
            yield both(rises, negation(earlier))
            earlier = either(earlier, rises)

    def reinit(self, state: Any, value: Any, scope: Scope) -> None:
        for symbol, new in zip(v.scalars(state), v.scalars(value), strict=True):
            (variable,) = self.model.used_in(symbol)
            variable.preference = 4
            self.model.reinits[variable] = choose(scope.active, new, self.model.reinits.get(variable, symbol))

    def run(self, statements: list[Node], frame: Frame, scope: Scope, reached: Any) -> None:
        """`scope.active` is the condition of the call itself, and `reached` that of these statements within it."""
        for statement in statements:
            taken = both(reached, negation(either(frame.broken, frame.returned)))
            if taken.is_zero():
                return
            ((kind, body),) = statement.items()
            place = self.flat.place(body.get("span")) or scope.place
            try:
                self._statement(kind, body, frame, replace(scope, place=place), taken)
            except Unsupported as error:
                error.place = error.place or place
                raise

    def _statement(self, kind: str, body: Node, frame: Frame, outer: Scope, taken: Any) -> None:
        scope = outer.given(taken)
        match kind:
            case "Assignment":
                self._assign(body["comp"], self.value(body["value"], scope), frame, scope, taken)
            case "If":
                blocks = [*((b["cond"], b["stmts"]) for b in body["cond_blocks"]), (None, body.get("else_block") or [])]
                for condition, block, _ in list(self.branches(blocks, scope)):
                    self.run(block, frame, outer, both(taken, condition))
                    taken = both(taken, negation(condition))
            case "For" | "While":
                broken, frame.broken = frame.broken, FALSE
                self._loop(body, frame, outer, taken)
                frame.broken = broken
            case "When":
                inside = replace(outer, in_when=True, literal=True)
                acting = list(self.conditions([block["cond"] for block in body["blocks"]], scope))
                for condition, block in zip(acting, body["blocks"], strict=True):
                    self.run(block["stmts"], frame, inside, both(taken, condition))
            case "FunctionCall" if (name := body["comp"]["name"]).endswith(("assert", "terminate", "reinit", ".print")):
                if name == "assert":
                    self.assertion(dict(zip(("condition", "message", "level"), body["args"], strict=False)), scope)
                elif name == "terminate":
                    self.events.terminate(scope.active, scope.place)
                elif name == "reinit":
                    self.reinit(*(self.value(node, scope) for node in body["args"]), scope)  # type: ignore[call-arg]
            case "FunctionCall":
                results = self.call(body["comp"]["name"], body["args"], scope)
                for target, result in zip(body.get("outputs") or [], results, strict=False):
                    if target:
                        self._assign(target, result, frame, scope, taken)
            case "Assert":
                self.assertion(body, scope)
            case "Break":
                frame.broken = either(frame.broken, taken)
            case "Return":
                frame.returned = either(frame.returned, taken)
            case _ if kind != "Empty":
                raise Unsupported(f"the statement '{kind.lower()}'")

    def _loop(self, body: Node, frame: Frame, scope: Scope, taken: Any) -> None:
        if "block" in body:
            for _ in range(_MOST_ROUNDS):
                left = either(frame.broken, frame.returned).is_one()
                if left or not v.constant(self.value(body["block"]["cond"], scope), "the condition of a while loop"):
                    return
                self.run(body["block"]["stmts"], frame, scope, taken)
            raise Unsupported(f"a while loop of more than {_MOST_ROUNDS:,} rounds")

        def rounds(indices: list[Node], inner: Scope) -> Iterator[Scope]:
            for x in self.value(indices[0]["range"], inner):
                named = inner.with_names({indices[0]["ident"]: x})
                yield from rounds(indices[1:], named) if indices[1:] else [named]

        for inner in rounds(body["indices"], scope):
            self.run(body["equations"], frame, inner, taken)
