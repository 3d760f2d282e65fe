"""Writes the scenario of a learning loop, rehearses it, and tells what was found."""

import math
import os
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cosim import shipped
from cosim.api.arguments import File
from cosim.errors import InputError, RunError
from cosim.master.supervising.supervisor import Supervisor
from cosim.results.written import Written
from cosim.scenario.derived import refuse_to_replace
from cosim.scenario.loading import load
from cosim.scenario.reader import parse
from cosim.scenario.writer import path_from, templates
from cosim.studies.loop.design import KICK, SENSITIVITY, designed
from cosim.studies.loop.laps import LAPS, Laps
from cosim.studies.loop.ports import Ports
from cosim.studies.loop.runs import Runs
from cosim.studies.loop.survey import Survey, rounded
from rgpm.support.files import write_text

_TEMPLATE = templates(__name__).get_template("loop.yaml.j2")
_STRETCHES = (1, 3, 9)


@dataclass(frozen=True)
class _Rehearsal:
    """Each lap's RMS error, the command's travel, and how the loop did at the points of the last lap."""

    errors: list[float]
    travel: float
    rests: bool
    rings: bool
    keeps_up: bool
    """Whether the set-point's ramps leave a quarter of the reserve that the input has at rest."""


def _findings(laps: Laps) -> Iterator[str]:
    survey, design, ports = laps.survey, laps.design, laps.ports
    pace, u, y = survey.pace, survey.input, ports.output
    gains = design.gains / (pace.time if pace.integrates else 1)
    size = y.difference(*dict.fromkeys(rounded(gain) for gain in (gains.min(), gains.max())))
    gain = f"{y.port} {'rises' if pace.sign > 0 else 'falls'} with {u.port}, by {size}"
    per_unit = f"per {'unit' if u.unit.name == '1' else u.unit}"
    if pace.integrates:
        yield f"{gain} per second and {per_unit}. It integrates."
    else:
        yield f"{gain} {per_unit}. It settles in about {rounded(pace.time / 2):g} s."
    if u != ports.input:
        cause = "lacks a limit in the FMU" if math.isinf(ports.input.width) else "makes the model fail at its limit"
        yield f"{u.port} {cause}, so the PI keeps it within {u.text(u.low, u.high)}."
    if missed := survey.missed:
        yield (
            f"The set-point is out of reach at {len(missed)} of the {len(missed) + len(laps.points)} points that were "
            f"tried, such as {y.text(missed[0].setpoint)} {ports.place(missed[0].disturbances)}. "
            "The laps leave those out."
        )
    if ports.unused:
        yield f"These inputs keep their start values: {', '.join(ports.unused)}."
    yield (
        f"The PI has k_p = {design.k_p:g} and T_i = {design.T_i:g} s. "
        f"Its peak sensitivity is at most {SENSITIVITY} at each of {len(laps.points)} operating points."
    )
    if design.caution > 1:
        yield f"It is {design.caution} times gentler than that allows, as a firmer one did not come to rest."
    if laps.stretch > 1:
        yield f"The laps are {laps.stretch} times slower than usual, since the plant cannot make large moves faster."
    if y.width:
        yield "The map gains on the set-point's ramps. It gains little on jumps, whose error is the plant's own lag."


def _directions(laps: Laps) -> list[dict[str, Any]]:
    words = {1: "rises", -1: "falls", 0: "rises and falls, so it is free"}
    return [
        {"along": axis.name, "which covers": axis.span.text(*axis.range)}
        | {f"the map of {laps.ports.input.port}": words[axis.direction] if acts else "is flat, so it is free"}
        for axis, acts in zip(laps.axes, [*laps.design.effects, True], strict=True)
    ]


def _text(laps: Laps, folder: Path, **rehearsals: _Rehearsal) -> str:
    """Return the scenario for a file in `folder`. Its requirements follow from the rehearsals `plain` and `ours`."""
    path = laps.ports.archive.path
    plant = laps.ports.slave | {"fmu": path.stem if path.parent == shipped.FMUS else path_from(folder, path)}
    said = "".join(c if c.isprintable() else " " for c in " ".join(_findings(laps)))
    values = {"plant": plant, "plain": None, "found": textwrap.wrap(said, 116), "map": laps.map} | rehearsals
    return str(_TEMPLATE.render(vars(laps) | values, LAPS=LAPS, KICK=KICK, rounded=rounded))


def _rehearsed(laps: Laps, runs: Runs, variant: str) -> _Rehearsal:
    count, changes = LAPS * len(laps.points) * laps.cycles, {"slaves.plant.fmu": laps.ports.slave["fmu"]}
    changes |= {"record.signals": ["pi.e", "pi.u"]}
    rows = runs.rows(load(parse(_text(laps, Path()), "the scenario")[0], changes, variant), count)
    if len(rows) < count:
        raise RunError(f"the model fails in the closed loop: {runs.failure} {laps.ports.narrowing}")
    error, command = rows.T.reshape(2, LAPS, len(laps.points), laps.cycles)
    late, u = np.s_[-1, :, -laps.cycles // 4 :], laps.survey.input
    moves = (command[late].std(axis=1) > 0.1 * laps.survey.swing) | (np.abs(error[late]).mean(axis=1) > laps.band / 2)
    turns = np.count_nonzero(np.diff(np.sign(error[-1, :, laps.cycles // 2 :])), axis=1)
    reserves = np.array([command[-1] - u.low, u.high - command[-1]])
    is_pinned = reserves < reserves[..., -1:].min(axis=1, keepdims=True) / 4
    return _Rehearsal(
        np.sqrt(np.mean(error**2, axis=(1, 2))).tolist(),
        float(np.abs(np.diff(command.ravel())).sum()),
        rests=not moves.any(),
        rings=(turns[moves] > 2).any(),
        keeps_up=is_pinned.mean() < 0.002 or not laps.ports.output.width,
    )


def _tried(runs: Runs) -> tuple[Laps, _Rehearsal, _Rehearsal]:
    """Return the loop, and how it did with and without the map. The laps slow down before the PI gives anything up."""
    survey = Survey(runs)
    for design in (designed(survey, caution) for caution in (1, 2, 5)):
        for laps in (Laps(survey, design, stretch) for stretch in _STRETCHES):
            last = plain = _rehearsed(laps, runs, "without_learning")
            is_paced = plain.rests and (plain.keeps_up or laps.stretch == _STRETCHES[-1])
            if is_paced and (last := _rehearsed(laps, runs, "ours")).rests:
                return laps, last, plain
            if last.rings:
                break
    raise InputError(
        f"even a gentle PI does not bring {runs.ports.output.port} to rest at its set-point. The plant may be unstable "
        f"there, stick, or oscillate by itself. {runs.ports.narrowing}"
    )


def learning_loop(
    plant: File | None,
    out: File | None,
    input: str | None,
    output: str | None,
    setpoint: Any,
    disturbances: Mapping[str, Any],
    parameters: Mapping[str, Any],
    overwrite: bool,
) -> Written:
    """Survey the plant, and write a scenario with a PI, a gate and a learner. `cosim.init` explains the arguments."""
    if not (plant and input and output) or setpoint is None:
        raise InputError("a loop around any plant needs --plant, --input, --output and --setpoint. Give all four.")
    ports = Ports(os.fspath(plant), parameters, input, output, setpoint, disturbances)
    path = Path(out or f"{ports.archive.path.stem}.yaml")
    if path.resolve() == ports.archive.path.resolve():
        raise InputError(f"{path}: is the plant. Choose another --out.")
    refuse_to_replace(path, overwrite)
    with Supervisor(quiet=True) as supervisor:
        laps, ours, plain = _tried(Runs(ports, supervisor))
    write_text(path, _text(laps, path.parent, ours=ours, plain=plain))
    with_map, without = (ports.output.difference(each.errors[-1]) for each in (ours, plain))
    outcome = f"In lap {LAPS}, the error is {with_map} with the map, and {without} without it."
    if ours.errors[-1] > plain.errors[-1] / 2 or ours.errors[0] > 1.1 * plain.errors[0]:
        outcome += " The map misses a requirement on this plant, so `cosim run` fails."
        if ports.output.width:
            outcome += " A static map cannot take away what the plant lags behind the set-point. Try a narrower range."
        if ports.disturbances:
            outcome += (
                f" It gains little where a disturbance acts sooner than {ports.input.port} can. If the plant only "
                "bends more sharply than the map, give the learner more `points` and a shorter `length_scale`."
            )
    return Written(path, [*_findings(laps), _directions(laps), outcome, f"Wrote {path}. Next: cosim compare {path}"])
