"""Describes a log as a plant, so that `init` finds its columns as it finds an FMU's ports."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cosim import units
from cosim.errors import InputError, SettingError
from cosim.refrigeration import LOG_MODEL
from cosim.refrigeration.commissioning.guessing import (
    as_saturation,
    counts_steps,
    propose,
    unit_for,
    without_shared_words,
)
from cosim.refrigeration.commissioning.logs.candidates import COMMANDS, SUPERHEATS, ask_for
from cosim.refrigeration.commissioning.logs.physics import Physics
from cosim.refrigeration.commissioning.logs.question import Question
from cosim.refrigeration.commissioning.logs.recording import Recording
from cosim.refrigeration.commissioning.ports import Plant, PlantPort
from cosim.refrigeration.commissioning.rig import Rig
from cosim.refrigeration.commissioning.roles import ROLES
from cosim.scenario.writer import path_from, quoted
from rgpm.support.native import Floats
from rgpm.support.tables import Column, Table, read_table

_UNMODELLED = ("T_U", "h_in", "dh_SH", "T_discharge")
_NEEDED: Sequence[tuple[str, ...]] = (("speed", "running"), ("u_E",), ("p_evap", "T_evap"), SUPERHEATS)
"""One role of each."""
_STROKES = (480, 500, 1000, 2000, 2500, 3000, 6386)
"""The steps of common valves."""
_HOTTEST = 500.0
"""No evaporator is this hot, on any scale."""
_SWITCHED = {"on": "1", "off": "0", "true": "1", "false": "0", "yes": "1", "no": "0"}
_DEFROSTING = re.compile(r"(?i)defrost(ing|[ _]?(mode|operation|active))?|abtau(en|ung|betrieb)")
"""A cell of a column that tells the machine's mode in words."""


def _unit(text: str) -> units.Unit | None:
    try:
        return units.unit(text) if text else None
    except SettingError:  # a sensor's tag, such as R3T, is no unit
        return None if re.fullmatch(r"[A-Z]+\d+[A-Z]*", text) else units.opaque(text)


def _name_of(log: Table, column: Column) -> str:
    """Two columns may differ only in their units."""
    return column.name if len(log.matching(column.name)) == 1 else column.header


def _ports(log: Table, time: Column) -> list[PlantPort]:
    """A port's `start` is the median of a sample of its cells, and NaN for a column of text."""
    ports, sample = [], [row for i, (_, row) in enumerate(log.rows()) if i < 500 or i % 23 == 0]
    for column in (column for column in log.columns if column.index != time.index):
        cells = [_SWITCHED.get(cell := row[column.index].strip().lower(), cell) for row in sample]
        numbers = [
            float(cell.replace(",", ".")) for cell in cells if re.fullmatch(r"-?\d+([.,]\d+)?(e[-+]?\d+)?", cell)
        ]
        if set(cells) - {"", "nan", "unavailable", "unknown"}:
            port = PlantPort(
                _name_of(log, column),
                "either",
                _unit(column.unit),
                start=float(np.median(numbers)) if numbers else np.nan,
                is_switch=bool(numbers) and {*numbers} <= {0, 1} and column.unit in "1-",
                reads_as=max((name for name in (column.name, *column.aliases) if column.name in name), key=len),
            )
            ports.append(as_saturation(port))
    return without_shared_words(ports)


def _mode(log: Table, ports: Sequence[PlantPort]) -> PlantPort | None:
    """Return, as a switch, the first of these columns that names a defrost in words."""
    texts = {log.column(port.name).index: port for port in ports if np.isnan(port.start)}
    rows = log.rows() if texts else ()
    found = (port for _, row in rows for i, port in texts.items() if _DEFROSTING.fullmatch(row[i].strip()))
    return next((replace(port, start=0, is_switch=True) for port in found), None)


def _defrosts(log: Table, port: PlantPort) -> Floats:
    """Return 1 for each row in which a column of text names a defrost, and else 0."""
    index = log.column(port.name).index
    return np.array([bool(_DEFROSTING.fullmatch(row[index].strip())) for _, row in log.rows()], float)


def _likely_unit(ours: str, port: PlantPort, values: Floats) -> str | None:
    """Guess, from the values' size, the unit of a column that states none."""
    kind, top, port = ROLES[ours].unit, np.nanquantile(values, 0.99), replace(port, start=0)
    if ours == "u_C" and 1 < top < 200 and "rpm" in (port.unit and port.unit.name, unit_for(ours, port)[0]):
        return "Hz"  # whatever the column is called, no compressor turns that slowly
    if port.unit or port.is_switch or ours == "fan" or not unit_for(ours, port)[1] or counts_steps(port, 100):
        return None
    sizes: dict[str, dict[float, str]] = {"Pa": {150: "bar", 15_000: "kPa", 100_000_000: "Pa"}, "1": {1: "1", 100: "%"}}
    sizes |= {"Hz": {1: "0..1 = 0..100 Hz"}, "K": {150: "K" if ours == "dT_SH" else "degC", math.inf: "K"}}
    return next((name for most, name in sizes[kind].items() if top <= most), None)


def _stroke(valve: PlantPort, top: float, question: Question) -> dict[str, str]:
    """Ask for the range of a valve that counts in no known unit, and return the likeliest meanwhile."""
    with suppress(InputError):
        unit_for("u_E", valve)
        return {}
    question.units["u_E"] = f"0..{next((steps for steps in _STROKES if steps >= top), top):g}"
    question.findings.append(
        f"What does '{valve.name}' read when the valve is fully open? It goes up to {top:g}, so its range may be "
        f"{question.units['u_E']}. The valve's data sheet tells."
    )
    return {"u_E": question.units["u_E"]}


@dataclass(frozen=True)
class _Reader:
    """`given` and `stated` are the columns and the units that the user has named, and `slave` is the plant's YAML."""

    log: Table
    given: Mapping[str, str]
    stated: Mapping[str, str]
    fluid: str | None
    slave: str
    mode: PlantPort | None
    """The column of text that tells the defrosts, if no other does."""

    def _values(self, chosen: Mapping[str, PlantPort], question: Question) -> dict[str, Floats]:
        in_words = {ours: _defrosts(self.log, port) for ours, port in chosen.items() if port is self.mode}
        numeric = [ours for ours in chosen if ours not in in_words]
        columns = [self.log.column(chosen[ours].name) for ours in numeric]
        raw = dict(zip(numeric, self.log.numbers(columns, allow_missing=True).T, strict=True))
        for (ours, values), column in zip(raw.items(), columns, strict=True):
            if np.isnan(values).all():
                raise question.refuse(f"'{column.name}' holds no value. Name another column for {ours}.")
            if ours in (*SUPERHEATS, "T_evap"):
                unit = units.unit(self.stated[ours]) if ours in self.stated else chosen[ours].unit
                step = abs(unit.factor) if unit else 1 if (values % 1 > 0).any() else 0.01
                self.log.restore_sign(column, values, _HOTTEST / step)
        return raw | in_words

    def read(self, ports: Mapping[str, PlantPort], question: Question) -> tuple[Rig, Recording]:
        """Read the log with one choice of columns, and add to `question` what is open about it."""
        chosen = {COMMANDS.get(ours, ours): port for ours, port in ports.items()}
        question.taken = {ours: port.name for ours, port in chosen.items()}
        raw, stated = self._values(chosen, question), {**self.stated, **question.units}
        likely = {ours: _likely_unit(ours, port, raw[ours]) for ours, port in chosen.items() if ours not in stated}
        guessed = {ours: unit for ours, unit in likely.items() if unit}
        runs = raw["u_C" if "u_C" in raw else "on"] > 0
        if not runs.any():
            raise question.refuse("The compressor never runs in it. Check the speed's column, or give another log.")
        for ours, port in chosen.items():
            causality = "input" if ours in COMMANDS.values() else "output"
            low, usual, high = np.nanquantile(raw[ours][runs], [0.02, 0.5, 0.99]).tolist()
            limits = {"low": low, "high": high} if ours in ("u_C", "fan") else {}
            chosen[ours] = replace(port, causality=causality, start=usual if causality == "input" else 0, **limits)
        if "u_E" not in stated | guessed:
            stated |= _stroke(chosen["u_E"], np.nanmax(raw["u_E"]), question)
        about = " ".join([self.log.path.stem, *(column.header for column in self.log.columns)])
        plant = Plant(self.log.path.name, {"plant": self.slave}, [*chosen.values()], about)
        only_checks = "T_out" in chosen and "dT_SH" not in self.given
        mapped = {ours: port.name for ours, port in chosen.items() if ours != "dT_SH" or not only_checks}
        rig = Rig(plant, mapped, guessed | stated, self.fluid)
        rig.found |= chosen
        if not rig.knows_fluid:
            raise question.refuse("Which refrigerant is it? The log does not say, so name it with --fluid.")
        if unsure := [ours for ours in guessed if ours in rig.mapping]:
            rig.doubts.append(f"The log gives no unit, or an impossible one, for {', '.join(unsure)}. Check `units`.")
        physics = Physics(rig, raw, runs, question, stated.keys(), guessed.keys())
        if physics.finds_other_scale():
            return self.read(ports, question)
        physics.settle_pressures()
        recording = Recording.of(self.log, rig, raw, self.given.get("time"))
        if physics.finds_lost_sign(recording):
            return self.read(ports, question)
        physics.check(recording, is_named=rig.superheat in self.given)
        return rig, recording


def find_columns(
    log: Table, given: Mapping[str, str], stated: Mapping[str, str], fluid: str | None, slave: str = ""
) -> tuple[Rig, Recording]:
    """Return which column is what, and their values, or raise a Question. `given` and `stated` overrule."""
    named = {ours: log.column(theirs) for ours, theirs in given.items() if ours != "time"}
    stated = {ours: c.unit for ours, c in named.items() if not log.matching(given[ours])} | dict(stated)
    stated = {COMMANDS.get(ours, ours): unit for ours, unit in stated.items()}
    as_logged = {next((k for k, v in COMMANDS.items() if v == ours), ours): unit for ours, unit in stated.items()}
    ports = _ports(log, log.column(given["time"]) if given.get("time") else log.time_column())
    names = {"running" if ours == "on" else ours: _name_of(log, column) for ours, column in named.items()}
    proposal = propose(ports, names, as_logged)
    chosen = {ours: port for ours, port in proposal.chosen.items() if ours not in _UNMODELLED}
    if mode := _mode(log, [chosen["defrost"]] if "defrost" in chosen else ports):
        chosen["defrost"] = mode
    reader, question = _Reader(log, given, stated, fluid, slave, mode), Question(log)
    unclear = [roles for roles in _NEEDED if roles[0] in proposal.ties or not chosen.keys() & set(roles)]
    if missing := [roles for roles in unclear if not names.keys() & set(roles)]:
        raise ask_for(missing, log, proposal, chosen, lambda choice, asked: reader.read(choice, asked)[1])
    rig, recording = reader.read(chosen, question)
    if question.findings or question.pressures:
        raise question
    left_out = (ours for ours in proposal.ties if ours in ("p_cond", "fan", "defrost"))
    rig.doubts[:0] = [f"Left out: {proposal.question(ours)}" for ours in left_out]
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
