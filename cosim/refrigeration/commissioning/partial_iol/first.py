"""The scenario that `cosim init` writes around the paper's controller."""

from cosim import units
from cosim.refrigeration.commissioning.rig import Rig
from cosim.refrigeration.fluids.table import LIQUID_MIDDLE, at, table
from cosim.scenario.writer import quoted

_TRAINING = (1.0, 0.6, 0.8, 1.2, 1.4, 0.9)
_TEST = (1.0, 0.7, 1.3, 0.84, 1.16, 0.64, 1.36, 0.96)
"""The paper experiment's speeds, as shares of the nominal one."""

_TEMPLATE = """\
# A rig around {file}. Check the mapping below.
# Then run `cosim calibrate` on this file, and `cosim run` on the file that it writes.
version: 1
extends: rigs/{base}.yaml
{step}
slaves:
{plant}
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


def scenario_text(rig: Rig) -> str:
    rig.needs_speed("partial_iol")
    mapping, superheat, fluid = rig.mapping, rig.superheat, rig.fluid
    properties = table(fluid)
    liquid = min(LIQUID_MIDDLE, properties["liquid_high"][0])
    if liquid < LIQUID_MIDDLE and "h_in" not in mapping:
        rig.doubts.append(
            f"The enthalpy before the valve is known for liquid {fluid} up to {liquid:g} K only. If the cycle is "
            "transcritical, set the controller's `h_in` yourself."
        )
    usual = {
        "p_cond": f"{at(properties, 'p_sat', liquid) / 1e5 * 1.3:.3g} bar",
        "h_in": f"{at(properties, 'h_liquid_line', liquid) / 1e3:.4g} kJ/kg",
        "T_U": "20 degC",
    }
    connect = {f"controller.{ours}": f"plant.{ours}" if ours in mapping else "null" for ours in usual}
    if "T_liquid" in mapping:
        connect |= {"superheat.T_liquid": "plant.T_liquid", "controller.h_in": "superheat.h_in"}
        connect |= {"superheat.p_cond": "plant.p_cond"} if "p_cond" in mapping else {}
    if superheat == "dT_SH":
        connect |= {"thermometer.u": "plant.dT_SH", "superheat.T_out": "null", "superheat.dT_in": "thermometer.y"}
    if superheat == "dh_SH" and "p_evap" in mapping:
        connect |= {
            f"{slave}.{port}": source
            for slave in ("controller", "setpoint")
            for port, source in (("T_evap", "null"), ("p_evap", "plant.p_evap"))
        }
    fixed = {ours: value for ours, value in usual.items() if connect[f"controller.{ours}"] == "null"}
    if fixed:
        rig.doubts.append(f"The FMU does not report {', '.join(fixed)}. Enter the rig's values under the controller.")

    nominal, unit = rig.nominal_speed, rig.speed_unit
    hertz = [units.convert(share * nominal, unit, units.unit("Hz")) for share in (0.5, 1.5)]
    slaves = ["  controller:", "    parameters:", f"      fluid: &fluid {quoted(fluid)}"]
    slaves += [f"      {ours}: {value}  # a guess: the FMU does not report it" for ours, value in fixed.items()]
    slaves += ["  setpoint: {parameters: {fluid: *fluid}}"]
    if superheat != "dh_SH":
        slaves += ["  superheat: {parameters: {fluid: *fluid}}"]
    else:
        slaves += ["  sensor: {parameters: {noise: 0}}"]
    slaves += [
        "  learner:",
        "    parameters:",
        f"      ranges: [[{hertz[0]:.4g} Hz, {hertz[1]:.4g} Hz], [4 kJ/kg, 16 kJ/kg]]",
    ]
    slaves += ["      monotonic: [1, -1]  # alpha rises with the speed and falls with the superheat"]
    slaves += ["      prior_mean: 1", "      length_scale: 6", "      sigma_k: 0.5", "      average: 1 s"]
    if rig.plant.is_device:  # whatever moves a rig goes through the protections
        slaves += ["  watch: {type: superheat, parameters: {fluid: *fluid}}", "  protection: {type: protection}"]
        pressure = {"watch.p_evap": "plant.p_evap", "protection.p_evap": "plant.p_evap"}
        connect |= pressure if "p_evap" in mapping else {"watch.T_sat": "plant.T_evap"}
        connect |= {f"watch.{'T_out' if superheat == 'T_out' else superheat[:2] + '_in'}": f"plant.{superheat}"}
        connect |= {"protection.T_out": "watch.T_suction", "protection.T_evap": "watch.T_evap", "protection.u_C": "u_C"}
        connect |= dict.fromkeys(("protection.wanted", "protection.usual"), "controller.u_E")
        connect["plant.u_E"] = "protection.u_E"
    return _TEMPLATE.format(
        file=quoted(rig.plant.label),
        base="evaporator" if superheat == "dh_SH" else "bench",
        step=rig.step_text(),
        plant=rig.plant_text(),
        slaves="\n".join(slaves),
        connect="\n".join(f"  {target}: {source}" for target, source in connect.items()),
        nominal=nominal,
        unit=unit,
        training=rig.speeds(_TRAINING),
        test=rig.speeds(_TEST),
    )
