"""What the figures call the signals, what they shade, and which signals they need for that."""

from collections.abc import Mapping
from typing import Any

from cosim.registry import Label, Spell

_DIFFERENCE, _PERCENT, _KILO = {"K": "K"}, {"1": "%", "1/K": "%/K"}, {"W": "kW"}
LABELS = {
    **dict.fromkeys(("y2_d", "dT_d"), Label("superheat", "set-point", _DIFFERENCE)),
    **dict.fromkeys(("y2", "dT_SH"), Label("superheat", "measured", _DIFFERENCE)),
    **dict.fromkeys(("dh_SH", "superheat"), Label("superheat", "in the plant", _DIFFERENCE)),
    "scored.with_bias": Label("superheat", "as it is scored", _DIFFERENCE),
    "stable": Label("superheat", "lowest stable", _DIFFERENCE),
    "u_C": Label("compressor speed", "speed"),
    **dict.fromkeys(("u_E", "applied"), Label("valve opening", "opening", _PERCENT)),
    "learner.value": Label("valve opening", "learned feed-forward", _PERCENT),
    "k_p": Label("controller's gain", "gain", _PERCENT),
    "learner.drift": Label("opening's drift", "drift", _PERCENT),
    "learner.alpha": Label("heat transfer", "learned map"),
    **dict.fromkeys(("alpha_hat", "target"), Label("heat transfer", "controller's estimate")),
    "alpha": Label("heat transfer", "in the plant"),
    "T_evap": Label("temperature", "evaporation"),
    **dict.fromkeys(("T_out", "T_suction"), Label("temperature", "evaporator's outlet")),
    "T_discharge": Label("temperature", "discharge"),
    "T_source": Label("temperature", "source"),
    "T_sink": Label("temperature", "sink"),
    "plant.heat": Label("power", "to the sink", _KILO),
    "plant.absorbed": Label("power", "from the source", _KILO),
    "plant.power": Label("power", "electric", _KILO),
    "p_evap": Label("pressure", "suction"),
    "p_cond": Label("pressure", "condensation"),
}
MAP_LABELS = {"u_C": "compressor speed", "y2": "superheat", "dT_d": "superheat", "T_U": "heat source"}
SPELLS = [
    Spell("compressor stands", "#999999", "state", (1,)),
    Spell("defrost", "#ff9f40", "state", (6,)),
    Spell("protection acts", "#e4443a", "state", (2, 4, 5, 7)),
]


def extra_signals(scenario: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    """Return what the shading and the log p-h diagram need. Saved states depend on the order."""
    found = {}
    for name, slave in scenario["slaves"].items():
        if slave.get("type") == "protection":
            found["state"] = (f"{name}.state", "1")
        elif slave.get("type") == "superheat":
            found |= {port: (f"{name}.{port}", "K") for port in ("T_evap", "dT_SH")}
        if source := scenario.get("connect", {}).get(f"{name}.p_cond"):
            found["p_cond"] = (source, "Pa")
    return found
