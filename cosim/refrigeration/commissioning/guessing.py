"""Guesses which of a plant's ports play which role, from their names, descriptions and units."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from cosim import units
from cosim.errors import InputError, suggest
from cosim.refrigeration.commissioning.ports import PlantPort
from cosim.refrigeration.commissioning.roles import HIGH_SIDE, PLAIN_SUPERHEAT, PRESSURE, ROLES, TEMPERATURE, WANTED

_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue", "ß": "ss"})
_UNIT_WORDS = {
    "Pa": {name.lower(): name for name in ("bar", "barg", "kPa", "MPa", "Pa", "psig", "psi")} | {"bara": "bar"},
    "K": {"degc": "degC", "celsius": "degC", "c": "degC", "degf": "degF", "kelvin": "K", "k": "K"},
    "Hz": {"rpm": "rpm", "hz": "Hz", "rps": "Hz"},
    "1": {"percent": "%", "pct": "%", "prozent": "%", "proz": "%"},
}
_FASTEST_HERTZ = 300
"""A bare speed above this is taken to be in rpm."""
_TRUE, _SUPERHEAT = r"true|truth|wahr\w*", r"sh|superheat"
_DIFFERENCE = rf"{_SUPERHEAT}|ssh|subcooling|unterkuehlung"
_EVAPORATOR = r"eva?p\w*|verdampfer"
_NOT_THE_OUTLET = rf"{HIGH_SIDE}|set|setpoint|soll\w*|ref|reference|target|desired|nominal|min\w*|max\w*|error"


def _words(text: str) -> list[str]:
    text = text.translate(_UMLAUTS).replace("%", " percent ").replace("°C", " degc ").replace("degC", " degc ")
    text = re.sub(r"(?i)super[ _-]?heat(?!e[dr])(?:ing)?|ueberhitzung(?:s(?!oll))?", " superheat ", text)
    text = re.sub(r"(?i:sh|superheat)[ _(]*d\b", " dsh ", text)
    return [word.lower() for word in re.findall(r"SH(?=[a-z])|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", text)]


def _has(pattern: str, words: Sequence[str]) -> bool:
    return any(re.fullmatch(pattern, word) for word in words)


def fits_unit(ours: str, port: PlantPort) -> bool:
    """A valve may count in anything that has a declared range, and a speed in per cent."""
    unit, wanted = port.unit, ROLES[ours].switch
    is_share = (port.low, port.high) == (0, 1) and (unit is None or unit.matches("1"))
    if port.is_switch or wanted:
        return wanted is not False and (port.is_switch or is_share)
    if unit is None or unit.matches(ROLES[ours].unit) or (ours == "fan" and unit.matches("Hz")):
        return True
    if ours == "u_E":
        return unit.is_opaque or (port.high < math.inf and any(unit.matches(other) for other in ("V", "A", "m")))
    return ours in ("u_C", "speed") and (unit.name == "%" or is_share)


def _fits_causality(ours: str, port: PlantPort) -> bool:
    is_opposite = {ROLES[ours].causality, port.causality} == {"input", "output"}
    return port.causality in ("input", "output", "either") and not is_opposite


def resemblance(ours: str, port: PlantPort) -> float | None:
    """Return how much of a column's name and unit speaks for a role, or None if they rule it out."""
    role, name = ROLES[ours], _words(port.reads_as or port.name)
    is_difference = _has(_DIFFERENCE, name) and role.unit == "K" and ours != "dT_SH"
    if _has(role.never, name) or is_difference:
        return None
    return 2 * _has(role.place, name) + (2 if port.unit else _has(role.quantity, name))


def _score(ours: str, port: PlantPort) -> float:
    role, is_column = ROLES[ours], port.causality == "either"
    if not _fits_causality(ours, port) or (is_column and ours in ("u_C", "on")):
        return 0  # a log tells what the compressor did, which is `speed` or `running`
    if port.name.lower() in (ours.lower(), {"speed": "u_c", "running": "on"}.get(ours)):
        return 100
    name, text = _words(port.reads_as or port.name), [word for word in _words(port.description) if len(word) > 2]
    named = _has(role.place, name)
    if ours == "T_evap" and _has(PRESSURE, name) and not _has(rf"{TEMPERATURE}|sat\w*|dew", name):
        return 0  # a pressure in K may be a dew point, or have the wrong unit
    if _has(role.never, name) or (_has(role.never, text) and not named):
        return 0
    place = 3 * named + 2 * _has(role.place, text) - _has(role.never, text)
    quantity = 2 * bool(port.unit and port.unit.matches(role.unit) and role.unit != "1")
    quantity += _has(role.quantity, name + text)
    if is_column and resemblance(ours, port) is None:
        return 0
    if is_column and ours == "dT_SH":
        quantity = (quantity + 1) * all(_has(PLAIN_SUPERHEAT, [word]) for word in name)
    if is_column and ours == "speed":  # it may be called after the compressor alone
        quantity = quantity or all(_has(rf"{role.place}|\d+", [word]) for word in name)
    if is_column and ours == "T_evap" and _has(r"sat\w*|dew|evaporati\w*|verdampfung\w*", name):
        place += 1  # rather than a thermometer on the coil
    if role.switch is not False and ours != "u_E":  # of a command and its echo, take the command
        return named * (place + quantity + 2 * (port.causality == "input"))
    if ours == "u_C" and not quantity and port.high == 1:
        return 0  # a switch
    if ours == "u_E" and port.is_switch:
        return 2 * named  # a valve that takes an opening goes first
    return place + quantity if role.causality == "input" or (place and quantity) else 0


@dataclass(frozen=True)
class Proposal:
    chosen: dict[str, PlantPort]
    ties: dict[str, list[PlantPort]]
    """Roles for which several ports fit equally well."""
    ports: Sequence[PlantPort]

    def hint(self, ours: str) -> str:
        """Say why a port that one might expect in this role was passed over."""
        for port in self.ports:
            if port.unit and _score(ours, port) >= 3 and not fits_unit(ours, port):
                return f" '{port.name}' fits by name, but is in {port.unit}; if that is wrong, add --unit {ours}=UNIT."
            if ours == "dT_SH" and resemblance(ours, port) is None and _has(rf"{_SUPERHEAT}|t?dsh", _words(port.name)):
                return f" By its name, '{port.name}' is a set-point, or another superheat than the evaporator's."
        return ""

    def question(self, ours: str) -> str:
        role = ROLES[ours]
        if ours in self.ties:
            alike = " and ".join(f"{port.owner}.{port.name}".removeprefix("plant.") for port in self.ties[ours])
            return f"{alike} each look like the {role.meaning}. Name it with --map {ours}=NAME."
        names = [port.name for port in self.ports if _fits_causality(ours, port)]
        return (
            f"no {role.causality} looks like the {role.meaning}. Name it with --map {ours}=NAME.{self.hint(ours)} "
            f"The {role.causality}s are: {', '.join(names[:30]) or 'none'}."
        )


def propose(ports: Sequence[PlantPort], given: Mapping[str, str], stated: Mapping[str, str]) -> Proposal:
    """Give each role its most plausible port, the best matches first. `given` overrules; `stated` holds units."""
    by_name = {port.name: port for port in ports}
    by_name |= {f"{port.owner}.{port.name}": port for port in ports if port.owner != "plant"}
    for option, entries in (("--map", given), ("--unit", stated)):
        for ours in entries.keys() - ROLES.keys():
            raise InputError(f"{option} {ours}: there is no such role. {suggest(ours, ROLES)}")
    for theirs in set(given.values()) - by_name.keys():
        raise InputError(f"--map: the plant has no variable '{theirs}'. {suggest(theirs, by_name)}")
    chosen = {ours: by_name[theirs] for ours, theirs in given.items()}
    if port := chosen.pop("u_C", None):
        reports = port.causality != "input"
        chosen[("running" if reports else "on") if port.is_switch else "speed" if reports else "u_C"] = port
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


def true_superheat(ports: Sequence[PlantPort]) -> PlantPort | None:
    """Return the variable that is plainly the superheat at the evaporator's outlet, if there is just one.

    Verdicts rest on it, so its own name may add only the unit that it has: in kelvin, `superheatF` may be a filtered
    one. Unless it is called true, it has to be a local variable of the model itself or of its evaporator.
    """
    ranked: dict[tuple[bool, int, bool], list[PlantPort]] = {}
    for port in (port for port in ports if port.is_continuous and port.unit and port.unit.matches("K")):
        owner, _, own = port.name.rpartition(".")
        name, words = _words(own), _words(f"{port.name} {port.description}")
        rest = "".join(word for word in name if not _has(rf"{_TRUE}|{_EVAPORATOR}|dbg|debug|out|outlet|k", [word]))
        bare = re.sub(rf"(deg)?{''.join(re.findall('[CF]$', str(port.unit))).lower()}$", "", rest)
        is_named = re.fullmatch(rf"(dt|deltat?|t)?({_SUPERHEAT})", bare)
        is_true = _has(_TRUE, words) and port.causality in ("local", "output")
        is_placed = port.causality == "local" and (not owner or _has(_EVAPORATOR, _words(owner)[-1:]))
        fits = (is_named and (is_true or is_placed)) or (is_true and bare == "dt")
        if fits and not _has(_NOT_THE_OUTLET, words):
            ranked.setdefault((not is_true, port.name.count("."), bare != rest), []).append(port)
    best = ranked[min(ranked)] if ranked else []
    return best[0] if len(best) == 1 else None


def without_shared_words(ports: Sequence[PlantPort]) -> list[PlantPort]:
    """A word in nearly all of a log's names, as in `hp1_…`, is the machine's name and says nothing of a column."""
    names = [_words(port.reads_as or port.name) for port in ports]
    counts = Counter(word for name in names for word in set(name) if not _has(f"{TEMPERATURE}|{PRESSURE}", [word]))
    own = [[word for word in name if counts[word] <= max(0.7 * len(ports), 3)] for name in names]
    return [replace(port, reads_as=" ".join(name)) for port, name in zip(ports, own, strict=True)]


def as_saturation(port: PlantPort) -> PlantPort:
    """Makers log a pressure as its saturation temperature, and mark that with the unit T."""
    words = _words(port.reads_as or port.name)
    if not (port.unit and port.unit.name == "T" and _has(PRESSURE, words)):
        return port
    side, wanted = "liquid" if _has(HIGH_SIDE, words) else "dew", [word for word in words if _has(WANTED, [word])]
    return replace(port, unit=None, reads_as=" ".join([side, "temp", *wanted]))


def is_thermometer(port: PlantPort) -> bool:
    """Tell a thermometer on the coil from a dew point that was worked out of a pressure."""
    words = _words(port.name) + _words(port.description)
    is_on_coil = _has(r"in|inlet|coil|mid\w*|pipe|behind|ein|.*eintritt\w*|s1", words)
    return is_on_coil and not _has(r"sat\w*|dew", words)


def says_gauge(port: PlantPort) -> bool | None:
    """Return whether a pressure's name or unit calls it a gauge pressure, or None if they leave that open."""
    words = _words(f"{port.name} {port.unit or ''}")
    if _has(r"gauge|barg|psig|ueberdruck|relativ\w*", words):
        return True
    return False if _has(r"abs|absolut\w*|bara|psia", words) or re.search(r"(?i)^Pa$|\Wa\)?$", str(port.unit)) else None


def counts_steps(port: PlantPort, stroke: float) -> bool:
    """Tell a motor's steps from a scaled share, such as tenths of a per cent. `stroke` is the open valve's value."""
    words = _words(f"{port.name} {port.description} {port.unit or ''}")
    is_named = _has(r"steps?|.*schritte?|pulses|pls", words)
    return 10 <= stroke <= 1e5 and (is_named or round(stroke) not in (10, 100, 255, 1000, 10000, 27648, 32767, 65535))


def unit_for(ours: str, port: PlantPort) -> tuple[str | None, bool]:
    """Return the unit that the scenario has to state for a port, if any, and whether that is a guess."""
    unit, kind = port.unit, ROLES[ours].unit
    words = _words(port.name)[1:][-1:] + [word for word in _words(port.description) if len(word) > 1]
    hinted = next((_UNIT_WORDS[kind][word] for word in words if word in _UNIT_WORDS.get(kind, ())), None)
    if port.is_switch or ROLES[ours].switch or ours == "defrost":
        return None, False
    if ours == "fan":  # only its relative changes count
        is_share = unit.matches("1") if unit else port.high <= 1
        top = port.high if port.high < math.inf else port.start or (100 if not unit else 1000 / (60 * unit.factor))
        return (None if unit else "1", False) if is_share else (f"0..{top:g}", False)
    if ours == "u_E" and (unit is None or not unit.matches("1") or unit.factor == 1):
        if 1 < port.high < math.inf:
            electrical = unit is not None and not unit.is_opaque and not unit.matches("1")
            return f"{max(port.low, 0) if electrical else 0:g}..{port.high:g}", False
        if not hinted and (port.start > 1 or (unit is not None and not unit.matches("1"))):
            raise InputError(f"the valve '{port.name}' declares no range. State it, such as --unit u_E=0..480.")
        return (None, False) if unit and not hinted else (hinted or "1", not hinted and port.high != 1)
    if ours in ("u_C", "speed") and unit and unit.name == "%":
        return "0..100 = 0..100 Hz", False
    if unit is not None:
        return None, False
    if ours in ("u_C", "speed") and not hinted and port.high == 1:
        return "1", False
    if ours in ("u_C", "speed") and not hinted and port.start > _FASTEST_HERTZ:
        return "rpm", True
    return hinted or str(units.unit(kind)), not hinted
