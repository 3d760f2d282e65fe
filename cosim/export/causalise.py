"""Sorts equations into an order of computation, and leaves to Newton only the unknowns that cannot be isolated."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from cosim.export.expressions import Unsupported
from cosim.export.flat import FlatModel, Role, Variable


@dataclass
class Stage:
    """Values for `targets`; or, in a loop, Newton's step for them, to be subtracted until it vanishes."""

    targets: list[Variable]
    expressions: list[Any]
    loop: bool = False


@dataclass
class System:
    """Stages to run in order. `depends` maps each unknown's name to those of the knowns that it depends on."""

    stages: list[Stage] = field(default_factory=list)
    depends: dict[str, set[str]] = field(default_factory=dict)


def _names(expression: Any) -> set[str]:
    return {symbol.name() for symbol in ca.symvar(expression)}


def _incidence(equations: Sequence[Any], unknowns: Sequence[Variable]) -> Any:
    column = {variable.name: j for j, variable in enumerate(unknowns)}
    pairs = [(i, column[name]) for i, equation in enumerate(equations) for name in _names(equation) if name in column]
    return ca.Sparsity.triplet(len(equations), len(unknowns), [i for i, _ in pairs], [j for _, j in pairs])


def _isolate(equation: Any, symbol: Any) -> tuple[Any, bool] | None:
    """Solve an equation that is linear in `symbol`. Also tell whether its coefficient is a constant."""
    coefficient = ca.jacobian(equation, symbol)
    if coefficient.is_zero() or ca.depends_on(coefficient, symbol):
        return None
    solution = -ca.substitute(equation, symbol, 0) / coefficient
    # sign(), floor() and conditions have no derivative, so they pass for linear until the solution is tried.
    others = [other for other in ca.symvar(equation) if other.name() != symbol.name()]
    trial = ca.Function("trial", [ca.vcat(others)], [ca.substitute(equation, symbol, solution), solution * coefficient])
    residual, size = trial(np.random.default_rng(0).uniform(0.5, 1.5, len(others)))
    return None if abs(float(residual)) > 1e-6 * (1 + abs(float(size))) else (solution, coefficient.is_constant())


def _tear(
    equations: list[Any], unknowns: list[Variable]
) -> tuple[list[tuple[Variable, Any]], list[Variable], list[Any]]:
    """Split a block into assignments, the unknowns to iterate on, and the residuals that decide those."""
    assignments, torn = [], []
    pending, remaining = dict(enumerate(equations)), {variable.name: variable for variable in unknowns}
    while remaining:
        options = []
        for i, equation in pending.items():
            names = _names(equation) & remaining.keys()
            if len(names) == 1 and (found := _isolate(equation, remaining[name := names.pop()].symbol)):
                options.append((not found[1], i, name, found[0]))
        if options:
            _, i, name, solution = min(options, key=lambda option: option[:2])
            assignments.append((remaining.pop(name), solution))
            del pending[i]
        else:  # a start value marks the unknown that the model's author expects to be iterated on
            merit = {
                name: (not ca.SX(variable.start).is_zero(), sum(name in _names(eq) for eq in pending.values()))
                for name, variable in remaining.items()
            }
            torn.append(remaining.pop(max(merit, key=merit.__getitem__)))
    return assignments, torn, list(pending.values())


def solve(equations: Sequence[Any], unknowns: Sequence[Variable]) -> System:
    """Bring the equations into block triangular form, and solve block after block."""
    system = System()
    if not unknowns:
        return system
    incidence = _incidence(equations, unknowns)
    if not len(equations) == len(unknowns) == ca.sprank(incidence):
        raise Unsupported("equations that need index reduction, or that leave a variable undetermined")
    count, rows, columns, row_starts, column_starts, *_ = incidence.btf()
    solved = Stage([], [])

    def expanded(expression: Any) -> Any:
        return ca.substitute([expression], [variable.symbol for variable in solved.targets], solved.expressions)[0]

    for b in range(count):
        block = [equations[i] for i in rows[row_starts[b] : row_starts[b + 1]]]
        members = [unknowns[j] for j in columns[column_starts[b] : column_starts[b + 1]]]
        used = _names(ca.vcat(block)) - {member.name for member in members}
        knowns = set().union(*(system.depends.get(name, {name}) for name in used))
        system.depends |= {member.name: knowns for member in members}
        assignments, torn, residuals = _tear(block, members)
        for variable, solution in assignments:
            solved.expressions.append(expanded(solution))
            solved.targets.append(variable)
        if torn:
            residual = expanded(ca.vcat(residuals))
            step = ca.solve(ca.jacobian(residual, ca.vcat([variable.symbol for variable in torn])), residual)
            system.stages.append(Stage(torn, ca.vertsplit(step), loop=True))
    if solved.targets:
        system.stages.append(solved)
    return system


def parameters(model: FlatModel) -> System:
    derived = model.having(Role.DERIVED_PARAMETER)
    return solve([variable.symbol - variable.start for variable in derived], derived)


def dynamics(model: FlatModel) -> System:
    """Return the system that gives everything else from time, inputs and states."""
    unknowns = [v for v in model.having(Role.UNKNOWN, Role.DERIVATIVE, Role.ASSERTION) if not v.derivative]
    return solve(model.equations, unknowns)


def initialisation(model: FlatModel) -> System:
    """Return the system for the start. A state that nothing else determines takes its start value."""
    unknowns = [v for v in model.having(Role.UNKNOWN, Role.DERIVATIVE, Role.ASSERTION) if not v.exact]
    equations = [*model.equations, *model.initial_equations, *(v.symbol - v.start for v in unknowns if v.fixed)]
    for state in model.states:
        extended = [*equations, state.symbol - state.start]
        if not state.exact and ca.sprank(_incidence(extended, unknowns)) == len(extended):
            equations = extended
    system = solve(equations, unknowns)
    if unknowns:
        system.stages.insert(0, Stage(unknowns, [variable.start for variable in unknowns]))
    return system
