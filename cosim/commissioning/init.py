"""Writes a first scenario for a user's FMU."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from cosim import shipped, units
from cosim.commissioning.naming import ROLES, propose
from cosim.errors import InputError, suggest
from cosim.fluids.table import LIQUID_MIDDLE, SHIPPED, at, table
from cosim.fmi.archive import Archive
from cosim.fmi.variables import Variable, Variables
from cosim.scenario.writer import path_from, quoted

_TRAINING = (1.0, 0.6, 0.8, 1.2, 1.4, 0.9)
_TEST = (1.0, 0.7, 1.3, 0.84, 1.16, 0.64, 1.36, 0.96)
"""The paper experiment's speeds, as shares of the nominal one."""

_TEMPLATE = """\
# A rig around {file}. Check the mapping below.
# Then run `cosim calibrate` on this file, and `cosim run` on the file that it writes.
version: 1
extends: rigs/{base}.yaml

slaves:
  plant:
    fmu: {fmu}
    names:  # our name: the FMU's. Units convert by themselves.
{names}
{slaves}

connect:
{connect}

inputs:
  u_C: {nominal:.5g} {unit}
  y2_d: 14 kJ/kg  # or in kelvin of superheat, such as 8 K; then change the phases' values too

# Learn at two set-points, then compare the map with a constant alpha, the integrator off.
phases:
  - name: train_14
    duration: 360 s
    inputs:
      u_C: &training {{steps: {training}, hold: 60 s, transition: 5 s}}
      y2_d: 14
      learn: yes
  - name: train_7
    duration: 360 s
    inputs: {{u_C: *training, y2_d: 7, learn: yes}}
  - name: settle_constant
    duration: 30 s
    inputs: {{y2_d: 13, integrate: no}}
  - name: test_constant
    duration: 240 s
    inputs:
      u_C: &test {{steps: {test}, hold: 30 s, transition: 5 s}}
      y2_d: 13
      integrate: no
  - name: settle_learned
    duration: 30 s
    inputs: {{y2_d: 13, integrate: no, apply: yes}}
  - name: test_learned
    duration: 240 s
    inputs: {{u_C: *test, y2_d: 13, integrate: no, apply: yes}}
"""


@dataclass(frozen=True)
class Draft:
    text: str
    mapping: dict[str, Variable]
    doubts: list[str]
    """What the user has to check."""


def _fluid(archive: Archive) -> str | None:
    description = archive.description
    texts = [description.modelName, description.description, *(v.description for v in description.modelVariables)]
    text = " ".join(filter(None, texts)).lower().replace("propane", "r290").replace("-", "")
    return next((fluid for fluid in SHIPPED if fluid.lower() in text), None)


def _speeds(speed: Variable, variables: Variables) -> tuple[float, float, float, units.Unit]:
    unit = variables.unit(speed) or units.unit("Hz")
    low, high = float(speed.attribute("min") or 0), float(speed.attribute("max") or math.inf)
    nominal = speed.start[0] or ((low + high) / 2 if high < math.inf else units.magnitude("50 Hz", unit))
    try:
        return nominal, low, high, units.unit(unit.name)
    except InputError:  # only the FMU knows this unit's name
        return nominal * unit.factor, low * unit.factor, high * unit.factor, units.unit("Hz")


def draft(fmu: str, folder: Path, given: Mapping[str, str], fluid: str | None) -> Draft:
    """Return the text of a scenario that is to be saved in `folder`."""
    for ours in given.keys() - ROLES.keys():
        raise InputError(f"--map {ours}: there is no such role. {suggest(ours, ROLES)}")
    archive = Archive(fmu)
    variables = Variables(archive)
    found = propose(variables, given)
    superheat = next((name for name in ("dh_SH", "T_out", "dT_SH") if name in given), None)
    superheat = superheat or next((name for name in ("dh_SH", "T_out", "dT_SH") if name in found), "T_out")
    saturation = "T_evap" if superheat == "dh_SH" and "T_evap" in found else "p_evap"
    inlet = "T_liquid" if superheat != "dh_SH" and "h_in" not in found else "h_in"
    for ours in ("u_E", "u_C", superheat, saturation):
        if ours not in found:
            candidates = ", ".join(variables.with_causality(ROLES[ours].causality)[:30]) or "none"
            raise InputError(
                f"{archive.path.name}: no {ROLES[ours].causality} looks like the {ROLES[ours].meaning}. Name it with "
                f"--map {ours}=NAME. The {ROLES[ours].causality}s are: {candidates}."
            )
    mapping = {
        ours: found[ours] for ours in ("u_E", "u_C", superheat, saturation, "p_cond", inlet, "T_U") if ours in found
    }

    doubts = []
    names = [f"      {ours}: {quoted(variable.name)}  # {ROLES[ours].meaning}" for ours, variable in mapping.items()]
    if bare := [ours for ours, variable in mapping.items() if not variable.unit_name]:
        names += ["    units:  # the FMU declares none for these; correct the guesses"]
        names += [f'      {ours}: "{ROLES[ours].unit}"' for ours in bare]
        doubts.append(f"The FMU gives no unit for {', '.join(bare)}. Check the guesses under `units`.")
    if not (fluid := fluid or _fluid(archive)):
        fluid = SHIPPED[0]
        doubts.append(f"The FMU does not name its refrigerant, so {fluid} is assumed. Use --fluid for another.")
    properties = table(fluid)
    usual = {
        "p_cond": f"{at(properties, 'p_sat', LIQUID_MIDDLE) / 1e5 * 1.3:.3g} bar",
        "h_in": f"{at(properties, 'h_liquid_line', LIQUID_MIDDLE) / 1e3:.4g} kJ/kg",
        "T_U": "20 degC",
    }
    connect = {f"controller.{ours}": f"plant.{ours}" if ours in mapping else "null" for ours in usual}
    if "T_liquid" in mapping:
        connect |= {"superheat.T_liquid": "plant.T_liquid", "controller.h_in": "superheat.h_in"}
    if superheat == "dT_SH":
        connect |= {"thermometer.u": "plant.dT_SH", "superheat.T_out": "null", "superheat.dT_in": "thermometer.y"}
    if superheat == "dh_SH" and saturation == "p_evap":
        connect |= {
            f"{slave}.{port}": source
            for slave in ("controller", "setpoint")
            for port, source in (("T_evap", "null"), ("p_evap", "plant.p_evap"))
        }
    fixed = {ours: value for ours, value in usual.items() if connect[f"controller.{ours}"] == "null"}
    if fixed:
        doubts.append(f"The FMU does not report {', '.join(fixed)}. Enter the rig's values under the controller.")

    nominal, low, high, unit = _speeds(mapping["u_C"], variables)
    training, test = (
        [float(f"{min(max(share * nominal, low), high):.4g}") for share in shares] for shares in (_TRAINING, _TEST)
    )
    hertz = [units.convert(share * nominal, unit, units.unit("Hz")) for share in (0.5, 1.5)]
    slaves = ["  controller:", "    parameters:", f"      fluid: &fluid {quoted(fluid)}"]
    slaves += [f"      {ours}: {value}  # a guess: the FMU does not report it" for ours, value in fixed.items()]
    slaves += ["  setpoint: {parameters: {fluid: *fluid}}"]
    if superheat == "dh_SH":
        slaves += ["  sensor: {parameters: {noise: 0.1 kJ/kg}}"]
    else:
        slaves += ["  superheat: {parameters: {fluid: *fluid}}", "  thermometer: {parameters: {noise: 0.05 K}}"]
        slaves += ["  manometer: {parameters: {noise: 200 Pa}}"]
    slaves += [
        "  learner:",
        "    parameters:",
        f"      ranges: [[{hertz[0]:.4g} Hz, {hertz[1]:.4g} Hz], [4 kJ/kg, 16 kJ/kg]]",
    ]
    slaves += ["      monotonic: [1, -1]  # alpha rises with the speed and falls with the superheat"]
    slaves += ["      prior_mean: 1", "      length_scale: 6", "      sigma_k: 0.5", "      average: 1 s"]
    text = _TEMPLATE.format(
        file=quoted(archive.path.name),
        base="evaporator" if superheat == "dh_SH" else "bench",
        fmu=quoted(archive.path.stem if archive.path.parent == shipped.FMUS else path_from(folder, archive.path)),
        names="\n".join(names),
        slaves="\n".join(slaves),
        connect="\n".join(f"  {target}: {source}" for target, source in connect.items()),
        nominal=nominal,
        unit=" ".join(unit.name.split()),
        training=f"[{', '.join(f'{speed:g}' for speed in training)}]",
        test=f"[{', '.join(f'{speed:g}' for speed in test)}]",
    )
    return Draft(text, mapping, doubts)
