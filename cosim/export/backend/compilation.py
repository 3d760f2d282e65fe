"""From a flat model to all that the runtime computes: the three systems, the events, and the Jacobian."""

from dataclasses import dataclass
from typing import Any

import casadi as ca

from cosim.export.backend import causalise, flat
from cosim.export.backend.causalise import Block, System
from cosim.export.backend.events import failure_text
from cosim.export.backend.model import FlatModel, Relation, Role, Variable, substituted
from cosim.export.backend.reduction import choose_states
from cosim.export.frontend.flattening import Flat
from cosim.export.refusals import Unsupported

_AGREEMENT = 1e-7


@dataclass
class Compiled:
    """`layout` is the order of the runtime's values: time, the two flags, the states, their derivatives, the rest."""

    model: FlatModel
    parameters: System
    start: System
    dynamics: System
    layout: list[Variable]
    settled: dict[str, Any]
    """What stands for the symbols that were left open until the equations were sorted."""


def _settle_soft_relations(model: FlatModel, dynamics: System) -> dict[str, Any]:
    """Hold a relation without an event, and stop at a kink, only where a step might otherwise jump over it.

    That is where it moves with time or a state, and a derivative depends on it. One inside a loop is left to Newton.
    """
    moving = {model.time.name, *(state.name for state in model.states)}
    rates = set().union(*(dynamics.depends[state.derivative.name] for state in model.states if state.derivative))
    looped = {x.name for block in dynamics.blocks if block.torn for x in (*block.torn, *dict(block.assignments))}
    settled: dict[str, Any] = {}

    def is_kept(relation: Relation) -> bool:
        if relation.held and relation.follows is None:
            return True
        knowns = dynamics.knowns(ca.vcat([relation.live, *relation.indicators])) & moving
        if relation.held is None:
            return knowns == {model.time.name} and model.time.name in rates
        kept = (
            bool(knowns) and relation.held.name in rates and not looped & {x.name for x in model.used_in(relation.live)}
        )
        settled[relation.follows.name()] = 1 if not kept else 0 if knowns == {model.time.name} else model.loose.symbol
        if kept and knowns != {model.time.name}:
            relation.indicators = [ca.if_else(model.loose.symbol, ca.inf * 0, z) for z in relation.indicators]
        if not kept:
            settled[relation.held.name] = 0
        return kept

    model.relations = list(filter(is_kept, model.relations))
    return settled


def _compile(model: FlatModel) -> Compiled:
    causalise.share_guesses(model)
    choose_states(model)
    for variable in list(model.variables.values()):
        for key, limit in variable.limits.items():
            if any(used.role not in (Role.PARAMETER, Role.DERIVED_PARAMETER) for used in model.used_in(limit)):
                raise Unsupported(f"a {key} of {variable.name} that is not known before the start", variable.place)
    parameters = causalise.parameters(model)
    dynamics = causalise.dynamics(model)
    start, spare = causalise.initialisation(model, dynamics)
    for equation in spare:
        text = failure_text("the initial conditions contradict each other", equation.place)
        holds = model.internal("assert", Role.FLAG, start=1.0, description=text)
        size = 1 + sum(ca.fabs(x.symbol) for x in model.used_in(equation.residual))
        start.blocks.append(Block([(holds, ca.fabs(equation.residual) <= _AGREEMENT * size)]))
        model.assertions.append(holds)
    settled = _settle_soft_relations(model, dynamics) | dict.fromkeys(model.simplifications, 0)
    first = [
        model.time,
        model.initial,
        model.loose,
        *model.states,
        *(x.derivative for x in model.states if x.derivative),
    ]
    layout = list(dict.fromkeys([*first, *(x for x in model.variables.values() if x.name not in settled)]))
    return Compiled(model, parameters, start, dynamics, layout, settled)


def compile_model(source: Flat) -> Compiled:
    """Whole numbers and switches can be set in the FMU, unless the equations can be sorted only with their values."""
    structural: set[str] = set()
    model = flat.read(source, structural)
    try:
        return _compile(model)
    except Unsupported as error:
        error.place = error.place or source.model_place
        if all(x.type == "Real" for x in model.having(Role.PARAMETER)):
            raise
    return _compile(flat.read(source, structural | {"*"}))


def expanded(assignments: list[tuple[Variable, Any]], known: dict[str, Any]) -> dict[str, Any]:
    """Return `known` with each assigned variable, written in what the assignments start from."""
    known = dict(known)
    for variable, expression in assignments:
        known[variable.name] = substituted(expression, known)
    return known


def needs(compiled: Compiled) -> list[set[int]]:
    """Return, for each state's derivative, the numbers of the states that it depends on."""
    states = compiled.model.states
    index = {state.name: i for i, state in enumerate(states)}
    knowns = (compiled.dynamics.knowns(state.derivative.symbol) for state in states if state.derivative)
    return [{index[name] for name in names if name in index} for names in knowns]


def jacobian(compiled: Compiled) -> Any:
    """Rows: the derivatives, then the loops' residuals. Columns: the states, time, then the loops' torn unknowns."""
    model, blocks = compiled.model, compiled.dynamics.blocks
    smooth = [(x, value) for block in blocks for x, value in block.assignments if not x.discrete]
    known = expanded(smooth, compiled.settled)
    rows = [
        *(x.derivative.symbol for x in model.states if x.derivative),
        *(r for block in blocks for r in block.residuals),
    ]
    columns = [*model.states, model.time, *(x for block in blocks for x in block.torn)]
    return ca.jacobian(substituted(ca.vcat([ca.SX(0, 1), *rows]), known), ca.vcat([x.symbol for x in columns]))
