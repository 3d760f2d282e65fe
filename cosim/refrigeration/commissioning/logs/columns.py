"""Describes a log as a plant, so that `init` finds its columns as it finds an FMU's ports."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cosim import units
from cosim.errors import InputError
from cosim.refrigeration import LOG_MODEL
from cosim.refrigeration.commissioning.guessing import Proposal, counts_steps, propose, unit_for
from cosim.refrigeration.commissioning.logs.candidates import likeliest, name_of, ports_of
from cosim.refrigeration.commissioning.logs.physics import Physics
from cosim.refrigeration.commissioning.logs.question import Question
from cosim.refrigeration.commissioning.logs.recording import Recording
from cosim.refrigeration.commissioning.ports import Plant, PlantPort
from cosim.refrigeration.commissioning.rig import Rig
from cosim.refrigeration.commissioning.roles import ROLES
from cosim.scenario.writer import path_from, quoted
from rgpm.support.native import Floats
from rgpm.support.tables import Table, read_table

_COMMANDS = {"u_E": "u_E", "speed": "u_C", "running": "on", "fan": "fan", "defrost": "defrost"}
"""What the machine was doing, and the role in which the model takes it as an input."""
_UNMODELLED = ("T_U", "h_in", "dh_SH", "T_discharge")
_SUPERHEAT = ("T_out", "dT_SH")
_NEEDED: Sequence[tuple[str, ...]] = (("speed", "running"), ("u_E",), ("p_evap", "T_evap"), _SUPERHEAT)
"""One role of each."""
_HELPFUL = ("p_cond", "defrost")
_STROKES = (480, 500, 1000, 2000, 2500, 3000, 6386)
"""The steps of common valves."""
_HOTTEST = 500.0
"""No evaporator is this hot, on any scale."""
_TRIALS = 6


def _likely_unit(ours: str, port: PlantPort, values: Floats) -> str | None:
    """Guess, from the values' size, the unit of a column that states none."""
    kind, top, port = ROLES[ours].unit, np.nanquantile(values, 0.99), replace(port, start=0)
    if ours == "u_C" and 1 < top < 200 and "rpm" in (port.unit and port.unit.name, unit_for(ours, port)[0]):
        return "Hz"  # whatever the column is called, no compressor turns that slowly
    if port.unit or port.is_switch or ours == "fan" or not unit_for(ours, port)[1] or counts_steps(port, 100):
        return None
    sizes = {"Pa": {150: "bar", 15_000: "kPa", 100_000_000: "Pa"}, "Hz": {1: "1"}, "1": {1: "1", 100: "%"}}
    sizes["K"] = {150: "K" if ours == "dT_SH" else "degC"}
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

    def _values(self, chosen: Mapping[str, PlantPort], question: Question) -> dict[str, Floats]:
        columns = [self.log.column(port.name) for port in chosen.values()]
        raw = dict(zip(chosen, self.log.numbers(columns, allow_missing=True).T, strict=True))
        for (ours, values), column in zip(raw.items(), columns, strict=True):
            if np.isnan(values).all():
                raise question.refuse(f"'{column.name}' holds no value. Name another column for {ours}.")
            if ours in (*_SUPERHEAT, "T_evap"):
                unit = units.unit(self.stated[ours]) if ours in self.stated else chosen[ours].unit
                self.log.restore_sign(column, values, _HOTTEST / (abs(unit.factor) if unit else 1))
        return raw

    def read(self, ports: Mapping[str, PlantPort], question: Question) -> tuple[Rig, Recording]:
        """Read the log with one choice of columns, and add to `question` what is open about it."""
        chosen = {_COMMANDS.get(ours, ours): port for ours, port in ports.items()}
        question.taken = {ours: port.name for ours, port in chosen.items()}
        raw, stated = self._values(chosen, question), {**self.stated, **question.units}
        likely = {ours: _likely_unit(ours, port, raw[ours]) for ours, port in chosen.items() if ours not in stated}
        guessed = {ours: unit for ours, unit in likely.items() if unit}
        runs = raw["u_C" if "u_C" in raw else "on"] > 0
        if not runs.any():
            raise question.refuse("The compressor never runs in it. Check the speed's column, or give another log.")
        for ours, port in chosen.items():
            causality = "input" if ours in _COMMANDS.values() else "output"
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
        if unsure := [ours for ours in guessed if ours in rig.mapping]:
            rig.doubts.append(f"The log gives no unit, or an impossible one, for {', '.join(unsure)}. Check `units`.")
        physics = Physics(rig, raw, runs, question, stated.keys())
        physics.settle_pressures(guessed.keys())
        recording = Recording.of(self.log, rig, raw, self.given.get("time"))
        if physics.finds_lost_sign(recording):
            return self.read(ports, question)
        physics.check(recording, is_named=rig.superheat in self.given)
        return rig, recording

    def _tried(self, chosen: Mapping[str, PlantPort]) -> tuple[tuple[bool, float], Question]:
        """Return how unlike a controlled superheat these columns look, and what would be open with them."""
        question = Question(self.log)
        try:
            recording = self.read(chosen, question)[1]
        except Question:
            return (True, np.inf), question
        low, usual, high = np.nanquantile(recording.superheat[recording.signals["u_C"] > 0], [0.2, 0.5, 0.8])
        return (not 3 < usual < 15 or high == low, high - low), question

    def ask(self, proposal: Proposal, chosen: dict[str, PlantPort], missing: list[tuple[str, ...]]) -> Question:
        """Offer columns for all missing roles. Of those that may give the superheat, physics picks the likeliest."""
        ranked, offered = {}, dict[str, PlantPort]()
        for roles in missing + [(ours,) for ours in _HELPFUL if ours not in chosen]:
            ranked[roles] = likeliest(proposal, roles, [*chosen.values(), *offered.values()])
            offered |= ranked[roles][:1] if roles != _SUPERHEAT else []
        question = Question(self.log)
        question.taken = {_COMMANDS.get(ours, ours): port.name for ours, port in chosen.items()}
        question.is_answerable = False
        others = [{ours: port} for ours, port in ranked.get(_SUPERHEAT, ()) if port not in offered.values()]
        choices = [offered | other for other in (others[:_TRIALS] if _SUPERHEAT in missing else [{}])]
        if choices and all(choices[0].keys() & set(roles) for roles in missing):
            trials = [(*self._tried(chosen | choice), choice) for choice in choices]
            _, question, offered = min(trials, key=lambda trial: trial[0])
        question.columns |= {_COMMANDS.get(ours, ours): port.name for ours, port in offered.items()}
        asked = [roles for roles in ranked if roles in missing or roles[0] in offered]
        question.findings[:0] = [_which(proposal, roles, ranked[roles], offered) for roles in asked]
        return question


def _which(
    proposal: Proposal, roles: Sequence[str], ranked: Sequence[tuple[str, PlantPort]], offered: Mapping[str, PlantPort]
) -> str:
    roles = [ours for ours in roles if ours in offered] or roles
    ports = [offered[ours] for ours in roles if ours in offered] + [port for ours, port in ranked if ours in roles]
    names = ", ".join([*dict.fromkeys(f"'{port.name}'" for port in ports)][:3])
    shown = (_COMMANDS.get(ours, ours) for ours in roles)
    meanings = ", or else ".join(f"the {ROLES[ours].meaning} ({ours})" for ours in shown)
    hints = "".join(proposal.hint(ours) for ours in roles)
    return f"Which column is {meanings}? {f'The likeliest: {names}.' if names else 'None seems to be.'}{hints}"


def find_columns(
    log: Table, given: Mapping[str, str], stated: Mapping[str, str], fluid: str | None, slave: str = ""
) -> tuple[Rig, Recording]:
    """Return which column is what, and their values, or raise a Question. `given` and `stated` overrule."""
    named = {ours: log.column(theirs) for ours, theirs in given.items() if ours != "time"}
    stated = {ours: c.unit for ours, c in named.items() if not log.matching(given[ours])} | dict(stated)
    stated = {_COMMANDS.get(ours, ours): unit for ours, unit in stated.items()}
    as_logged = {next((k for k, v in _COMMANDS.items() if v == ours), ours): unit for ours, unit in stated.items()}
    ports = ports_of(log, log.column(given["time"]) if given.get("time") else log.time_column())
    names = {"running" if ours == "on" else ours: name_of(log, column) for ours, column in named.items()}
    proposal = propose(ports, names, as_logged)
    chosen = {ours: port for ours, port in proposal.chosen.items() if ours not in _UNMODELLED}
    reader, question = _Reader(log, given, stated, fluid, slave), Question(log)
    unclear = [roles for roles in _NEEDED if roles[0] in proposal.ties or not chosen.keys() & set(roles)]
    if missing := [roles for roles in unclear if not names.keys() & set(roles)]:
        raise reader.ask(proposal, chosen, missing)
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
