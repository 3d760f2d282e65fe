"""Writes the first scenario for a machine: the field controller, connected to whatever that machine has."""

import math

from cosim import units
from cosim.refrigeration.commissioning.rig import SPEED_RANGE, TEST, TRAINING, Rig
from cosim.refrigeration.commissioning.roles import is_thermometer
from cosim.scenario.writer import quoted

_SENSOR_LAG = "8 s"

_TEMPLATE = """\
# A loop around {file}. Check the mapping below, and then run this file with `cosim run`.
# The controller gets to know the machine as it works. `cosim calibrate` can give it a head start.
version: 1
extends: {extends}
{step}
slaves:
{plant}
  superheat: {{parameters: {{fluid: &fluid {fluid}}}}}
  setpoint: {{parameters: {{fluid: *fluid}}}}
  speed:
    parameters:
      nominal_speed: &nominal {nominal}{speed_range}
  learner: {{parameters: {{fluid: *fluid, nominal_speed: *nominal, opening: {opening:.4g}}}}}
  controller:
    parameters:
      sensor_lag: {sensor_lag}  # of the outlet's thermometer; enter yours if you know it{inlet_lag}
  protection:
    parameters:
      least_opening: {least:.4g}
      most_opening: {most:.4g}
      # most_pressure: 6 bar  # the compressor's maximum operating pressure
      # least_pressure: 1.2 bar  # and its lowest suction pressure
      # standstill_opening: 50 %  # for three minutes after a stop, to let the pressures meet{defrost}{hot}{driver}

connect:{connect}

inputs:
{inputs}{phases}"""
_SPEED_RANGE = """
      # `cosim calibrate` moves the speed between these two, and keeps the phases between them. Narrow them if need be.
      slowest: {:g} {unit}
      fastest: {:g} {unit}"""
_DEFROST = """
      # defrost_opening: 40 %  # by default a defrost holds the opening that the valve had before"""
_HOT = """
      most_discharge: {:.0f} degC  # assumed; enter your compressor's limit"""
_COMMON_DISCHARGE, _ABOVE_RATINGS = 115.0, 15.0
"""In °C and K. A maker's rating is a point at which the machine may run, so the limiter must not act there."""
_PULSE = """
  pulse: {type: pulse, parameters: {period: 6 s}}"""
_STEPPER = """
  stepper: {{type: stepper, parameters: {{steps: {}, backlash: 0}}}}  # enter the valve's play, in steps"""
_PHASES = """
# Learn, and test the loop. Then, with the integrator off, compare the bare valve law with what has been learned.
phases:
  - name: train
    duration: 2400 s
    inputs: {{{training}}}
  - name: test
    duration: 1600 s
    inputs: {{{test}}}
  - name: test_constant
    duration: 1600 s
    inputs: {{{again}learn: no, apply: no, integrate: no}}
  - name: test_learned
    duration: 1600 s
    inputs: {{{again}learn: no, integrate: no}}
"""
_SERVICE = """
duration: {:.12g} s  # the machine sets its own speed, so this can be as long as you like
record: {{every: {:.12g} s}}
"""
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
"""Where each of the machine's signals goes."""


def _connections(rig: Rig) -> dict[str, str]:
    """What the plant takes comes from the scenario's input of that name. What it only reports is followed."""
    mapping, port = rig.mapping, rig.port
    connect = {port("u_E"): "protection.u_E"}
    if mapping["u_E"].is_switch:
        connect = {"pulse.duty": "protection.u_E", port("u_E"): "pulse.open"}
    elif rig.steps:
        connect = {
            "stepper.wanted": "protection.u_E",
            "stepper.stands": "protection.stands",
            port("u_E"): "stepper.u_E",
        }
    if "u_C" in mapping:
        connect |= {port("u_C"): "u_C", "speed.wanted": "u_C"} | ({port("on"): "speed.on"} if "on" in mapping else {})
    elif "on" in mapping:
        connect |= {port("on"): "u_C", "speed.wanted": "u_C"}
    for ours in (ours for ours in TAKERS if ours in mapping):
        is_set = mapping[ours].causality == "input"
        connect |= {port(ours): ours} if is_set else {}
        connect |= dict.fromkeys(TAKERS[ours], ours if is_set else port(ours))
    return connect


def _inputs(rig: Rig) -> str:
    mapping, inputs = rig.mapping, {}
    if "u_C" in mapping:
        inputs["u_C"] = f"{rig.nominal_speed:.5g}" + f" {rig.speed_unit}" * (rig.speed_unit.name != "1")
    elif "on" in mapping:
        inputs["u_C"] = "1  # the compressor's switch"
    if "fan" in mapping and mapping["fan"].causality == "input":
        inputs["fan"] = (
            f"{{constant: {units.convert(mapping['fan'].start, rig.unit('fan'), units.unit('1')) or 1:.4g}, unit: '1'}}"
        )
    if "defrost" in mapping and mapping["defrost"].causality == "input":
        inputs["defrost"] = "no"
    return "".join(f"  {name}: {value}\n" for name, value in inputs.items())


def _phases(rig: Rig) -> str:
    if rig.plant.is_device and "u_C" not in rig.mapping:
        step = units.seconds(rig.plant.step)
        return _SERVICE.format(*(step * math.ceil(seconds / step - 1e-9) for seconds in (86400, 2)))
    if "u_C" not in rig.mapping:
        return _PHASES.format(training="", test="", again="")
    training, test = (f"{{steps: {rig.speeds(shares)}, transition: 25 s}}" for shares in (TRAINING, TEST))
    return _PHASES.format(training=f"u_C: {training}", test=f"u_C: &test {test}", again="u_C: *test, ")


def scenario_text(rig: Rig) -> str:
    mapping, day, (opening, least, most) = rig.mapping, rig.plant.day, rig.openings
    has_speed = not rig.is_share and ("u_C" in mapping or "speed" in mapping)
    speed_range = _SPEED_RANGE.format(*map(rig.speed, SPEED_RANGE), unit=rig.speed_unit)
    two_thermometers = "T_evap" in mapping and is_thermometer(mapping["T_evap"])
    sensor_lag = _SENSOR_LAG if rig.superheat == "T_out" else "0 s"
    return _TEMPLATE.format(
        file=quoted(rig.plant.label),
        extends="rigs/field.yaml" if day is None else f"[rigs/field.yaml, {rig.plant.day_file}]",
        step=rig.step_text(),
        plant=rig.plant_text(),
        fluid=quoted(rig.fluid),
        nominal=f"{rig.nominal_speed:.5g} {rig.speed_unit}" if has_speed else "50 Hz  # what a speed of 1 counts as",
        speed_range=speed_range * (has_speed and "u_C" in mapping),
        opening=opening,
        sensor_lag=sensor_lag,
        inlet_lag=f"\n      inlet_lag: {sensor_lag}  # of the thermometer on the coil" * two_thermometers,
        least=least,
        most=most,
        defrost=_DEFROST * ("defrost" in mapping),
        hot=_HOT.format(max(_COMMON_DISCHARGE, rig.plant.hottest + _ABOVE_RATINGS)) * ("T_discharge" in mapping),
        driver=_PULSE if mapping["u_E"].is_switch else _STEPPER.format(rig.steps) * bool(rig.steps),
        connect="".join(f"\n  {target}: {source}" for target, source in _connections(rig).items()),
        inputs=(_inputs(rig) if day is None else day)
        + f"  y2_d: {rig.plant.superheat:g} K\n"
        + "  seek: no  # yes lowers the set-point towards the lowest stable superheat\n",
        phases=_phases(rig) * (day is None),
    )
