"""Describes a log as a plant, so that `init` finds its columns as it finds an FMU's ports."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from cosim import units
from cosim.errors import InputError, SettingError
from cosim.refrigeration import LOG_MODEL
from cosim.refrigeration.commissioning.guessing import as_saturation, propose, unit_for
from cosim.refrigeration.commissioning.logs.physics import Physics
from cosim.refrigeration.commissioning.logs.recording import Recording
from cosim.refrigeration.commissioning.ports import Plant, PlantPort
from cosim.refrigeration.commissioning.rig import Rig
from cosim.refrigeration.commissioning.roles import ROLES
from cosim.scenario.writer import path_from, quoted
from rgpm.support.native import Floats
from rgpm.support.tables import Column, Table, read_table

_COMMANDS = {"u_E": "u_E", "speed": "u_C", "running": "on", "fan": "fan", "defrost": "defrost"}
"""What the machine was doing, and the role in which the model takes it as an input."""
_SWITCHED = {"0", "1", "0.0", "1.0", "on", "off", "true", "false", "yes", "no"}


def _unit(text: str) -> units.Unit | None:
    try:
        return units.unit(text) if text else None
    except SettingError:  # a sensor's tag, such as R3T, is no unit
        return None if re.fullmatch(r"[A-Z]+\d+[A-Z]*", text) else units.opaque(text)


def _ports(log: Table) -> list[PlantPort]:
    seen: list[set[str]] = [set() for _ in log.columns]
    for number, (_, row) in enumerate(log.rows()):
        for values, cell in zip(seen, row, strict=True) if number < 500 or number % 23 == 0 else ():
            if len(values) < 8:
                values.add(cell.strip().lower())
    seen = [values - {"", "nan", "unavailable", "unknown"} for values in seen]
    return [
        as_saturation(PlantPort(c.name, "either", _unit(c.unit), is_switch=values <= _SWITCHED and c.unit in "1-"))
        for c, values in zip(log.columns, seen, strict=True)
        if values
    ]


def _likely_unit(ours: str, port: PlantPort, values: Floats) -> str | None:
    """Guess, from the values' size, the unit of a column that states none."""
    kind, top = ROLES[ours].unit, np.nanquantile(values, 0.99)
    if ours == "u_C" and 1 < top < 200 and "rpm" in (port.unit and port.unit.name, unit_for(ours, port)[0]):
        return "Hz"  # whatever the column is called, no compressor turns that slowly
    if port.unit or port.is_switch or ours == "fan" or not unit_for(ours, replace(port, start=0))[1]:
        return None
    sizes = {"Pa": {150: "bar", 15_000: "kPa"}, "K": {150: "K" if ours == "dT_SH" else "degC"}, "Hz": {1: "1"}}
    return next((name for most, name in sizes.get(kind, {1: "1", 100: "%"}).items() if top <= most), None)


def find_columns(
    log: Table, given: Mapping[str, str], stated: Mapping[str, str], fluid: str | None, slave: str = ""
) -> tuple[Rig, Recording]:
    """Return which column is what, and their values. `given` and `stated` overrule, and `slave` is the plant's YAML."""
    time, stated = given.get("time"), dict(stated)
    named = {ours: log.column(theirs) for ours, theirs in given.items() if ours != "time"}
    stated = {ours: c.unit for ours, c in named.items() if c != log.columns[c.index]} | stated
    ports = [port for port in _ports(log) if port.name != (log.column(time) if time else log.time_column()).name]
    stated = {_COMMANDS.get(ours, ours): unit for ours, unit in stated.items()}
    as_logged = {next((k for k, v in _COMMANDS.items() if v == ours), ours): unit for ours, unit in stated.items()}
    proposal = propose(ports, {"running" if ours == "on" else ours: c.name for ours, c in named.items()}, as_logged)
    for needed in (["u_E"], ["speed", "running"], ["T_out", "dT_SH"], ["p_evap", "T_evap"]):
        if needed[0] in proposal.ties or not proposal.chosen.keys() & set(needed):
            raise InputError(f"{log.path}: {proposal.question(needed[0])}")
    chosen = {
        _COMMANDS.get(ours, ours): port
        for ours, port in proposal.chosen.items()
        if ours not in ("T_U", "h_in", "dh_SH")
    }
    columns: list[Column] = [log.column(port.name) for port in chosen.values()]
    raw = dict(zip(chosen, log.numbers(columns, allow_missing=True).T, strict=True))
    for ours in [ours for ours, values in raw.items() if np.isnan(values).all()]:
        raise InputError(
            f"{log.path}: the column '{chosen[ours].name}' holds no value. Name another with --map {ours}=NAME."
        )
    guessed = {
        ours: unit
        for ours, port in chosen.items()
        if ours not in stated and (unit := _likely_unit(ours, port, raw[ours]))
    }
    runs = raw["u_C" if "u_C" in raw else "on"] > 0
    if not runs.any():
        raise InputError(f"{log.path}: the compressor never runs in it. Check the speed's column, or give another log.")
    for ours, port in chosen.items():
        is_command = ours in _COMMANDS.values()
        low, usual, high = np.nanquantile(raw[ours][runs], [0.02, 0.5, 0.99]).tolist()
        limits = {"low": low, "high": high} if ours in ("u_C", "fan") else {}
        chosen[ours] = replace(port, causality="input" if is_command else "output", start=usual * is_command, **limits)
    about = " ".join([log.path.stem, *(column.header for column in log.columns)])
    plant = Plant(log.path.name, {"plant": slave}, [*chosen.values()], about)
    mapped = {
        ours: port.name for ours, port in chosen.items() if ours != "dT_SH" or "T_out" not in chosen or ours in given
    }
    rig = Rig(plant, mapped, guessed | stated, fluid)
    rig.found |= chosen
    rig.doubts += [
        f"Left out: {proposal.question(ours)}" for ours in proposal.ties if ours in ("p_cond", "fan", "defrost")
    ]
    if unsure := [ours for ours in guessed if ours in rig.mapping]:
        rig.doubts.append(f"The log gives no unit, or an impossible one, for {', '.join(unsure)}. Check `units`.")
    if "p_evap" in rig.mapping and "p_evap" not in stated:
        Physics(rig, raw, runs, log.path).settle_pressures(guessed)
    recording = Recording.of(log, rig, raw, time)
    Physics(rig, raw, recording.signals["u_C"] > 0, log.path).check(recording.signals)
    return rig, recording


def log_rig(
    path: Path, folder: Path, given: Mapping[str, str], stated: Mapping[str, str], fluid: str | None, sheet: str | None
) -> Rig:
    """Describe a log for a scenario that is to be saved in `folder`."""
    settings = {"log_file": quoted(path_from(folder, path))}
    settings |= {key: json.dumps(text) for key, text in (("sheet", sheet), ("time", given.get("time"))) if text}
    slave = f"    type: {LOG_MODEL}  # `cosim calibrate` makes this model from the log\n    parameters:"
    slave += "".join(f"\n      {key}: {text}" for key, text in settings.items())
    log = read_table(path, sheet)
    rig, _ = find_columns(log, given, stated, fluid, slave)
    rig.doubts += log.notes
    return rig
