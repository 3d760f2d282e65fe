"""Writes the scenario of `init`: a controller's template, connected to whatever the machine has."""

import math
from collections.abc import Sequence
from typing import Any

from cosim import units
from cosim.errors import InputError
from cosim.refrigeration import day
from cosim.refrigeration.commissioning.rig import Rig
from cosim.refrigeration.commissioning.roles import ROLES, TAKERS
from cosim.refrigeration.fluids.table import LIQUID_MIDDLE, at, table
from cosim.scenario.writer import quoted, templates

_SLOWEST, _FASTEST = 0.55, 1.4
"""What inverter-driven compressors commonly allow. These and the following speeds are shares of the nominal one."""
_DAY_SLOWEST, _DAY_FASTEST = 0.64, 1.28
_TRAINING, _TEST = (1.0, 0.8, 1.2, 0.65, 1.1, 1.35, 0.9, 0.7, 1.3, 1.0), (1.0, 0.7, 1.3, 0.84, 1.16, 0.64, 1.36, 1.0)
_PAPER_TRAINING, _PAPER_TEST = (1.0, 0.6, 0.8, 1.2, 1.4, 0.9), (1.0, 0.7, 1.3, 0.84, 1.16, 0.64, 1.36, 0.96)
_SUPERHEAT_PORTS = {"T_out": "T_out", "dT_SH": "dT_in", "dh_SH": "dh_in"}
"""The input of the slave `superheat` that takes each kind of reading."""

_TEMPLATES = templates(__name__)
_TEMPLATES.filters["entries"] = lambda mapping: "".join(f"\n  {key}: {value}" for key, value in mapping.items())


def _speeds(rig: Rig, shares: Sequence[float]) -> str:
    return f"[{', '.join(f'{rig.speed(share):g}' for share in shares)}]"


def _field_connections(rig: Rig) -> dict[str, str]:
    """What the plant takes comes from the scenario's input of that name. What it only reports is followed."""
    mapping, port = rig.mapping, rig.port
    connect = {port("u_E"): "protection.u_E"}
    if mapping["u_E"].is_switch:
        connect = {"pulse.duty": "protection.u_E", port("u_E"): "pulse.open"}
    elif rig.steps:
        connect = {"stepper.wanted": "protection.u_E", "stepper.stands": "protection.stands"}
        connect[port("u_E")] = "stepper.u_E"
    if "u_C" in mapping:
        connect |= {port("u_C"): "u_C", "speed.wanted": "u_C"} | ({port("on"): "speed.on"} if "on" in mapping else {})
    elif "on" in mapping:
        connect |= {port("on"): "u_C", "speed.wanted": "u_C"}
    for ours in (ours for ours in TAKERS if ours in mapping):
        connect |= {port(ours): ours} if rig.is_input(ours) else {}
        connect |= dict.fromkeys(TAKERS[ours], ours if rig.is_input(ours) else port(ours))
    return connect


def _fan_share(rig: Rig) -> float:
    return float(units.convert(rig.mapping["fan"].start, rig.unit("fan"), units.unit("1"))) or 1.0


def _steady_inputs(rig: Rig) -> dict[str, Any]:
    """A device and a log get no working day."""
    inputs: dict[str, Any] = {}
    if "u_C" in rig.mapping:
        inputs["u_C"] = f"{rig.nominal_speed:.5g}" + ("" if rig.speed_unit.name == "1" else f" {rig.speed_unit}")
    elif "on" in rig.mapping:
        inputs["u_C"] = "1  # the compressor's switch"
    if rig.is_input("fan"):
        inputs["fan"] = {"constant": f"{_fan_share(rig):.4g}", "unit": "'1'"}
    if rig.is_input("defrost"):
        inputs["defrost"] = "no"
    return inputs


def _day_inputs(rig: Rig) -> dict[str, Any]:
    """Return how the inputs differ from those of the shipped working day."""
    inputs: dict[str, Any] = {ours: "null" for ours in ("u_C", "fan", "defrost") if not rig.is_input(ours)}
    if "u_C" in rig.mapping:
        speeds = day.stretched_speeds(rig.speed(_DAY_SLOWEST), rig.speed(_DAY_FASTEST), stops=bool(rig.stopped_by))
        steps = [f"{rig.speed(speed / rig.nominal_speed):g}" if speed else 0 for speed in speeds]
        inputs["u_C"] = {"steps": steps, "unit": quoted(rig.speed_unit.name)}
    elif "on" in rig.mapping:
        inputs["u_C"] = day.switching() | {"unit": "'1'"}
    if rig.plant.at_rest:
        inputs["u_C"]["steps"][0] = 0
    if rig.is_input("fan") and rig.mapping["fan"].is_switch:
        inputs["fan"] = {"steps": [1]}
    elif rig.is_input("fan") and (share := _fan_share(rig)) != 1:
        inputs["fan"] = {"steps": [f"{share * level:.4g}" for level in day.levels("fan")]}
    return inputs | dict(rig.plant.day)


def _scored_connections(rig: Rig) -> dict[str, str]:
    """The slave `witness` reads the same sensors as the controller's `superheat`, but no fault breaks them for it."""
    dew = "p_evap" if "p_evap" in rig.mapping else "T_evap"
    connect = {TAKERS[ours][0].replace("superheat", "witness"): rig.port(ours) for ours in (dew, rig.superheat)}
    loop = _field_connections(rig)
    watched = {"speed": loop.get("speed.reported", loop.get("speed.wanted")), "on": loop.get("speed.running")}
    watched["defrost"] = loop.get("protection.defrost")
    connect |= {f"scored.{port}": source for port, source in watched.items() if source}
    if rig.truth:
        return connect | {"scored.truth": f"{quoted(f'plant.{rig.truth.name}')}  # only for scoring"}
    return connect | {"scored.truth": "null  # name the FMU's true superheat here, if it has one"}


def _bad_days(rig: Rig) -> dict[str, Any]:
    """Return how the bad days differ from the shipped ones, which suit an inverter, a thermometer and a manometer."""

    def probe(ours: str, **more: str) -> dict[str, Any]:
        return {"probe": {"at": rig.port(ours), **more}}

    faults: dict[str, Any] = {}
    if rig.stopped_by != "u_C":
        faults["tripped_compressor"] = rig.stopped_by and {"compressor": {"at": rig.port("on")}}
    if rig.mapping["u_E"].is_switch:
        faults |= {name: {"dirt": {"at": "pulse.duty"}} for name in ("clogged_valve", "dirty_filter")}
    if rig.superheat != "T_out":
        faults["lost_thermometer"] = probe(rig.superheat)
        faults["drifting_thermometer"] = probe(rig.superheat, value="4 K" if rig.superheat == "dT_SH" else "4 kJ/kg")
    if "p_evap" not in rig.mapping:
        faults["frozen_manometer"] = probe("T_evap")
    return {name: {"faults": changed} if changed else "null" for name, changed in faults.items()}


def _self_tuning(rig: Rig) -> dict[str, Any]:
    def in_whole_steps(seconds: float) -> str:
        step = units.seconds(rig.plant.step)
        return f"{step * math.ceil(seconds / step - 1e-9):.12g} s"

    return {
        "connect": _field_connections(rig) | (_scored_connections(rig) if rig.plant.is_foreign else {}),
        "inputs": _day_inputs(rig) if rig.plant.day_file else _steady_inputs(rig),
        "bad_days": _bad_days(rig) if rig.plant.day_file else {},
        "in_whole_steps": in_whole_steps,
    }


def _map_pid(rig: Rig) -> dict[str, Any]:
    connect = {"learner.T_U": "plant.T_U"} if "T_U" in rig.mapping else {}
    if rig.superheat != "T_out":
        connect |= {"superheat.T_out": "null", f"superheat.{_SUPERHEAT_PORTS[rig.superheat]}": rig.port(rig.superheat)}
    if "p_evap" not in rig.mapping:
        connect |= {"superheat.p_evap": "null", "protection.p_evap": "null", "superheat.T_sat": "plant.T_evap"}
    return {"connect": connect}


def _paper_connections(rig: Rig) -> dict[str, str]:
    mapping, superheat = rig.mapping, rig.superheat
    optional = ("p_cond", "h_in", "T_U")
    connect = {f"controller.{ours}": rig.port(ours) if ours in mapping else "null" for ours in optional}
    if "T_liquid" in mapping:
        connect |= {"superheat.T_liquid": "plant.T_liquid", "controller.h_in": "superheat.h_in"}
        connect |= {"superheat.p_cond": "plant.p_cond"} if "p_cond" in mapping else {}
    if superheat == "dT_SH":
        connect |= {"thermometer.u": "plant.dT_SH", "superheat.T_out": "null", "superheat.dT_in": "thermometer.y"}
    if superheat == "dh_SH" and "p_evap" in mapping:
        for slave in ("controller", "setpoint"):
            connect |= {f"{slave}.T_evap": "null", f"{slave}.p_evap": "plant.p_evap"}
    if rig.plant.is_device:  # whatever moves a rig goes through the protections
        pressure = {"watch.p_evap": "plant.p_evap", "protection.p_evap": "plant.p_evap"}
        connect |= pressure if "p_evap" in mapping else {"watch.T_sat": "plant.T_evap"}
        connect[f"watch.{_SUPERHEAT_PORTS[superheat]}"] = rig.port(superheat)
        connect |= {"protection.T_out": "watch.T_suction", "protection.T_evap": "watch.T_evap", "protection.u_C": "u_C"}
        connect |= dict.fromkeys(("protection.wanted", "protection.usual"), "controller.u_E")
        connect["plant.u_E"] = "protection.u_E"
    return connect


def _partial_iol(rig: Rig) -> dict[str, Any]:
    properties, connect = table(rig.fluid), _paper_connections(rig)
    liquid = min(LIQUID_MIDDLE, properties["liquid_high"][0])
    if liquid < LIQUID_MIDDLE and "h_in" not in rig.mapping:
        rig.doubts.append(
            f"The enthalpy before the valve is known for liquid {rig.fluid} up to {liquid:g} K only. If the cycle is "
            "transcritical, set the controller's `h_in` yourself."
        )
    usual = {
        "p_cond": f"{at(properties, 'p_sat', liquid) / 1e5 * 1.3:.3g} bar",
        "h_in": f"{at(properties, 'h_liquid_line', liquid) / 1e3:.4g} kJ/kg",
        "T_U": "20 degC",
    }
    if guesses := {ours: value for ours, value in usual.items() if connect[f"controller.{ours}"] == "null"}:
        rig.doubts.append(f"The FMU does not report {', '.join(guesses)}. Enter the rig's values under the controller.")
    hertz = [units.convert(share * rig.nominal_speed, rig.speed_unit, units.unit("Hz")) for share in (0.5, 1.5)]
    speeds = {"training": _speeds(rig, _PAPER_TRAINING), "test": _speeds(rig, _PAPER_TEST), "hertz": hertz}
    return {"connect": connect, "guesses": guesses} | speeds


CONTROLLERS = {"self_tuning": _self_tuning, "map_pid": _map_pid, "partial_iol": _partial_iol}
"""For each, the function that gives its template the values of its own."""


def scenario_text(rig: Rig, controller: str) -> str:
    """Only the field controller takes several devices, or a compressor whose speed cannot be set."""
    if controller != "self_tuning" and len(rig.plant.slaves) > 1:
        raise InputError(f"{rig.plant.label}: {controller} takes a plant of one device. Leave out --controller.")
    if controller != "self_tuning" and ("u_C" not in rig.mapping or rig.is_share):
        raise InputError(
            f"{rig.plant.label}: {controller} needs a compressor whose speed is an input. Name that with "
            "--map u_C=NAME, or leave out --controller."
        )
    opening, least, most = (f"{share:.4g}" for share in rig.openings)
    common = {
        "opening": opening,
        "least_opening": least,
        "most_opening": most,
        "nominal_speed": f"{rig.nominal_speed:.5g} {rig.speed_unit}",
        "slowest": f"{rig.speed(_SLOWEST):g} {rig.speed_unit}",
        "fastest": f"{rig.speed(_FASTEST):g} {rig.speed_unit}",
        "training": _speeds(rig, _TRAINING),
        "test": _speeds(rig, _TEST),
    }
    values = common | CONTROLLERS[controller](rig) | {"rig": rig, "plant": rig.plant, "mapping": rig.mapping}
    return _TEMPLATES.get_template(f"{controller}.yaml.j2").render(values, ROLES=ROLES)
