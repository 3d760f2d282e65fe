"""The roles that a machine's ports can have, and the words in English and German by which each is known."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Role:
    """`quantity` and `place` are patterns for words: what is measured, and where. `never` rules a port out."""

    meaning: str
    causality: str
    unit: str
    quantity: str
    place: str
    never: str = "$"
    switch: bool | None = False
    """Whether the port is a switch; None if it may be one."""


PRESSURE, TEMPERATURE = r"p|pt|ps|pe|po|pc|nd|hd|pres\w*|.*druck", r"t|tt|te|ts|to|tmp|theta|ansaug|.*temp\w*"
_ENTHALPY = r"d?h|enthalp\w*"
_SOURCE = (
    r"brine|water|air|glycol|secondary|sec|ambient|amb|source|src|surround\w*|room|cabin\w*|box|outdoor|oat|medium"
    r"|fluid|sole\w*|wasser\w*|.*luft\w*|quell\w*|raum\w*|umgebung\w*|aussen\w*|glykol\w*|kaeltetraeger\w*"
)
HIGH_SIDE = r"cond\w*|cnd|dis|dsch|disch\w*|high|hp|hd|kond\w*|verfluessig\w*|hoch\w*|heissgas\w*"
_LOW_SIDE = r"eva?p?\w*|suc\w*|sct|low|lp|nd|ps|pe|po|0|o|e|s|.*saug\w*|verdampf\w*|nieder\w*"
_LIQUID = r"liq\w*|subcool\w*|ll|fl|fluess\w*|unterkuehl\w*"
_OUTLET = r"out|outlet|exit|aus|austritt\w*|.*austritt\w*"
_VALVE = r".*valve|vlv|eev|exv|ev|txv|xv|akv|solenoid|.*ventil|.*ventil[^a]\w*"
_FAN = r"fans?|blower|geblaese\w*|.*luefter\w*|ventilator\w*"
_AUXILIARY = rf"{_FAN}|pump\w*"
_OTHER_VALVES = r"bypass|hotgas|defrost|injection|abtau\w*|heissgas\w*"
WANTED = r"set|setpoint|sp|\w*soll\w*|ref|reference|true|wahr\w*|dbg|debug|target|ziel\w*|desired|setting|sv"
_ELSEWHERE = (
    r"shell|bottom|sump|dome|crankcase|oil|inj\w*|evi|eco|economi[sz]er|t?dsh|hot|hotgas|hg"
    r"|druckgas\w*|\w*sumpf\w*|oel\w*|gehaeuse\w*|einspritz\w*"
)
"""Other places than the evaporator's outlet at which a machine has superheated vapour."""
PLAIN_SUPERHEAT = (
    rf"sh|ssh|superheat|ue|evap\w*|suc\w*|sct|.*saug\w*|verdampf\w*|{_OUTLET}|{_VALVE}|gas|refrigerant|circuit|kreis"
    r"|act|actual|current|meas\w*|value|pv|ist|istwert|wert|aktuell\w*|raw|mean|avg|delta|deg[cf]?|kelvin|[^i]|\d+"
)
"""The words that a log's name for the evaporator's superheat may have. Any other may tell of another superheat."""
_SPEED = r"u|n|f|speed|spd|freq\w*|rpm|rps|hz|omega|.*drehzahl|.*frequenz"
_COMPRESSOR = r"comp\w*|cmp|cpr|c|verd|verdichter\w*|komp\w*|inverter|inv|vd|vfd|fu"
_ON = r"on|ein|an|run\w*|enabled?|start|switch|state|status|active|relay|contactor|freigabe|betrieb|laeuft"
_FAULT = r"alarm|fault|error|trip\w*|stoerung|fehler|reset|heater|heizung"
ROLES = {
    "u_E": Role(
        "expansion valve opening",
        "input",
        "1",
        r"u|y|open\w*|pos\w*|cmd|command|steps?|.*schritte|.*oeffnung\w*|.*stell\w*|hub|duty|pwm|puls\w*|tast\w*",
        f"{_VALVE}|e|expansion\\w*",
        f"{_AUXILIARY}|{_OTHER_VALVES}|{_SOURCE}|comp\\w*|verdichter\\w*|{_FAULT}|enabled?|reversing|four|way",
        None,
    ),
    "u_C": Role("compressor speed", "input", "Hz", _SPEED, _COMPRESSOR, f"{_AUXILIARY}|{_VALVE}"),
    "on": Role("compressor switch", "input", "1", _ON, _COMPRESSOR, f"{_AUXILIARY}|{_VALVE}|{_FAULT}", True),
    "speed": Role(
        "compressor speed, as reported",
        "output",
        "Hz",
        _SPEED,
        f"{_COMPRESSOR}|speed|drehzahl|rps",
        f"{_AUXILIARY}|{_VALVE}|{WANTED}|mains|grid|line|netz\\w*|max\\w*|min\\w*",
    ),
    "running": Role(
        "compressor's state, as reported", "output", "1", _ON, _COMPRESSOR, f"{_AUXILIARY}|{_VALVE}|{_FAULT}", True
    ),
    "fan": Role("evaporator's fan", "either", "1", _SPEED, _FAN, f"{HIGH_SIDE}|{_FAULT}|power|current", None),
    "defrost": Role(
        "defrost",
        "either",
        "1",
        _ON,
        r"defrost\w*|def|dfr|deic\w*|abtau\w*",
        f"{TEMPERATURE}|time\\w*|.*zeit|interval\\w*|count\\w*|duration|dauer|end\\w*|alarm|fault",
        None,
    ),
    "dh_SH": Role("superheat as an enthalpy", "output", "J/kg", _ENTHALPY, r"sh|superheat\w*", "k|kelvin"),
    "dT_SH": Role(
        "superheat in kelvin",
        "output",
        "K",
        r"d?t|temp\w*|delta",
        r"s?sh|superheat|ueberhitz\w*|ue",
        f"{WANTED}|{HIGH_SIDE}|{_ELSEWHERE}|error|deviation|abweichung",
    ),
    "p_evap": Role("suction pressure", "output", "Pa", PRESSURE, _LOW_SIDE, f"{HIGH_SIDE}|{WANTED}|{_ELSEWHERE}"),
    "p_cond": Role("condensation pressure", "output", "Pa", PRESSURE, rf"{HIGH_SIDE}|c|pc", WANTED),
    "T_out": Role(
        "temperature at the evaporator's outlet",
        "output",
        "K",
        TEMPERATURE,
        rf"{_OUTLET}|suc\w*|sct|gas|vapou?r|s|ts|oh|.*saug\w*",
        f"{_SOURCE}|{HIGH_SIDE}|{WANTED}|{_LIQUID}|{_ELSEWHERE}|sat\\w*|dew",
    ),
    "T_evap": Role(
        "evaporation temperature",
        "output",
        "K",
        TEMPERATURE,
        r"eva?p\w*|sat\w*|dew|0|coil|verdampf\w*",
        f"{_SOURCE}|{HIGH_SIDE}|{_OUTLET}|{WANTED}|{_LIQUID}",
    ),
    "T_U": Role(
        "temperature of the heat source",
        "output",
        "K",
        TEMPERATURE,
        f"{_SOURCE}|u",
        f"{_OUTLET}|leaving|{WANTED}|{HIGH_SIDE}|{_LIQUID}",
    ),
    "h_in": Role("enthalpy at the inlet", "output", "J/kg", _ENTHALPY, r"in|inlet|liq\w*|ein\w*"),
    "T_discharge": Role(
        "discharge temperature",
        "output",
        "K",
        TEMPERATURE,
        r"dis|dsch|disch\w*|dlt|td|hotgas|heissgas\w*|druckgas\w*|verdichtungsend\w*",
        f"{_SOURCE}|{WANTED}|sat\\w*|dew|max\\w*|limit|sh|superheat",
    ),
    "T_liquid": Role("temperature before the valve", "output", "K", TEMPERATURE, _LIQUID, f"{_SOURCE}|{WANTED}"),
}
TAKERS = {
    "speed": ["speed.reported"],
    "running": ["speed.running"],
    "fan": ["learner.fan"],
    "defrost": ["learner.defrost", "protection.defrost"],
    "p_evap": ["superheat.p_evap", "protection.p_evap"],
    "T_evap": ["superheat.T_sat"],
    "T_out": ["superheat.T_out"],
    "dT_SH": ["superheat.dT_in"],
    "dh_SH": ["superheat.dh_in"],
    "p_cond": ["learner.p_cond"],
    "T_liquid": ["learner.T_liquid"],
    "T_discharge": ["protection.T_discharge"],
}
"""Where each of the machine's signals goes in the field controller's loop."""
