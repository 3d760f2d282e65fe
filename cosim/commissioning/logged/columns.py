"""Describes a log as a plant, so that `init` finds its columns as it finds an FMU's ports."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cosim import units
from cosim.commissioning.logged.recording import Recording
from cosim.commissioning.naming import ROLES, propose, unit_for
from cosim.commissioning.ports import Plant, PlantPort
from cosim.commissioning.rig import Rig
from cosim.errors import InputError, SettingError
from cosim.fluids.table import dew_point, table
from cosim.scenario.model import LOG_MODEL
from cosim.scenario.writer import path_from, quoted
from rgpm.native import Floats
from rgpm.tables import Column, Table

_COMMANDS = {"u_E": "u_E", "speed": "u_C", "running": "on", "fan": "fan", "defrost": "defrost"}
"""What the machine was doing, and the role in which the model takes it as an input."""
_SWITCHED = {"0", "1", "0.0", "1.0", "on", "off", "true", "false", "yes", "no"}


def _unit(text: str) -> units.Unit | None:
    try:
        return units.unit(text) if text else None
    except SettingError:
        return units.opaque(text)


def _ports(log: Table) -> list[PlantPort]:
    seen: list[set[str]] = [set() for _ in log.columns]
    for number, (_, row) in enumerate(log.rows()):
        for values, cell in zip(seen, row, strict=True) if number < 500 or number % 23 == 0 else ():
            values.update([cell.strip().lower()] * (len(values) < 8))
    seen = [values - {"", "nan", "unavailable", "unknown"} for values in seen]
    return [
        PlantPort(
            column.name, "either", _unit(column.unit), is_switch=values <= _SWITCHED and column.unit in ("", "1", "-")
        )
        for column, values in zip(log.columns, seen, strict=True)
        if values
    ]


def _likely_unit(ours: str, port: PlantPort, values: Floats) -> str | None:
    """Guess, from the values' size, the unit of a column that states none."""
    kind, top = ROLES[ours].unit, np.nanquantile(values, 0.99)
    if port.unit or port.is_switch or ours == "fan" or not unit_for(ours, replace(port, start=0))[1]:
        return None
    sizes = {"Pa": {150: "bar", 15_000: "kPa"}, "K": {150: "K" if ours == "dT_SH" else "degC"}, "Hz": {1: "1"}}
    return next((name for most, name in sizes.get(kind, {1: "1", 100: "%"}).items() if top <= most), None)


def find_columns(
    log: Table, given: Mapping[str, str], stated: Mapping[str, str], fluid: str | None, slave: dict[str, str]
) -> tuple[Rig, Recording]:
    """Return which column is what, and their values. `given` and `stated` overrule, and `slave` is the plant's YAML."""
    time, stated = given.get("time"), dict(stated)
    named = {ours: log.column(theirs) for ours, theirs in given.items() if ours != "time"}
    stated = {ours: c.unit for ours, c in named.items() if c != log.columns[c.index]} | stated
    ports = [port for port in _ports(log) if port.name != (log.column(time) if time else log.time_column()).name]
    stated = {_COMMANDS.get(ours, ours): unit for ours, unit in stated.items()}
    as_logged = {next((k for k, v in _COMMANDS.items() if v == ours), ours): unit for ours, unit in stated.items()}
    proposal = propose(ports, {"running" if ours == "on" else ours: c.name for ours, c in named.items()}, as_logged)
    for needed in ("u_E", "running" if "running" in proposal.chosen and "speed" not in proposal.ties else "speed"):
        if needed not in proposal.chosen:
            raise InputError(f"{log.path}: {proposal.question(needed)}")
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
    taken = {port.name for port in proposal.chosen.values()}
    others = [
        replace(port, causality="output")
        for ours, tied in proposal.ties.items()
        if ours not in _COMMANDS
        for port in tied
        if port.name not in taken
    ]
    about = " ".join([log.path.stem, *(column.header for column in log.columns)])
    plant = Plant(log.path.name, {"plant": slave}, [*chosen.values(), *dict.fromkeys(others)], about)
    mapped = {
        ours: port.name for ours, port in chosen.items() if ours != "dT_SH" or "T_out" not in chosen or ours in given
    }
    rig = Rig(plant, mapped, guessed | stated, fluid)
    rig.doubts += [f"The log gives no unit for {', '.join(guessed)}. Check the guesses under `units`."] * bool(guessed)
    if "p_evap" in rig.mapping and "p_evap" not in stated and rig.superheat == "T_out":
        _settle_gauge(rig, raw, runs, chosen, log.path)
    return rig, Recording.of(log, rig, raw, time)


def _settle_gauge(
    rig: Rig, raw: Mapping[str, Floats], runs: NDArray[np.bool_], ports: Mapping[str, PlantPort], path: Path
) -> None:
    """A gauge pressure that is taken as absolute makes the superheat seem higher than it is, and floods the machine."""
    own = rig.unit("p_evap")
    if own.offset or own.name.lower() in ("bara", "bar(a)", "bar (a)", "psia", "pa"):
        return
    pressure = units.convert(raw["p_evap"], own, units.unit("Pa"))
    outlet = units.convert(raw["T_out"], rig.unit("T_out"), units.unit("K"))
    absolute, gauge = (outlet - dew_point(table(rig.fluid), pressure + extra) for extra in (0, units.ATMOSPHERE))
    if_absolute, if_gauge = (
        float(np.median(np.nan_to_num(x[runs & np.isfinite(pressure + outlet)], nan=99))) for x in (absolute, gauge)
    )
    # While the compressor stands, the superheat comes down to about zero.
    rest_absolute, rest_gauge = (np.nanquantile(np.append(x[~runs], 99), 0.1) for x in (absolute, gauge))
    if "dT_SH" in raw and not (ports["dT_SH"].unit and ports["dT_SH"].unit.factor != 1):
        logged = float(np.nanmedian(raw["dT_SH"][runs]))
        is_gauge = abs(if_gauge - logged) < abs(if_absolute - logged)
    elif if_gauge > 3.5 and abs(rest_gauge) < 1 < rest_absolute - 0.3:
        is_gauge = True
    elif if_gauge < 3.5 or rest_gauge < -1 or if_absolute < 9.5:
        is_gauge = False
    elif if_gauge < 12 and (abs(rest_gauge) < 1.5 or if_absolute > 20):
        is_gauge = True
    else:
        raise InputError(
            f"{path}: with {rig.fluid}, the usual superheat is {if_absolute:.1f} K if '{ports['p_evap'].name}' is "
            f"absolute, and {if_gauge:.1f} K if it is a gauge pressure. Check --fluid, and say which with "
            "--unit p_evap=bar or --unit p_evap=barg (or kPa, kPag, psi, psig)."
        )
    for ours in ("p_evap", "p_cond") if is_gauge else ():
        if ours in rig.mapping and not (unit := rig.unit(ours)).offset:
            rig.stated[ours] = "barg" if unit.factor == 1e5 else f"{unit.factor / 1e5:.9g} barg"
    rig.doubts.append(
        f"The pressure is taken to be {'gauge' if is_gauge else 'absolute'}, which gives a usual superheat of "
        f"{if_gauge if is_gauge else if_absolute:.1f} K. If that is not what the machine holds, correct `units`."
    )


def log_rig(
    path: Path, folder: Path, given: Mapping[str, str], stated: Mapping[str, str], fluid: str | None, sheet: str | None
) -> Rig:
    """Describe a log for a scenario that is to be saved in `folder`."""
    settings = {"log_file": quoted(path_from(folder, path))}
    settings |= {key: json.dumps(text) for key, text in (("sheet", sheet), ("time", given.get("time"))) if text}
    slave = {"type": f"{LOG_MODEL}  # `cosim calibrate` makes this model from the log", "parameters": ""}
    slave["parameters"] = "".join(f"\n      {key}: {text}" for key, text in settings.items())
    log = Table(path, sheet)
    rig, _ = find_columns(log, given, stated, fluid, slave)
    rig.doubts += log.notes
    return rig
