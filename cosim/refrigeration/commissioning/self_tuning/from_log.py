"""Gives the field controller its head start from a log."""

import math
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cosim.master.options import Options
from cosim.master.planning.plan import Plan
from cosim.master.supervising.supervisor import supervised
from cosim.refrigeration.commissioning.logs.columns import find_columns
from cosim.refrigeration.commissioning.logs.recording import USED, Recording
from cosim.refrigeration.commissioning.rig import Rig
from cosim.refrigeration.commissioning.roles import ROLES, TAKERS
from cosim.refrigeration.commissioning.self_tuning.fit import Fit
from cosim.refrigeration.commissioning.self_tuning.head_start import HeadStart, usual_opening
from cosim.refrigeration.commissioning.self_tuning.loop import FieldLoop
from cosim.refrigeration.replay.rewiring import Log
from cosim.refrigeration.replay.scenarios import replay_scenario
from cosim.scenario.loading import load
from cosim.studies.pool import raise_if_failed
from rgpm.support.tables import read_table

_REPLAYED = 2 * 86400.0
"""Seconds of use at the log's end that the map is learned from."""
_USUAL_STRENGTH, _DOUBT = 25.0, 0.45
"""A closed-loop log gives rate · delay only within a factor of three. So the feedback starts halfway to a usual
machine's product, in K, and leaves the rest to its own probes."""
_UNITS = {name: ROLES[name].unit for name in ("u_E", "u_C", "T_evap", "T_out", "p_cond", "T_liquid", "fan", "defrost")}
_TAKERS = TAKERS | {"u_C": TAKERS["speed"]}
"""In a log, the speed is one that the machine has reported."""


def fluid_of(loop: FieldLoop) -> str:
    return str(loop.plan.scenario.slaves[loop.superheat].parameters.get("fluid", "R134a"))


def read(loop: FieldLoop, log: Log) -> tuple[Rig, Recording, list[str]]:
    """Find the log's columns: by `log.columns`, then by the names that the scenario gives its plant, then by guess."""
    table, given, stated = read_table(log.path, log.sheet), dict[str, str](), dict[str, str]()
    for spec in loop.plan.scenario.slaves.values():
        given |= {ours: theirs for ours, theirs in spec.names.items() if ours in ROLES and table.matching(theirs)}
        is_own = spec.parameters.get("log_file") == str(log.path)
        stated |= {
            ours: unit
            for ours, unit in spec.units.items()
            if ours in given and (is_own or not table.column(given[ours]).unit)
        }
        if is_own and "p_evap" in given:  # `init` has settled whether it is gauge
            stated.setdefault("p_evap", table.column(given["p_evap"]).unit or "Pa")
    stated = {ours: unit for ours, unit in stated.items() if ours not in log.columns}
    rig, recording = find_columns(table, given | dict(log.columns), stated, fluid_of(loop))
    return rig, recording, [*rig.doubts, *table.notes]


def _plain_loop(loop: FieldLoop, log: Recording, known: Mapping[str, float], path: Path) -> dict[str, Any]:
    """Write the log's signals to `path`, and return the field loop with an input for each."""
    names = [name for name in _UNITS if name in log.signals]
    times = np.concatenate([[0], np.cumsum(np.minimum(np.diff(log.times), 20 * log.longest_pause))])
    rows = np.column_stack([times, *(log.signals[name] for name in names)])
    rows = rows[np.isfinite(log.superheat + log.signals["u_E"] + log.signals["u_C"])]
    header = ",".join(["time [s]", *(f"{name} [{_UNITS[name]}]" for name in names)])
    np.savetxt(path, rows, "%.9g", ",", header=header, comments="")
    specs = loop.plan.document.data["slaves"]
    own = {"speed": loop.speed, "superheat": loop.superheat, "learner": loop.learner, "controller": loop.controller}
    slaves = {kind: {"parameters": dict(specs[name].get("parameters", {}))} for kind, name in own.items()}
    slaves["controller"]["parameters"] |= known
    slaves["setpoint"] = {"parameters": {"fluid": fluid_of(loop)}}
    return {
        "extends": "rigs/field.yaml",
        "step": 0.5,
        "slaves": slaves,
        "inputs": {name: {"constant": 0, "unit": _UNITS[name]} for name in names if name != "u_E"}
        | {"y2_d": f"{log.usual('superheat')} K"},
        "connect": {taker: name for name in names for taker in _TAKERS.get(name, ())},
    }


def head_start(loop: FieldLoop, whole: Recording, fit: Fit) -> HeadStart:
    """Replay the log through the learner. The feedback starts from the model, and is cautious until it has probed."""
    log = whole.latest(_REPLAYED)
    delay, strength = fit.model["delay"], fit.model["rate"] * fit.model["delay"]
    known = {
        "rate": math.sqrt(strength * _USUAL_STRENGTH) / delay,
        "delay": delay,
        "doubt": min(max(fit.doubt, _DOUBT), 0.6),
        "response_time": max(fit.model["response_time"], 8 * delay),
    }
    with tempfile.TemporaryDirectory(prefix="cosim-") as folder:
        path = Path(folder, "log.csv")
        plain_plan = Plan(load(_plain_loop(loop, log, known, path)), interactive=True)
        document, _ = replay_scenario(plain_plan, Log(path, {}, gaps=True))
        signals = ["learner.applied", "learner.value", "protection.settled"]
        result = supervised(
            document.overridden({"record": {"every": 10, "signals": signals}}), Options(plots=False), quiet=True
        )
    frame = raise_if_failed(result).frame
    recent = frame[frame["protection.settled"] > 0].tail(1080)
    learned = dict(result.summary["learned"]["learner"])
    learned["size"] += math.log(factor := (recent["learner.applied"] / recent["learner.value"]).median())
    for curve in result.summary.get("openings", {}).get("curves", {}).values():
        curve |= {name: np.multiply(factor, values) for name, values in curve.items()}
    opening = usual_opening(loop, *(log.signals[name][log.states == USED] for name in ("u_C", "u_E")))
    return HeadStart(
        result.summary | {"learned": {loop.controller: known, loop.learner: learned}}, result.maps["learner"], opening
    )
