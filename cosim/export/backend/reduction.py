"""Chooses the states. Equations that tie states are differentiated (Pantelides), and the derivatives that are then too
many become ordinary unknowns (the dummy derivatives of Mattsson and Söderlind)."""

from functools import cache

import casadi as ca
import numpy as np

from cosim.export.backend.events import Events
from cosim.export.backend.matching import Matching
from cosim.export.backend.model import Equation, FlatModel, Role, Variable, substituted
from cosim.export.refusals import Unsupported, Wrong

_LEAST_PIVOT = 1e-3
"""Of its value at the start. Below that the chosen states are about to stop describing the model."""


def _root(variable: Variable) -> Variable:
    return _root(variable.integral) if variable.integral else variable


class _Reduction:
    def __init__(self, model: FlatModel) -> None:
        self._model = model
        self._unknowns = cache(lambda e: [x for x in model.used_in(e.residual) if x.role == Role.UNKNOWN and x.varies])
        self._written = {variable for variable in model.variables.values() if variable.derivative}
        self._before: dict[Equation, Equation] = {}
        """The equation that each one is the derivative of."""

    def _differentiated(self, equation: Equation) -> Equation:
        model, used = self._model, [x for x in self._model.used_in(equation.residual) if x.varies]
        if inputs := [x.name for x in used if x.role == Role.INPUT]:
            raise Unsupported(f"an equation that needs the derivative of the input {inputs[0]}", equation.place)
        rates = [ca.SX(1) if x.role == Role.TIME else model.derivative(x).symbol for x in used]
        change = ca.jtimes(equation.residual, ca.vcat([x.symbol for x in used]), ca.vcat(rates))
        model.equations.append(Equation(ca.densify(change), equation.place))
        self._before[model.equations[-1]] = equation
        return model.equations[-1]

    def _check_balance(self, equations: list[Equation]) -> None:
        """Without this, differentiating a singular model would never end."""
        matching = Matching(lambda equation: map(_root, self._unknowns(equation)))
        for equation in equations:
            if not matching.add(equation):
                names = ", ".join(x.name for x in list(matching.visited)[:4] if not x.hidden) or "its variables"
                raise Wrong(f"this equation is one too many for {names}", equation.place)
        for x in self._model.having(Role.UNKNOWN):
            if x.varies and not x.integral and x not in matching.equation_of:
                raise Wrong(f"no equation determines {x.name}", x.place)

    def differentiate(self) -> None:
        equations = [e for e in self._model.equations if not e.discrete and self._unknowns(e)]
        self._check_balance(equations)
        matching = Matching(lambda equation: [x for x in self._unknowns(equation) if x.derivative is None])
        for equation in equations:
            while not matching.add(equation):
                tied = {x: matching.equation_of.pop(x) for x in matching.visited}
                for x, other in tied.items():
                    matching.equation_of[self._model.derivative(x)] = self._differentiated(other)
                equation = self._differentiated(equation)
                if len(self._before) > 5 * len(equations) + 20:
                    raise Unsupported("equations whose index cannot be reduced", equation.place)

    def _merit(self, derivative: Variable) -> tuple[float, ...]:
        """How much its integral should stay a state."""
        state = derivative.integral
        assert state is not None
        return (state.integral is None, state.preference, state in self._written, state.fixed, state.has_start)

    def _select(self, equations: list[Equation], candidates: list[Variable]) -> list[Variable]:
        """Take the candidates of least merit whose columns are independent at the start values, or near them."""
        model, candidates = self._model, sorted(candidates, key=self._merit)
        matrix = ca.jacobian(ca.vcat([e.residual for e in equations]), ca.vcat([x.symbol for x in candidates]))
        random, start = np.random.default_rng(0), model.defaults()
        for spread in (0, 1e-3, 1):
            moved = {x.name: start[x.name] + spread * random.uniform(0.1, 1) for x in model.used_in(matrix) if x.varies}
            values = np.nan_to_num(ca.evalf(substituted(matrix, start | moved)).full(), posinf=0, neginf=0)
            values /= np.maximum(np.abs(values).max(axis=1, keepdims=True), 1e-300)
            values[np.abs(values) < 1e-14] = 0
            basis, chosen = np.zeros((len(equations), 0)), list[int]()
            for j, column in enumerate(values.T):
                rest = column - basis @ (basis.T @ column)
                if np.linalg.norm(rest := rest - basis @ (basis.T @ rest)) > 1e-10 * np.linalg.norm(column):
                    basis, chosen = np.column_stack([basis, rest / np.linalg.norm(rest)]), [*chosen, j]
            if len(chosen) == len(equations):
                self._guard(matrix, chosen, equations)
                return [candidates[j] for j in chosen]
        raise Unsupported("states that are tied only in some modes, or by singular equations", equations[0].place)

    def _guard(self, matrix: ca.SX, chosen: list[int], equations: list[Equation]) -> None:
        """The choice of states is made once. Stop the run where it turns singular, as for a swinging pendulum."""
        model, events, square = self._model, Events(self._model), matrix[:, chosen]
        count, rows, columns, row_starts, column_starts, *_ = square.sparsity().btf()
        for b in range(count):
            within = rows[row_starts[b] : row_starts[b + 1]]
            block, place = square[within, columns[column_starts[b] : column_starts[b + 1]]], equations[within[0]].place
            if events.varies(block) and matrix[within, :].nnz() > block.nnz() and len(within) <= 6:
                pivot = ca.det(ca.densify(block))
                first = events.defined("pivot", lambda pre, x=pivot: ca.if_else(model.initial.symbol, x, pre), place)
                holds = events.relation("Gt", pivot / first.symbol, ca.SX(_LEAST_PIVOT), False)
                text = (
                    "the states chosen for this constraint no longer describe it; use other coordinates or stateSelect"
                )
                events.require(holds, text, place, False)

    def dummies(self) -> set[Variable]:
        level = [equation for equation in self._before if equation not in set(self._before.values())]
        used = (x for equation in level for x in self._unknowns(equation))
        candidates, found = list(dict.fromkeys(x for x in used if x.integral and not x.derivative)), set()
        while level:
            selected = self._select(level, candidates)
            found.update(selected)
            level = [self._before[equation] for equation in level if self._before[equation] in self._before]
            candidates = [x.integral for x in selected if x.integral and x.integral.integral]
        return found


def choose_states(model: FlatModel) -> None:
    reduction = _Reduction(model)
    reduction.differentiate()
    dummies = reduction.dummies()
    for variable in model.having(Role.UNKNOWN):
        variable.is_state = variable.derivative is not None and variable.derivative not in dummies
    for state in model.states:
        if state.derivative and state.derivative.is_state:  # the runtime keeps states and derivatives apart
            twin = model.internal(state.derivative.name, integral=state)
            model.equations.append(Equation(twin.symbol - state.derivative.symbol, state.place))
            state.derivative = twin
    for variable in model.reinits:
        if not variable.is_state:
            raise Unsupported(f"reinit() of {variable.name}, which is no state", variable.place)
