"""Sorts equations into an order of computation, and leaves to Newton only the unknowns that cannot be isolated."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import casadi as ca

from cosim.export.backend.events import nonlinear_in
from cosim.export.backend.matching import Matching
from cosim.export.backend.model import Equation, FlatModel, Role, Variable, names_in, substituted
from cosim.export.refusals import Unsupported, Wrong

_PARAMETERS = (Role.PARAMETER, Role.DERIVED_PARAMETER)


@dataclass
class Block:
    """Assignments in order. In a loop they start from guesses for `torn`, which make the `residuals` vanish."""

    assignments: list[tuple[Variable, Any]]
    torn: list[Variable] = field(default_factory=list)
    residuals: list[Any] = field(default_factory=list)


@dataclass
class System:
    """`depends` maps each unknown's name to those of the knowns that it depends on."""

    blocks: list[Block] = field(default_factory=list)
    depends: dict[str, set[str]] = field(default_factory=dict)

    def knowns(self, expression: Any) -> set[str]:
        return set().union(*(self.depends.get(name, {name}) for name in names_in(expression)))


class _Sorter:
    def __init__(self, model: FlatModel) -> None:
        self._model, self._defaults = model, model.defaults()
        self._values = dict(self._defaults)
        """What the blocks so far give at the start, with their loops unsolved."""
        self.used = cache(lambda equation: model.used_in(equation.residual))
        self._bent = cache(lambda equation: nonlinear_in(equation.residual))
        self._isolate, self._safe = cache(self._isolated), cache(self._divides_safely)

    def _isolated(self, equation: Equation, unknown: Variable) -> tuple[Any, Any] | None:
        """Solve an equation that is linear in the unknown. Return the solution, and what it divides by."""
        if unknown.name in self._bent(equation):
            return None
        slope = ca.densify(ca.jacobian(equation.residual, unknown.symbol))
        return None if slope.is_zero() else (-substituted(equation.residual, {unknown.name: 0}) / slope, slope)

    def _divides_safely(self, equation: Equation, unknown: Variable, trusted: frozenset[Variable]) -> bool:
        """A divisor may hold only parameters and what is `trusted`. A switch or a flow from outside may be zero."""
        if (solution := self._isolate(equation, unknown)) is None:
            return False
        changing = {x for x in self._model.used_in(solution[1]) if x.role not in _PARAMETERS}
        return changing <= trusted if changing else abs(float(substituted(solution[1], self._defaults))) > 1e-12

    def _follow(
        self, pending: list[Equation], remaining: set[Variable], trusted: frozenset[Variable]
    ) -> list[tuple[Equation, Variable]]:
        """Return the unknowns that can be had one after the other, each with its equation."""
        found, remaining, progress = [], set(remaining), True
        while progress:
            progress = False
            for equation in pending:
                left = [x for x in self.used(equation) if x in remaining]
                if len(left) == 1 and self._safe(equation, left[0], trusted):
                    found.append((equation, left[0]))
                    remaining.remove(left[0])
                    progress = True
        return found

    def _block(self, pending: list[Equation], unknowns: list[Variable], calm: set[Variable]) -> Block:
        """Divide by the loop's unknowns, and by what is `calm`, only if that helps and works at the start."""
        if len(pending) == 1 and (solution := self._isolate(pending[0], unknowns[0])):
            return Block([(unknowns[0], solution[0])])
        careful = self._tear(list(pending), unknowns, frozenset())
        if len(careful.torn) == 1:
            return careful
        bold, values = self._tear(list(pending), unknowns, frozenset({*unknowns, *calm})), dict(self._values)
        for variable, expression in bold.assignments:
            values[variable.name] = float(substituted(expression, values))
        defined = all(abs(values[variable.name]) < 1e100 for variable, _ in bold.assignments)
        return bold if defined and len(bold.torn) < len(careful.torn) else careful

    def _tear(self, pending: list[Equation], unknowns: list[Variable], trusted: frozenset[Variable]) -> Block:
        block, remaining = Block([]), dict.fromkeys(unknowns)
        while remaining:
            # A start value marks an unknown that the model's author expects to be iterated on.
            options = sorted(remaining, key=lambda x: -sum(x in self.used(equation) for equation in pending))[:40]
            merits = {
                x: (
                    not x.discrete,
                    x.has_start and not ca.SX(x.start).is_zero(),
                    len(self._follow(pending, set(remaining) - {x}, trusted)),
                )
                for x in options
            }
            block.torn.append(max(merits, key=merits.__getitem__))
            del remaining[block.torn[-1]]
            for equation, unknown in self._follow(pending, set(remaining), trusted):
                block.assignments.append((unknown, self._isolate(equation, unknown)[0]))  # type: ignore[index]
                pending.remove(equation)
                del remaining[unknown]
        if stepwise := [x for x in block.torn if x.type != "Real"]:
            raise Unsupported(f"a loop of equations through {stepwise[0].name}; use pre()", pending[0].place)
        block.residuals = [equation.residual for equation in pending]
        return block

    def solve(self, equations: Sequence[Equation], unknowns: Sequence[Variable]) -> System:
        """Bring the equations into block triangular form, and solve block after block."""
        system, column = System(), {variable: j for j, variable in enumerate(unknowns)}
        matching = Matching(lambda equation: [x for x in self.used(equation) if x in column])
        for equation in equations:
            if not matching.add(equation):
                raise Wrong("this equation is one too many", equation.place)
        for unknown in (x for x in unknowns if x not in matching.equation_of):
            raise Wrong(f"no equation determines {unknown.name}", unknown.place)
        if not unknowns:
            return system
        pairs = [(i, column[x]) for i, equation in enumerate(equations) for x in self.used(equation) if x in column]
        pattern = ca.Sparsity.triplet(len(equations), len(unknowns), [i for i, _ in pairs], [j for _, j in pairs])
        count, rows, columns, row_starts, column_starts, *_ = pattern.btf()
        calm = {x for x in self._model.states if x.has_start}  # and what follows from these alone
        for b in range(count):
            block = [equations[i] for i in rows[row_starts[b] : row_starts[b + 1]]]
            members = [unknowns[j] for j in columns[column_starts[b] : column_starts[b + 1]]]
            used = {x.name for equation in block for x in self.used(equation)} - {x.name for x in members}
            knowns = set().union(*(system.depends.get(name, {name}) for name in used))
            system.depends |= {member.name: knowns for member in members}
            system.blocks.append(self._block(block, members, calm))
            for variable, expression in system.blocks[-1].assignments:
                self._values[variable.name] = float(substituted(expression, self._values))
                if all(x in calm or x.role in _PARAMETERS for x in self._model.used_in(expression)):
                    calm.add(variable)
        return system


def share_guesses(model: FlatModel) -> None:
    """Of two variables that are equal, or opposite, one without a start value takes the other's."""
    pairs: list[tuple[Any, ...]] = []
    for equation in model.equations:
        used = model.used_in(equation.residual)
        if (
            len(used) == 2
            and all(x.role == Role.UNKNOWN and x.varies for x in used)
            and not nonlinear_in(equation.residual)
        ):
            a, b, rest = (
                float(substituted(equation.residual, {x.name: float(x is one) for x in used})) for one in (*used, None)
            )
            pairs += [(*order, -a / b) for order in (used, used[::-1]) if a and abs(a) == abs(b) and rest == 0]
    while open_pairs := [
        (giver, taker, sign) for giver, taker, sign in pairs if giver.has_start and not (taker.has_start or taker.fixed)
    ]:
        giver, taker, sign = open_pairs[0]
        taker.start, taker.has_start = sign * ca.SX(giver.start), True


def parameters(model: FlatModel) -> System:
    """A parameter that depends on one with fixed=false is left to the initial equations too."""
    while late := [
        x
        for x in model.having(Role.DERIVED_PARAMETER)
        if any(u.role == Role.FREE_PARAMETER for u in model.used_in(x.start))
    ]:
        for variable in late:
            model.initial_equations.append(Equation(variable.symbol - variable.start, variable.place))
            variable.role, variable.start, variable.fixed = Role.FREE_PARAMETER, 0.0, False
    derived = model.having(Role.DERIVED_PARAMETER)
    return _Sorter(model).solve([Equation(x.symbol - x.start, x.place) for x in derived], derived)


def _at(model: FlatModel, initial: bool) -> list[Equation]:
    known = {model.initial.name: float(initial)} | ({} if initial else dict.fromkeys(model.simplifications, 0))
    return [Equation(substituted(e.residual, known), e.place) for e in model.equations]


def dynamics(model: FlatModel) -> System:
    """Return the system that gives everything else from time, inputs, states and what events have left."""
    return _Sorter(model).solve(_at(model, False), [x for x in model.having(Role.UNKNOWN) if not x.is_state])


def _fallbacks(model: FlatModel, dynamics: System) -> list[Equation]:
    """Return, in order of preference, what decides the start where nothing else does."""
    stepwise = [
        Equation(x.pre.symbol - (x.symbol if x.role != Role.UNKNOWN or x.varies else x.start))
        for x in model.variables.values()
        if x.pre
    ]
    flowing = [x for x in model.having(Role.UNKNOWN) if x.varies and not x.exact]
    hidden = any(x.hidden or not x.is_state for x in flowing if x.derivative)
    states = {x.name for x in model.states}
    # As in OpenModelica, a start value also counts on a variable that follows from one state alone.
    flowing = [
        x for x in flowing if x.derivative or (x.has_start and (hidden or len(dynamics.knowns(x.symbol) & states) == 1))
    ]
    flowing.sort(key=lambda x: (not x.has_start, not x.derivative, not x.is_state, x.hidden))
    return [*stepwise, *(Equation(x.symbol - x.start, x.place) for x in flowing)]


def initialisation(model: FlatModel, dynamics: System) -> tuple[System, list[Equation]]:
    """Return the system for the start, and the initial conditions beyond it, which have to hold by themselves."""
    unknowns = [x for x in model.having(Role.UNKNOWN, Role.FREE_PARAMETER, Role.PRE) if not x.exact]
    fixed = [(model.pre(x) if x.discrete else x, x) for x in unknowns if x.fixed and x.role == Role.UNKNOWN]
    unknowns = list(dict.fromkeys([*unknowns, *(target for target, _ in fixed)]))
    wanted = [Equation(substituted(e.residual, {model.initial.name: 1}), e.place) for e in model.initial_equations]
    wanted += [Equation(target.symbol - x.start, x.place) for target, x in fixed]
    sorter, members, equations = _Sorter(model), set(unknowns), _at(model, True)
    matching = Matching(lambda equation: [x for x in sorter.used(equation) if x in members])
    spare = [equation for equation in (*equations, *wanted) if not matching.add(equation)]
    equations = [e for e in (*equations, *wanted) if e not in spare]
    equations += filter(matching.add, _fallbacks(model, dynamics))
    if model.simplifications:  # only now, so that they have no say in which conditions count
        equations = [Equation(substituted(e.residual, model.simplifications), e.place) for e in equations]
    return sorter.solve(equations, unknowns), spare
