"""Guesses which of a plant's ports play which role, from names in English or German, descriptions and units."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cosim import units
from cosim.commissioning.ports import PlantPort
from cosim.errors import InputError, suggest


@dataclass(frozen=True)
class Role:
    """`quantity` and `place` are patterns for words: what is measured, and where. `never` rules a port out."""

    meaning: str
    causality: str
    unit: str
    quantity: str
    place: str
    never: str = "$"


_PRESSURE, _TEMPERATURE = r"p|pt|ps|pe|po|pc|pres\w*|.*druck", r"t|tt|te|ts|to|tmp|theta|.*temp\w*"
_ENTHALPY = r"d?h|enthalp\w*"
_SOURCE = (
    r"brine|water|air|glycol|secondary|sec|ambient|amb|source|src|surround\w*|room|cabin\w*|box|outdoor|oat|medium"
    r"|fluid|sole\w*|wasser\w*|.*luft\w*|quell\w*|raum\w*|umgebung\w*|aussen\w*|glykol\w*|kaeltetraeger\w*"
)
_HIGH_SIDE = r"cond\w*|cnd|dis|dsch|disch\w*|high|hp|hd|kond\w*|verfluessig\w*|hoch\w*|heissgas\w*"
_LOW_SIDE = r"eva?p?\w*|suc\w*|sct|low|lp|nd|ps|pe|po|0|o|e|s|.*saug\w*|verdampf\w*|nieder\w*"
_LIQUID = r"liq\w*|subcool\w*|ll|fl|fluess\w*|unterkuehl\w*"
_OUTLET = r"out|outlet|exit|aus|austritt\w*|.*austritt\w*"
_VALVE, _AUXILIARY = (
    r".*valve|vlv|eev|exv|ev|txv|xv|.*ventil|.*ventil[^a]\w*",
    r"fan|pump\w*|.*luefter\w*|ventilator\w*",
)
_OTHER_VALVES = r"bypass|hotgas|defrost|injection|abtau\w*|heissgas\w*"
_WANTED = r"set|setpoint|sp|soll\w*|ref|reference|true|wahr\w*|dbg|debug"
ROLES = {
    "u_E": Role(
        "expansion valve opening",
        "input",
        "1",
        r"u|y|open\w*|pos\w*|cmd|command|steps?|.*schritte|.*oeffnung\w*|.*stell\w*|hub",
        f"{_VALVE}|e|expansion\\w*",
        f"{_AUXILIARY}|{_OTHER_VALVES}|{_SOURCE}|comp\\w*|verdichter\\w*",
    ),
    "u_C": Role(
        "compressor speed",
        "input",
        "Hz",
        r"u|n|f|speed|spd|freq\w*|rpm|rps|hz|omega|.*drehzahl|.*frequenz",
        r"comp\w*|cmp|cpr|c|verd|verdichter\w*|komp\w*|inverter|vfd|fu",
        f"{_AUXILIARY}|{_VALVE}",
    ),
    "dh_SH": Role("superheat as an enthalpy", "output", "J/kg", _ENTHALPY, r"sh|superheat\w*", "k|kelvin"),
    "dT_SH": Role(
        "superheat in kelvin",
        "output",
        "K",
        r"d?t|temp\w*|delta",
        r"sh|superheat|ueberhitz\w*|ue",
        f"{_WANTED}|{_HIGH_SIDE}",
    ),
    "p_evap": Role("suction pressure", "output", "Pa", _PRESSURE, _LOW_SIDE, f"{_HIGH_SIDE}|{_WANTED}|oil|oel\\w*"),
    "p_cond": Role("condensation pressure", "output", "Pa", _PRESSURE, rf"{_HIGH_SIDE}|c|pc"),
    "T_out": Role(
        "temperature at the evaporator's outlet",
        "output",
        "K",
        _TEMPERATURE,
        rf"{_OUTLET}|suc\w*|sct|gas|vapou?r|s|ts|oh|.*saug\w*",
        f"{_SOURCE}|{_HIGH_SIDE}|{_WANTED}|{_LIQUID}|sat\\w*|dew|oil",
    ),
    "T_evap": Role(
        "evaporation temperature",
        "output",
        "K",
        _TEMPERATURE,
        r"evap\w*|sat\w*|dew|0|verdampfung\w*",
        f"{_SOURCE}|{_HIGH_SIDE}|{_OUTLET}|{_WANTED}",
    ),
    "T_U": Role(
        "temperature of the heat source",
        "output",
        "K",
        _TEMPERATURE,
        f"{_SOURCE}|u",
        f"{_OUTLET}|leaving|{_WANTED}|{_HIGH_SIDE}|{_LIQUID}",
    ),
    "h_in": Role("enthalpy at the inlet", "output", "J/kg", _ENTHALPY, r"in|inlet|liq\w*|ein\w*"),
    "T_liquid": Role("temperature before the valve", "output", "K", _TEMPERATURE, _LIQUID, _SOURCE),
}
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue", "ß": "ss"})
_UNIT_WORDS = {
    "Pa": {
        "bar": "bar",
        "bara": "bar",
        "barg": "barg",
        "kpa": "kPa",
        "mpa": "MPa",
        "pa": "Pa",
        "psig": "psig",
        "psi": "psi",
    },
    "K": {"degc": "degC", "celsius": "degC", "c": "degC", "degf": "degF", "kelvin": "K", "k": "K"},
    "Hz": {"rpm": "rpm", "hz": "Hz", "rps": "Hz"},
    "1": {"percent": "%", "pct": "%", "prozent": "%", "proz": "%"},
}
_FASTEST_HERTZ = 300
"""A bare speed above this is taken to be in rpm."""


def _words(text: str) -> list[str]:
    text = text.translate(_UMLAUTS).replace("%", " percent ").replace("°C", " degc ").replace("degC", " degc ")
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", text)]


def _has(pattern: str, words: Sequence[str]) -> bool:
    return any(re.fullmatch(pattern, word) for word in words)


def fits_unit(ours: str, port: PlantPort) -> bool:
    """A valve may count in anything that has a declared range, and a speed in per cent."""
    unit = port.unit
    if unit is None or unit.matches(ROLES[ours].unit):
        return True
    if ours == "u_E":
        return unit.is_opaque or (port.high < math.inf and any(unit.matches(other) for other in ("V", "A", "m")))
    return ours == "u_C" and unit.name == "%"


def _score(ours: str, port: PlantPort) -> float:
    role = ROLES[ours]
    if port.causality != role.causality:
        return 0
    if port.name.lower() == ours.lower():
        return 100
    name, text = _words(port.name), [word for word in _words(port.description) if len(word) > 2]
    named = _has(role.place, name)
    if ours == "T_evap" and _has(_PRESSURE, name) and not _has(rf"{_TEMPERATURE}|sat\w*|dew", name):
        return 0  # a pressure in K may be a dew point, or have the wrong unit
    if _has(role.never, name) or (_has(role.never, text) and not named):
        return 0
    place = 3 * named + 2 * _has(role.place, text) - _has(role.never, text)
    quantity = 2 * bool(port.unit and port.unit.matches(role.unit) and role.unit != "1")
    quantity += _has(role.quantity, name + text)
    return place + quantity if role.causality == "input" or (place and quantity) else 0


@dataclass(frozen=True)
class Proposal:
    chosen: dict[str, PlantPort]
    ties: dict[str, list[PlantPort]]
    """Roles for which several ports fit equally well."""
    ports: Sequence[PlantPort]

    def question(self, ours: str) -> str:
        role = ROLES[ours]
        if ours in self.ties:
            alike = " and ".join(port.name for port in self.ties[ours])
            return f"{alike} each look like the {role.meaning}. Name it with --map {ours}=NAME."
        names = [port.name for port in self.ports if port.causality == role.causality]
        near = [f" '{p.name}' fits by name, but is in {p.unit}; if that is wrong, add --unit {ours}=UNIT."
                for p in self.ports if _score(ours, p) >= 3 and not fits_unit(ours, p)]  # fmt: skip
        return (
            f"no {role.causality} looks like the {role.meaning}. Name it with --map {ours}=NAME.{''.join(near[:1])} "
            f"The {role.causality}s are: {', '.join(names[:30]) or 'none'}."
        )


def propose(ports: Sequence[PlantPort], given: Mapping[str, str], stated: Mapping[str, str]) -> Proposal:
    """Give each role its most plausible port, the best matches first. `given` overrules; `stated` holds units."""
    by_name = {port.name: port for port in ports}
    for option, entries in (("--map", given), ("--unit", stated)):
        for ours in entries.keys() - ROLES.keys():
            raise InputError(f"{option} {ours}: there is no such role. {suggest(ours, ROLES)}")
    for theirs in set(given.values()) - by_name.keys():
        raise InputError(f"--map: the plant has no variable '{theirs}'. {suggest(theirs, by_name)}")
    chosen = {ours: by_name[theirs] for ours, theirs in given.items()}
    ties: dict[str, list[PlantPort]] = {}
    scored = [
        (score, ours, port)
        for ours in ROLES
        for port in ports
        if (score := _score(ours, port)) >= 1 + (ours != "u_C") and (fits_unit(ours, port) or ours in stated)
    ]
    for score, ours, _ in sorted(scored, key=lambda entry: -entry[0]):
        best = [port for s, role, port in scored if (s, role) == (score, ours) and port not in chosen.values()]
        if best and ours not in chosen and ours not in ties:
            if len(best) == 1:
                chosen[ours] = best[0]
            else:
                ties[ours] = best
    return Proposal({ours: chosen[ours] for ours in ROLES if ours in chosen}, ties, ports)


def unit_for(ours: str, port: PlantPort) -> tuple[str | None, bool]:
    """Return the unit that the scenario has to state for a port, if any, and whether that is a guess."""
    unit, kind = port.unit, ROLES[ours].unit
    words = _words(port.name)[1:][-1:] + [word for word in _words(port.description) if len(word) > 1]
    hinted = next((_UNIT_WORDS[kind][word] for word in words if word in _UNIT_WORDS.get(kind, ())), None)
    if ours == "u_E" and (unit is None or not unit.matches("1") or unit.factor == 1):
        if 1 < port.high < math.inf:
            electrical = unit is not None and not unit.is_opaque and not unit.matches("1")
            return f"{max(port.low, 0) if electrical else 0:g}..{port.high:g}", False
        if not hinted and (port.start > 1 or (unit is not None and not unit.matches("1"))):
            raise InputError(f"the valve '{port.name}' declares no range. State it, such as --unit u_E=0..480.")
        return (None, False) if unit and not hinted else (hinted or "1", not hinted and port.high != 1)
    if ours == "u_C" and unit and unit.name == "%":
        return "0..100 = 0..100 Hz", False
    if unit is not None:
        return None, False
    if ours == "u_C" and not hinted and port.start > _FASTEST_HERTZ:
        return "rpm", True
    return hinted or str(units.unit(kind)), not hinted
