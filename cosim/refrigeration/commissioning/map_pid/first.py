"""Writes the first scenario of a loop with `map_pid`."""

from cosim.refrigeration.commissioning.rig import SPEED_RANGE, TEST, TRAINING, Rig
from cosim.scenario.writer import quoted

_TEMPLATE = """\
# A loop around {file}. Check the mapping below.
# Then run `cosim calibrate` on this file, and `cosim run` on the file that it writes.
version: 1
extends: rigs/superheat.yaml
{step}
slaves:
{plant}
  superheat: {{parameters: {{fluid: &fluid {fluid}}}}}
  setpoint: {{parameters: {{fluid: *fluid}}}}
  controller: {{parameters: {{opening: {opening:.4g}, nominal_speed: {nominal:.5g} {unit}}}}}
  protection:
    parameters:
      least_opening: {least:.4g}
      most_opening: {most:.4g}
      # most_pressure: 6 bar  # the compressor's maximum operating pressure
  learner:
    parameters:
      # Calibration moves the speed over the first range. Narrow it if your compressor needs that.
      ranges: [[{slowest:g} {unit}, {fastest:g} {unit}], [3 K, 15 K]{source_range}]
{source}
connect:{connect}

inputs:
  u_C: {nominal:.5g} {unit}
  y2_d: 7 K

# Learn, and test the loop. Then compare the map with a straight line, the integrator off.
phases:
  - name: train
    duration: 2400 s
    inputs:
      u_C: {{steps: {training}, transition: 25 s}}
  - name: test
    duration: 1600 s
    inputs:
      u_C: &test {{steps: {test}, transition: 25 s}}
  - name: test_constant
    duration: 1600 s
    inputs: {{u_C: *test, learn: no, apply: no, integrate: no}}
  - name: test_learned
    duration: 1600 s
    inputs: {{u_C: *test, learn: no, integrate: no}}
"""
_SOURCE = """\
      inputs: {T_U: K}
      points: [6, 3, 4]
      monotonic: [1, -1, 1]  # the valve opens with the speed and a warmer source, and closes for more superheat
"""


def scenario_text(rig: Rig) -> str:
    rig.needs_speed("map_pid")
    mapping, (opening, least, most) = rig.mapping, rig.openings
    connect = {"learner.T_U": "plant.T_U"} if "T_U" in mapping else {}
    if rig.superheat != "T_out":
        connect |= {"superheat.T_out": "null", f"superheat.{rig.superheat[:2]}_in": f"plant.{rig.superheat}"}
    if "p_evap" not in mapping:
        connect |= {"superheat.p_evap": "null", "protection.p_evap": "null", "superheat.T_sat": "plant.T_evap"}
    return _TEMPLATE.format(
        file=quoted(rig.plant.label),
        step=rig.step_text(),
        plant=rig.plant_text(),
        fluid=quoted(rig.fluid),
        opening=opening,
        least=least,
        most=most,
        nominal=rig.nominal_speed,
        unit=rig.speed_unit,
        slowest=rig.speed(SPEED_RANGE[0]),
        fastest=rig.speed(SPEED_RANGE[1]),
        source_range=", [230 K, 320 K]" * ("T_U" in mapping),
        source=_SOURCE * ("T_U" in mapping),
        connect="".join(f"\n  {target}: {source}" for target, source in connect.items()),
        training=rig.speeds(TRAINING),
        test=rig.speeds(TEST),
    )
