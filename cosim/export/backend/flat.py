"""Reads the equations, algorithms and `when` clauses of a flat model."""

import itertools
from dataclasses import replace
from typing import Any

import casadi as ca

from cosim.export.backend import values as v
from cosim.export.backend.declarations import Declarations
from cosim.export.backend.expressions import Scope
from cosim.export.backend.model import Equation, FlatModel, Role, Variable
from cosim.export.backend.statements import Frame
from cosim.export.frontend import audit
from cosim.export.frontend.flattening import Flat, Node
from cosim.export.refusals import Unsupported, Wrong


def read(flat: Flat, structural: set[str]) -> FlatModel:
    """`structural` names the parameters whose values are built in. It grows by those that turn out to be needed."""
    data = flat.data
    if not flat.resolved:
        audit.refuse_dropped_modifiers(flat)
    structural |= audit.shaping_parameters(flat)
    if data["is_partial"] or data["class_type"] not in ("Model", "Block", "Class"):
        raise Wrong("only a model or a block that is not partial can be exported", flat.model_place)
    if data["definite_roots"] or data["branches"] or data["potential_roots"]:
        raise Unsupported("overconstrained connectors (Connections.branch)", flat.model_place)
    structural |= {
        ".".join(name) for choice in data.get("parameter_branch_selections", []) for name in choice["references"]
    }
    while True:
        model = FlatModel(flat.name, data["model_description"] or "", audit.experiment(flat.library))
        try:
            _Reader(flat, model, structural).read()
            return model
        except v.NeedsValue as error:
            needed = {name if name in data["variables"] else name.rpartition("[")[0] for name in error.names}
            fixed = (Role.PARAMETER, Role.DERIVED_PARAMETER)
            if needed <= structural or any(model.variables[name].role not in fixed for name in error.names):
                raise
            structural |= needed


class _Reader(Declarations):
    def read(self) -> None:
        self.read_variables()
        data = self.flat.data
        for prefix, equations in (("", self.model.equations), ("initial_", self.model.initial_equations)):
            for node, names in self._equations(prefix):
                scope = self._scope(node, prefix).with_names(names)
                defined = self._defines_discrete(node["residual"])
                equations += [Equation(x, scope.place, defined) for x in self._residuals(node["residual"], scope)]
            for node in data[f"{prefix}algorithms"]:
                equations += self._algorithm(node, self._scope(node, prefix), bool(prefix))
            for node in data[f"{prefix}assert_equations"]:
                self.assertion(node, self._scope(node, prefix))
        for chain in data["when_chains"]:
            self._when([chain["first"], *chain["else_when"]], self.scope(chain.get("span")))
        self.at_rest.weaken_volumes()

    def _scope(self, node: Node, initial: str) -> Scope:
        scope = self.scope(node.get("span"), literal=bool(initial))
        return replace(scope, active=self.model.initial.symbol, in_when=True) if initial else scope

    def _equations(self, prefix: str) -> list[tuple[Node, dict[str, Any]]]:
        """rumoca writes out only the edges of some for-loops. Those come from their template."""
        listed: list[tuple[Node, dict[str, Any]]] = [(node, {}) for node in self.flat.data[f"{prefix}equations"]]
        for family in self.flat.data[f"{prefix}structured_equations"]:
            if not family["interiors_materialized"]:
                binders, at = family["domain"]["binders"], family["first_equation_index"]
                if not family["template"] or len(family["template"]["body"]) != family["equations_per_point"]:
                    raise Unsupported("this for-equation", self.flat.place(family.get("span")))
                ranges = [v.span(*(ca.SX(b[key]) for key in ("lower", "step", "upper"))) for b in binders]
                for point in itertools.product(*ranges):
                    for residual in family["template"]["body"]:
                        names = {binder["display_name"]: x for binder, x in zip(binders, point, strict=True)}
                        listed[at], at = (listed[at][0] | {"residual": residual}, names), at + 1
        return listed

    def _defines_discrete(self, residual: Node) -> bool:
        name = residual.get("Binary", {}).get("lhs", {}).get("VarRef", {}).get("name", {}).get("name")
        return bool(name in self.declared and self.declared[name]["is_discrete_type"])

    def _residuals(self, node: Node, scope: Scope) -> list[Any]:
        sides = node.get("Binary", {})
        if "Tuple" not in sides.get("lhs", {}):
            return v.scalars(self.value(node, scope))
        call = sides["rhs"]["FunctionCall"]
        outputs = self.call(call["name"]["name"], call["args"], scope)
        pairs = zip(sides["lhs"]["Tuple"]["elements"], outputs, strict=False)
        gaps = (v.elementwise(lambda a, b: a - b, self.value(t, scope), x) for t, x in pairs if "Empty" not in t)
        return v.scalars(tuple(gaps))

    def _algorithm(self, node: Node, scope: Scope, initial: bool) -> list[Equation]:
        """What an algorithm assigns starts from its `pre` if it is discrete, and else from its start value."""

        def before(symbol: Any) -> Any:
            (variable,) = self.model.used_in(symbol)
            return self.model.pre(variable).symbol if variable.discrete and not initial else variable.start

        names = [output["name"] for output in node["outputs"]]
        names = [name if name in self.declared else name.rpartition("[")[0] or name for name in names]
        frame = Frame({name: v.elementwise(before, self.outer(name)) for name in names})
        self.run(node["statements"], frame, scope.with_names(frame.values), v.TRUE)
        if frame.values.keys() - set(names):
            raise Unsupported(f"the assignment to {min(frame.values.keys() - set(names))}", scope.place)
        pairs = zip(*(v.scalars(tuple(map(f, frame.values))) for f in (self.outer, frame.values.get)), strict=True)
        return [Equation(x - value, scope.place, self.model.used_in(x)[0].discrete) for x, value in pairs]

    def _when(self, branches: list[Node], scope: Scope) -> None:
        values: dict[Variable, Any] = {}
        acting = list(self.conditions([branch["condition"] for branch in branches], scope))
        for condition, branch in zip(acting, branches, strict=True):
            self._inside(branch["equations"], values, replace(scope, active=condition, literal=True, in_when=True))
        self.model.equations += [Equation(x.symbol - value, scope.place, True) for x, value in values.items()]

    def _inside(self, equations: list[Node], values: dict[Variable, Any], scope: Scope) -> None:
        for kind, body in (next(iter(equation.items())) for equation in equations):
            if kind == "Assign":
                pairs = zip(
                    v.scalars(self.outer(body["target"])), v.scalars(self.value(body["value"], scope)), strict=True
                )
                for symbol, value in pairs:
                    (variable,) = self.model.used_in(symbol)
                    values[variable] = v.choose(
                        scope.active, value, values.get(variable, self.model.pre(variable).symbol)
                    )
            elif kind == "Conditional":
                for _, block, inner in self.branches([*body["branches"], (None, body["else_branch"] or [])], scope):
                    self._inside(block, values, inner)
            elif kind == "Reinit":
                self.reinit(self.outer(body["state"]), self.value(body["value"], scope), scope)
            elif kind == "Assert":
                self.assertion(body, scope)
            elif kind == "Terminate":
                self.events.terminate(scope.active, scope.place)
            else:
                raise Unsupported(f"{kind} inside a when clause", self.flat.place(body.get("span")) or scope.place)
