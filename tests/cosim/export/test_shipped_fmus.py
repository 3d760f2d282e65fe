"""The committed FMUs against independent physics."""

import hashlib
import struct
import zipfile

import fmpy
import numpy as np
import pandas as pd
import pytest
from CoolProp.CoolProp import PropsSI
from fmpy.validation import validate_fmu
from scipy.integrate import simpson, solve_ivp
from scipy.optimize import brentq

import cosim
from cosim import registry, shipped
from cosim.export.backend.packing import RUNTIME
from cosim.fmi.archive import Archive
from cosim.fmi.variables import Variables
from cosim.refrigeration.fluids import table

RELEASED = {
    ("Machine", 1): "b481525156703aec",
    ("Machine", 2): "52eb8ebeaee026cb",
    ("HeatPump", 2): "2bf81162a575bc7e",
    ("Evaporator", 1): "1eb493798043a877",
    ("FieldRig", 1): "1c16e67ed9c6ddc1",
    ("PropaneRig", 1): "65830cd57df76daa",
    ("SlowValveEvaporator", 1): "a97b54a1a9020927",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", list(shipped.fmus()))
def test_it_is_valid_and_complete(name):
    path = shipped.fmus()[name]
    assert validate_fmu(str(path)) == []
    assert Archive(path).platforms == ["aarch64-linux", "darwin64", "linux64", "win64"] and Archive(path).has_sources
    assert struct.unpack_from(">II", zipfile.ZipFile(path).read(f"binaries/darwin64/{name}.dylib")) == (0xCAFEBABE, 2)


@pytest.mark.parametrize(("name", "edition"), RELEASED)
def test_a_released_fmu_is_kept_since_saved_states_depend_on_it(name, edition):
    kept = shipped.as_of(shipped.fmus()[name], edition)
    assert hashlib.sha256(kept.read_bytes()).hexdigest().startswith(RELEASED[name, edition])


@pytest.mark.parametrize("name", registry.offered(shipped.fmus()))
def test_it_holds_the_present_integrator(name):
    with zipfile.ZipFile(shipped.fmus()[name]) as archive:
        for header in (file for file in RUNTIME if file.suffix == ".h"):
            assert archive.read(f"sources/{header.name}") == header.read_bytes(), "export the shipped FMUs anew"


@pytest.mark.parametrize("name", list(shipped.fmus()))
def test_it_says_which_of_its_temperatures_are_differences(name):
    variables = Variables(Archive(name))
    in_kelvin = {v.name: variables.unit(v).relative for v in variables.all if v.unit_name == "K"}
    values = open_loop(name, {}, list(in_kelvin), 0.1, 1).iloc[-1, 1:]
    assert dict(zip(in_kelvin, values.abs() < 130, strict=True)) == in_kelvin


@pytest.mark.slow
@pytest.mark.parametrize("name", list(shipped.fmus()))
def test_it_does_what_its_sources_say(name):
    fresh = cosim.export_fmu(name, "fresh.fmu", backend="builtin", all_platforms=False)
    rows = [cosim.run({"step": 0.1, "duration": 20, "slaves": {"p": {"fmu": fmu}}}).frame for fmu in (name, fresh)]
    pd.testing.assert_frame_equal(*rows, rtol=1e-5, atol=1e-6)


def test_a_flooded_machine_boils_below_its_air_and_makes_no_heat_from_nothing():
    names = ["T", "Q", "T_source"]
    signals = ["rejected", "electric", "superheat", *(f"evaporator.{name}" for name in names)]
    f = open_loop("Machine", {"EEV_opening": {"steps": [44, 60, 80, 100]}}, signals, 0.5, 2400, {"frostGrowth": 0})
    f = f[f.time % 600 == 599]
    assert (f.superheat[1:] < 0.1).all() and (f["T"] < f.T_source).all()
    assert (f.rejected[2:] < f.rejected.iloc[0]).all()  # a coil that is just wet throughout does take up a little more
    np.testing.assert_allclose(f.rejected, f.Q + 0.9 * f.electric, rtol=0.005)


def test_at_rest_the_pressures_meet_through_an_open_valve_and_the_machine_starts_again():
    inputs = {"compressor_speed": {"steps": [50, 0, 50]}, "EEV_opening": {"steps": [44, 100, 44]}}
    f = open_loop("Machine", inputs, ["p", "condenser.p", "rejected"], 0.5, 2700).set_index("time")
    assert (f.p <= 1.001 * f["condenser.p"]).all() and f.p[1799] == pytest.approx(f["condenser.p"][1799], rel=0.002)
    assert f.rejected[2699] == pytest.approx(f.rejected[899], rel=0.03)


def open_loop(fmu, inputs, signals, step=0.01, duration=6, parameters=None):
    scenario = {
        "step": step,
        "duration": duration,
        "slaves": {"p": {"fmu": fmu, "parameters": parameters or {}}},
        "inputs": inputs,
    }
    scenario |= {
        "connect": {f"p.{name}": name for name in inputs},
        "record": {"signals": [f"p.{name}" for name in signals]},
    }
    return cosim.run(scenario).frame.rename(columns=lambda name: name.removeprefix("p.").removeprefix("evaporator."))


def saturated(name, T):
    return np.polyval(table.table("R134a")[0][name]["warm"]["c"], (T - 273) / 30)


def outputs(h, rho):
    def quality(T):
        return (h - saturated("h_l", T)) / (saturated("h_v", T) - saturated("h_l", T))

    T = brentq(
        lambda T: quality(T) / saturated("rho_v", T) + (1 - quality(T)) / saturated("rho_l", T) - 1 / rho,
        250,
        300,
        xtol=1e-12,
    )
    h_out = (h - 0.4 * 249e3) / 0.6
    return T, h_out, h_out - saturated("h_v", T)


def rates(time, state, u_E, u_C):
    h, rho = state
    T, h_out, dh_SH = outputs(h, rho)
    alpha = (u_C / 50) ** 0.6 * (1.25 - 0.3 * np.tanh((dh_SH / 1e3 - 2) / 12) - 0.004 * dh_SH / 1e3)
    m_E, m_C = (
        1.2e-6 * np.sqrt(1168 * (10.17e5 - saturated("p_sat", T))) * u_E,
        3e-5 * saturated("rho_v", T) * u_C * 0.85,
    )
    return (m_E * 249e3 - m_C * h_out + alpha * 200 * (293.15 - T) - (m_E - m_C) * h) / (2e-3 * rho), (m_E - m_C) / 2e-3


@pytest.mark.slow
def test_the_evaporator_agrees_with_scipy():
    valve, speed = [0.6, 0.45, 0.75], [50, 35, 65]
    frame = open_loop(
        "Evaporator", {"u_E": {"steps": valve}, "u_C": {"steps": speed}}, ["h_evap", "rho_evap", "T_evap", "dh_SH"]
    )
    states = [[345e3, 19.0]]
    for inputs in zip(valve, speed, strict=True):
        states += solve_ivp(
            rates, (0, 2), states[-1], "DOP853", np.arange(1, 201) / 100, args=inputs, rtol=1e-11, atol=1e-11
        ).y.T.tolist()
    T, _, dh_SH = np.array([outputs(*state) for state in states]).T
    np.testing.assert_allclose(frame[["h_evap", "rho_evap", "T_evap"]], np.column_stack([states, T]), rtol=1e-6)
    np.testing.assert_allclose(frame.dh_SH, dh_SH, atol=1e-6 * dh_SH.max())


def test_the_evaporators_balances_close():
    f = open_loop(
        "Evaporator",
        {"u_E": 0.7, "u_C": 60},
        [f"evaporator.{name}" for name in ("h", "rho", "m_in", "m_out", "h_out", "Q")],
        0.002,
    )
    mass, energy = 2e-3 * f.rho.to_numpy(), 2e-3 * (f.rho * f.h).to_numpy()
    assert mass[-1] - mass[0] == pytest.approx(simpson(f.m_in - f.m_out, x=f.time), rel=1e-5)
    assert energy[-1] - energy[0] == pytest.approx(
        simpson(f.m_in * 249e3 - f.m_out * f.h_out + f.Q, x=f.time), rel=1e-5
    )


@pytest.mark.parametrize("valve", [50, 75])
def test_the_propane_rigs_balances_close_even_when_it_floods(valve):
    names = "M_l M_v h_l h_v p z T_wall_boil T_wall_vapour T_brine_out m_in m_out m_carry h_in dh_SH"
    f = open_loop("PropaneRig", {"EEV_cmd": valve}, [f"evaporator.{name}" for name in names.split()], 0.002, 30)
    mass, leaving = (f.M_l + f.M_v).to_numpy(), f.m_out + f.m_carry
    stored = (
        f.M_l * f.h_l
        + f.M_v * f.h_v
        - 1e-3 * f.p
        + 700 * (f.z * f.T_wall_boil + (1 - f.z) * f.T_wall_vapour)
        + 3120 * f.T_brine_out
    )
    flow = f.m_in * f.h_in - leaving * (f.h_v + f.dh_SH) + 975 * (293.15 - f.T_brine_out)
    assert (f.dh_SH.iloc[-1] < 0) == (valve == 75)
    assert mass[-1] - mass[0] == pytest.approx(simpson(f.m_in - leaving, x=f.time), rel=1e-4)
    assert stored.iloc[-1] - stored[0] == pytest.approx(simpson(flow, x=f.time), rel=1e-4)


def test_the_fmus_properties_are_coolprops():
    names = [f"evaporator.{name}" for name in ("T", "p", "h_l", "h_v", "rho_l", "rho_v")]
    points = [(0.25, 268), (0.55, 293), (1.0, 310)]
    f = pd.concat(open_loop("Evaporator", {"u_E": u_E}, names, 0.1, parameters={"T_U": T_U}) for u_E, T_U in points)
    assert np.ptp(f["T"]) > 25
    for name, key, quality in (("p", "P", 1), ("h_l", "H", 0), ("h_v", "H", 1), ("rho_l", "D", 0), ("rho_v", "D", 1)):
        np.testing.assert_allclose(f[name], PropsSI(key, "T", f["T"].to_numpy(), "Q", quality, "R134a"), rtol=1e-3)


@pytest.mark.parametrize(
    ("inputs", "said"),
    [
        ({"u_E": 0.0}, r"evaporator\.\w+ = \S+ is (below|above)"),
        ({"u_E": {"steps": [0.5, 1.2]}}, r"u_E = 1\.2 is above 1"),
    ],
)
def test_leaving_the_valid_range_names_the_variable(inputs, said):
    with pytest.raises(cosim.RunError, match=said) as caught:
        open_loop("Evaporator", inputs, ["dh_SH"])
    assert np.isfinite(caught.value.result.frame).all(axis=None)


def test_the_ambient_temperature_is_a_parameter_and_an_output():
    assert set(open_loop("Evaporator", {}, ["T_U"], parameters={"T_U": "25 °C"}).T_U) == {298.15}


def test_instances_are_independent_and_states_can_be_restored():
    folder = str(fmpy.extract(shipped.fmus()["Evaporator"], "unpacked").resolve())
    description = fmpy.read_model_description(folder)
    vr = {variable.name: [variable.valueReference] for variable in description.modelVariables}
    assert [
        [v.name for v in out.dependencies if v.causality == "input"]
        for out in description.outputs
        if out.variable.name in ("dh_SH", "alpha")
    ] == [[], ["u_C"]]
    instances = [fmpy.instantiate_fmu(folder, description, "CoSimulation") for _ in range(20)]
    for i, fmu in enumerate(instances):
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        fmu.setReal(vr["u_C"], [45 + i % 10])
    saved = instances[0].serializeFMUstate(instances[0].getFMUstate())
    for fmu in instances:
        fmu.doStep(0, 1)
    instances[5].setFMUstate(instances[5].deSerializeFMUstate(saved))
    instances[5].doStep(0, 1)
    values = [fmu.getReal(vr["dh_SH"])[0] for fmu in instances]
    assert len(set(values[10:])) == 10 and values[:5] == values[10:15] and values[5] == values[0]
