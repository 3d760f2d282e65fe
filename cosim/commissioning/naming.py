"""Guesses which of an FMU's variables play which role in a rig, from their names, descriptions and units."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from cosim.fmi.variables import NOT_NUMBERS, Variable, Variables


@dataclass(frozen=True)
class Role:
    """`quantity` and `place` are patterns for words: what is measured, and where. `never` rules a variable out."""

    meaning: str
    causality: str
    unit: str
    quantity: str
    place: str
    never: str = "$"


_PRESSURE, _TEMPERATURE, _ENTHALPY = r"p|pt|press\w*|druck", r"t|tt|te|temp\w*|theta", r"d?h|enthalpy"
_SECONDARY = r"brine|water|air|glycol|secondary|sec|ambient|amb|source|surround\w*|room"
_HIGH_SIDE = r"cond\w*|dis|disch\w*|high|hp"
ROLES = {
    "u_E": Role("expansion valve opening", "input", "1", r"u|open\w*|pos\w*|cmd|command", r"valve|eev|exv|ev|e|ventil"),
    "u_C": Role(
        "compressor speed", "input", "Hz", r"u|n|f|speed|freq\w*|rpm|omega", r"comp\w*|cmp|c|verdichter", "fan|pump"
    ),
    "dh_SH": Role("superheat as an enthalpy", "output", "J/kg", _ENTHALPY, r"sh|superheat\w*", "k|kelvin"),
    "dT_SH": Role("superheat in kelvin", "output", "K", r"d?t|temp\w*|delta", r"sh|superheat"),
    "p_evap": Role("suction pressure", "output", "Pa", _PRESSURE, r"eva?p?\w*|suc\w*|low|lp|0|o", _HIGH_SIDE),
    "p_cond": Role("condensation pressure", "output", "Pa", _PRESSURE, rf"{_HIGH_SIDE}|c"),
    "T_out": Role(
        "temperature at the evaporator's outlet",
        "output",
        "K",
        _TEMPERATURE,
        r"out\w*|suc\w*|gas",
        f"{_SECONDARY}|{_HIGH_SIDE}|sat\\w*",
    ),
    "T_evap": Role(
        "evaporation temperature",
        "output",
        "K",
        _TEMPERATURE,
        r"evap\w*|sat\w*|0",
        f"{_SECONDARY}|{_HIGH_SIDE}|out\\w*",
    ),
    "T_U": Role("temperature of the heat source", "output", "K", _TEMPERATURE, f"{_SECONDARY}|u", r"out|outlet|return"),
    "h_in": Role("enthalpy at the inlet", "output", "J/kg", _ENTHALPY, r"in|inlet|liq\w*"),
    "T_liquid": Role("temperature before the valve", "output", "K", _TEMPERATURE, r"liq\w*|subcool\w*", _SECONDARY),
}


def _words(text: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", text)]


def _score(ours: str, variable: Variable, variables: Variables) -> float:
    role, unit = ROLES[ours], variables.unit(variable)
    if variable.source.causality != role.causality or variable.shape or variable.source.type in NOT_NUMBERS:
        return 0
    if unit is not None and not unit.matches(role.unit):
        return 0
    if variable.name.lower() == ours.lower():
        return 100
    name, text = _words(variable.name), [word for word in _words(variable.source.description or "") if len(word) > 2]

    def has(pattern: str, words: list[str]) -> bool:
        return any(re.fullmatch(pattern, word) for word in words)

    place = 3 * has(role.place, name) + 2 * has(role.place, text)
    quantity = 2 * (unit is not None) + has(role.quantity, name + text)
    if has(role.never, name + text):
        return 0
    return place + quantity if role.causality == "input" or (place and quantity) else 0


def propose(variables: Variables, given: Mapping[str, str]) -> dict[str, Variable]:
    """Return a variable for each role that has a plausible one, the best matches first. `given` overrules."""
    chosen = {ours: variables.find(theirs)[0] for ours, theirs in given.items()}
    scored = [(_score(ours, variable, variables), ours, variable) for ours in ROLES for variable in variables.all]
    for score, ours, variable in sorted(scored, key=lambda entry: -entry[0]):
        if score >= 2 and ours not in chosen and variable not in chosen.values():
            chosen[ours] = variable
    return {ours: chosen[ours] for ours in ROLES if ours in chosen}
