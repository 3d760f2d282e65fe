"""The command `linearize`, as a function."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from fmpy.fmi1 import FMICallException

from cosim import limits, units
from cosim.api.arguments import File, Overrides
from cosim.errors import InputError, RunError, SettingError, SlaveError
from cosim.fmi.instance import silenced
from cosim.master.planning.plan import Plan
from cosim.results.folder import OutputFolder
from cosim.results.writer import write_json
from cosim.scenario.loading import ScenarioLike, load
from cosim.slaves.map_learner import MapLearner
from cosim.studies.linearize.cut import Cut
from cosim.studies.linearize.model import LinearModel
from cosim.studies.linearize.running import cycle_at, exchange_at
from cosim.studies.linearize.slopes import slopes_at
from cosim.studies.linearize.steady import steady_state
from cosim.studies.linearize.system import System
from cosim.studies.pool import refuse_devices

VERSION = 1
"""Of linear.json."""


def linearize(
    scenario: ScenarioLike,
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    time: str | float | None = None,
    steady: bool = False,
    hold: Mapping[str, Any] | None = None,
    overrides: Overrides = None,
    variant: str | None = None,
    draw: int | None = None,
    out: File | None = None,
    numbered: bool = False,
) -> LinearModel:
    """Return A, B, C and D of an FMU that offers Model Exchange.

    Maps and blocks without a state are part of the model, where they lead to an input of the FMU that is not among
    `inputs`. Every other loop is opened, and every other input keeps its value.

    Args:
        scenario: A path, a shipped scenario's name, or a mapping.
        inputs: Real inputs or tunable parameters of the FMU, such as `plant.valve`, or inputs of the scenario.
        outputs: Real variables of the FMU.
        time: The time of the run that gives the point. By default it is the end, and with `steady` the start.
        steady: Go on from there, with the inputs held, to a steady state.
        hold: Values for a steady state, such as `{"plant.T_out": "45 degC"}`. The `inputs` are found that give them, so
            there has to be one value for each input. To keep an input at a value, name it here.
        overrides: Dotted keys and their values, as for `run`.
        variant: One of the scenario's variants.
        draw: Take the values of this draw from the scenario's `draws`.
        out: A folder for linear.json. Without one, nothing is written.
        numbered: If `out` exists, use OUT-2, OUT-3 and so on.

    Returns:
        The model, with `A`, `B`, `C`, `D`, `states`, `point`, `poles`, `gain` and `to_control()`.

    Raises:
        RunError: If there is no steady state, or the point lies on a kink.

    Example:
        >>> cosim.linearize("loop.yaml", ["plant.valve"], ["plant.T_out"], hold={"plant.T_out": "45 degC"}).poles
    """
    inputs, outputs = ([names] if isinstance(names, str) else list(names) for names in (inputs, outputs))
    hold, steady = dict(hold or {}), steady or bool(hold)
    if not (inputs and outputs):
        raise InputError("a linear model needs an input and an output. Name at least one of each.")
    if hold and len(hold) != len(inputs):
        raise InputError(
            f"`hold` needs as many values as there are inputs, which is {len(inputs)}, but it has {len(hold)}. "
            "Each value lets one input be found. To keep an input at a value, name it in `hold` too."
        )
    document = load(scenario, overrides, variant, draw)
    refuse_devices(document, "linearize")
    plan = Plan(document, interactive=True)
    cycle = cycle_at(plan, time) if time is not None else 0 if steady or plan.length == limits.STEPS else plan.length
    cut = Cut(plan, cycle, inputs, [*outputs, *hold])
    with ExitStack() as stack:
        try:
            system = System(cut, exchange_at(plan, cut.fmu.name, cycle, stack), plan.clock.at(cycle))
            with silenced(), np.errstate(all="ignore"):
                model = _linearised(system, cut, inputs, outputs, hold if steady else None)
        except (SlaveError, FMICallException) as error:
            raise RunError(f"'{cut.fmu.name}' failed at the point: {str(error).rstrip('.')}.") from None
    if out:
        with OutputFolder(Path(out), numbered) as folder:
            facts = {name: x.tolist() if isinstance(x, np.ndarray) else x for name, x in asdict(model).items()}
            del facts["folder"]
            folder.set_aside(["linear.json"])
            write_json(folder.path / "linear.json", {"version": VERSION} | facts)
            model.folder = folder.path
    return model


def _outside(served: MapLearner) -> Iterator[str]:
    for name, (low, high) in zip(served.served_at, served.model.ranges, strict=True):
        if not low <= served[name] <= high:
            yield (
                f"{served.name}.{name} = {served[name]:.6g} is outside the map's range of {low:g} to {high:g}. The map "
                "holds its edge's value there, so its slope is missing from this model."
            )


def _linearised(
    system: System, cut: Cut, inputs: list[str], outputs: list[str], hold: Mapping[str, Any] | None
) -> LinearModel:
    point, notes, n = system.settle(system.connected(system.start)), list[str](), system.states
    if hold is not None:
        targets, usual = {}, system(point)
        for row, (name, value) in enumerate(hold.items(), system.inner + len(outputs)):
            unit = cut.unit(system.rows[row])
            try:
                units.refuse_wrong_scale(value, unit, usual[row])
                targets[row] = units.magnitude(value, unit, cut.fmu.own_units())
            except SettingError as error:
                raise InputError(f"hold {name}: {error}") from None
        point, notes = steady_state(system, point, targets)
    elif math.isfinite(system.fmu.next_event):
        notes = ["The FMU has events by the clock. What it computes in them is held, so a loop through that is open."]
    slopes, more = slopes_at(system, point, len(outputs))
    matrix = system.eliminated(slopes)
    keys = [*system.columns, *cut.outputs, *cut.held]
    # OpenModelica gives a state that is also an output a name of its own.
    inner = [name.replace("._D_outputAlias_", ".") for name in system.columns[: system.inner]]
    names = [*inner, *inputs, *outputs, *(hold or ()), *cut.held]
    values = [*point.tolist(), *system(point)[system.inner :].tolist(), *system.held.values()]
    notes += [note for block in cut.blocks if isinstance(block, MapLearner) for note in _outside(block)]
    given = dict(zip(cut.inputs, inputs, strict=True))
    return LinearModel(
        *(matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:]),
        states=names[:n],
        inputs=inputs,
        outputs=outputs,
        point=dict(zip(names, values, strict=True)),
        units={name: str(cut.unit(key) or "") for name, key in zip(names, keys, strict=True)},
        time=float(system.fmu.time),
        steady=hold is not None,
        closed={port: wire.source for port, wire in cut.wires.items()},
        opened=[given.get(key, key) for key in cut.opened],
        held=cut.held,
        notes=notes + more,
    )
