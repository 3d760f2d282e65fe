import shutil

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from scipy.integrate import solve_ivp

import cosim
import rgpm
from cosim.scenario.loading import load

CONTROLLER = "slaves.controller.parameters"


def rig(overrides, name="rigs/evaporator"):
    return cosim.run(name, {"slaves.sensor.parameters.noise": 0} | overrides)


def test_with_exact_parameters_and_alpha_the_error_follows_the_promised_dynamics():
    # Only this test hands the controller the truth. The speed moves meanwhile, and must have no effect.
    overrides = {"step": "1 ms", "duration": 2, "connect": {"controller.alpha_map": "plant.alpha"}}
    overrides["inputs"] = {"apply": 1, "integrate": 0, "y2_d": 17, "u_C": {"ramp": {"from": 50, "to": 60}}}
    frame = rig(overrides).frame
    e = frame["controller.e"]
    promised = solve_ivp(
        lambda t, e: -5 * (1 + np.tanh(abs(e) / 10)) * e, (0, 2), [e[0]], t_eval=frame.time, rtol=1e-9
    ).y[0]
    assert e[0] > 6
    np.testing.assert_allclose(e, promised, atol=0.03)


@pytest.mark.parametrize("alpha", [0.5, 1.8])
@pytest.mark.parametrize("name", ["rigs/evaporator", "rigs/slow_valve"])
def test_a_wrong_alpha_converges_to_the_true_one(alpha, name):
    last = rig({"duration": 100, f"{CONTROLLER}.alpha": alpha}, name).frame.iloc[-1]
    assert (
        last["controller.alpha_hat"] == pytest.approx(last["plant.alpha"], abs=1e-5)
        and abs(last["controller.e"]) < 1e-3
    )


def test_the_integrator_holds_while_the_valve_is_saturated():
    frame = rig({"duration": 20, "inputs": {"u_C": 100, "y2_d": 4}}).frame
    saturated = frame[frame["controller.u_E"] == 1].loc[1000:]
    assert (
        len(saturated) == 1001
        and saturated["controller.e"].max() < -1
        and np.ptp(saturated["controller.alpha_hat"]) == 0
    )


def test_pressure_serves_as_well_as_temperature():
    by_pressure = rig({"duration": 5, "connect": {"controller.T_evap": None, "controller.p_evap": "plant.p_evap"}})
    np.testing.assert_allclose(by_pressure.frame["plant.u_E"], rig({"duration": 5}).frame["plant.u_E"], atol=1e-7)


def test_a_set_point_in_kelvin():
    last = rig({"duration": 40, "inputs.y2_d": "10 K"}).frame.iloc[-1]
    outlet = PropsSI("H", "P", last["plant.p_evap"], "Q", 1, "R134a") + last["plant.dh_SH"]
    assert PropsSI("T", "P", last["plant.p_evap"], "H", outlet, "R134a") - last["plant.T_evap"] == pytest.approx(
        10, abs=0.05
    )


@pytest.mark.parametrize(
    ("plant", "sensor", "compensation"),
    [({}, {}, {"valve_lag": 0.3}), ({}, {"lag": 2}, {"sensor_lag": 2})],
)
def test_compensating_the_valve_and_the_sensor_prevents_overshoot(plant, sensor, compensation):
    def overshoot(controller):
        overrides = {
            "slaves.plant.parameters": plant,
            "slaves.sensor.parameters": sensor,
            CONTROLLER: controller | {"k_R": 8},
        }
        overrides |= {"duration": 60, "inputs": {"y2_d": {"steps": [20, 8]}, "apply": 1, "integrate": 0}}
        frame = rig(overrides | {"connect": {"controller.alpha_map": "plant.alpha"}}, "rigs/slow_valve").frame
        return 8 - frame["plant.dh_SH"][3000:].min() / 1e3

    plain = overshoot(dict.fromkeys(compensation))
    assert plain > 0.1 and overshoot(compensation) < 0.5 * plain


def test_a_known_rate_limit_does_not_wind_the_integrator_up():
    def wound_up(controller):
        overrides = {
            "slaves.plant.parameters.valveRate": 0.1,
            CONTROLLER: controller,
            "connect": {"controller.alpha_map": "plant.alpha"},
        }
        overrides |= {"duration": 100, "inputs": {"u_C": {"steps": [45, 58]}, "apply": 1}}
        return rig(overrides, "rigs/slow_valve").frame["controller.integrator"][5000:].abs().max()

    assert wound_up({"valve_rate": 0.1}) < 0.1 * wound_up({})


def test_the_gate_opens_after_ten_quiet_seconds():
    error = {"table": [[0, 0.9], [12, 0.9], [12, -1.1], [13, -1.1], [13, 0]]}
    scenario = {
        "step": 0.01,
        "duration": 25,
        "slaves": {"gate": {"type": "gate"}},
        "connect": {"gate.e": "e", "gate.u_C": "u_C"},
    }
    scenario["inputs"] = {"e": error, "u_C": {"steps": [50, 52], "hold": 24}}
    frame = cosim.run(scenario).frame
    assert frame.time[frame["gate.open"].diff().fillna(0) != 0].tolist() == [10, 12, 23, 24]


def test_sensor_noise_is_white_gaussian_and_its_own():
    slaves = {name: {"type": "sensor", "parameters": {"noise": "2 K"}} for name in "ab"}
    frame = cosim.run(
        {"step": 1, "duration": 10**5, "slaves": slaves, "inputs": {"T": "0 degC"}, "connect": {"a.u": "T", "b.u": "T"}}
    ).frame
    a = frame["a.y"]
    assert [a.mean(), a.std(), a.kurt(), a.autocorr(), a.corr(frame["b.y"])] == pytest.approx([0, 2, 0, 0, 0], abs=0.04)


def test_the_pi_is_the_textbook_one_and_does_not_wind_up():
    pi = {"type": "pi", "parameters": {"k_p": 0.1, "T_i": 2, "k_ff": 0.01, "start": 0.2}}
    inputs = {"y": 0, "y_d": {"steps": [1, -1], "hold": 100}, "ff": {"table": [[1, 5], [1, 15]]}}
    scenario = {
        "step": 0.01,
        "duration": 101,
        "slaves": {"pi": pi},
        "inputs": inputs,
        "connect": {f"pi.{name}": name for name in inputs},
    }
    u = cosim.run(scenario).frame.set_index("time")["pi.u"]
    assert u[[0, 2, 99, 100]].tolist() == pytest.approx([0.3, 0.5, 1, 0.8], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper_experiment", "propane_rig"])
def test_the_shipped_constant_alpha_is_the_best_one(name):
    alpha = load(name).data["slaves"]["controller"]["parameters"]["alpha"]
    low, best, high = (
        cosim.run(name, {f"{CONTROLLER}.alpha": alpha + d}).summary["phases"]["test_constant"]["rmse"]
        for d in (-0.01, 0, 0.01)
    )
    assert best < min(low, high)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 6))
def test_the_papers_experiment(seed):
    phases = cosim.run("paper_experiment", {"seed": seed}).summary["phases"]
    assert phases["test_learned"]["rmse"] <= 0.2 * phases["test_constant"]["rmse"]


def test_the_learner_and_its_plain_twin_equal_the_library_on_the_same_samples():
    result = cosim.run("quickstart", out="out", plots=False)
    gated = result.frame.query("`gate.open` == 1 and learn == 1")
    X = np.column_stack([gated.u_C, gated["sensor.y"] * 0.001])
    for label, signs in (("map", [1, -1]), ("plain", None)):
        model = rgpm.RGPm([(25, 75), (4, 16)], monotonic=signs)
        model.update(X, gated["controller.alpha_hat"])
        np.testing.assert_allclose(
            rgpm.load(f"out/{result.summary['maps']['learner']['phases']['learn'][label]}").mean, model.mean, atol=1e-6
        )
    last = result.frame.iloc[-1]
    assert last["learner.alpha"] == pytest.approx(result.maps["learner"].predict([last.u_C, last.y2_d])[0])


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["gated", "joint"])
def test_learning_while_applying(variant):
    result, alone = (cosim.run("learn_and_apply", variant=name) for name in (variant, "integrator_only"))
    assert result.summary["phases"]["lap_3"]["rmse"] <= 0.2 * alone.summary["phases"]["lap_3"]["rmse"]
    assert result.maps["learner"].worst_violation() is None
    # While the speed stands, alpha_hat moves by the integrator's own step alone, however the map jumps.
    change = result.frame.diff()[1:]
    steady = change.u_C == 0
    assert change["learner.alpha"][steady].abs().max() > 0.01
    np.testing.assert_allclose(
        change["controller.alpha_hat"][steady],
        -25 / 700 * 0.01 * result.frame["controller.e"].shift()[1:][steady],
        atol=1e-12,
    )


def test_switching_the_map_on_is_bumpless():
    frame = cosim.run("quickstart", {"phases.apply.inputs.u_C": 50, "slaves.controller.parameters.alpha": 0.6}).frame
    assert (
        frame["controller.alpha_hat"].diff()[8400:8600].abs().max()
        < 1e-3
        < abs(frame["controller.integrator"].diff()[8500])
    )


def test_a_change_of_speed_at_the_switch_is_fed_forward():
    assert cosim.run("quickstart").summary["phases"]["apply"]["peak_error"] < 0.3


def test_the_joint_learner_needs_no_steady_state():
    overrides = {
        "phases": None,
        "duration": 120,
        "inputs.u_C": {"sine": {"mean": 50, "amplitude": 18, "period": 6}},
        "inputs.apply": 0,
    }
    joint, gated = (cosim.run("learn_and_apply", overrides, variant=name) for name in ("joint", "gated"))
    assert gated.maps["learner"].samples == 0
    u_C = np.array([35, 50, 65])
    truth = (u_C / 50) ** 0.6 * (1.25 - 0.3 * np.tanh(11 / 12) - 0.052)
    np.testing.assert_allclose(joint.maps["learner"].predict([[u, 13] for u in u_C]), truth, atol=0.015)


@pytest.mark.slow
def test_forgetting_follows_fouling():
    forgetting, remembering = (
        cosim.run("fouling", variant=name).summary["phases"]["lap_4"] for name in ("forgetting", "remembering")
    )
    assert (
        forgetting["map_error"] < 0.02 < 0.1 < remembering["map_error"]
        and forgetting["rmse"] < 0.5 * remembering["rmse"]
    )


def test_a_run_starts_from_a_saved_map():
    first = cosim.run("learn_and_apply", {"duration": 240}, out="out", plots=False)
    shutil.copy("out/map.json", "saved.json")
    second = cosim.run("learn_and_apply", {"duration": 240, "slaves.learner.parameters.map": "saved.json"})
    assert second.summary["phases"]["lap_1"]["rmse"] < 0.3 * first.summary["phases"]["lap_1"]["rmse"]
    assert second.frame["learner.samples"][0] == first.maps["learner"].samples > 0


def test_two_loops_hold_both_outputs():
    settled = cosim.run("two_loops").frame.iloc[3990::4000]
    np.testing.assert_allclose(settled["plant.T_evap"] - 273.15, settled.T_d, atol=0.05)
    np.testing.assert_allclose(settled["plant.dh_SH"] / 1e3, settled.y2_d, atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["gated", "joint"])
@pytest.mark.parametrize("port", ["y2", "T_evap"])
def test_a_sensor_that_drops_out_poisons_nothing(variant, port):
    source = {"y2": "sensor.y", "T_evap": "plant.T_evap"}[port]
    overrides = {"slaves.flaky": {"type": "sensor"}, "inputs.out": {"table": [[490, 0], [490, 1], [530, 1], [530, 0]]}}
    overrides["connect"] = {"flaky.u": source, "flaky.dropout": "out", f"controller.{port}": "flaky.y"}
    result = cosim.run("learn_and_apply", overrides, variant=variant)
    blind = result.frame.query("490.2 <= time < 530")
    assert blind["flaky.y"].isna().all() and np.ptp(blind["learner.samples"]) == 0 == np.ptp(
        blind["controller.integrator"].round(12)
    )
    assert result.frame.query("time > 540")["plant.dh_SH"].between(12.8e3, 13.2e3).all()
    assert np.isfinite(result.maps["learner"].mean).all()


@pytest.mark.slow
def test_wrong_parameters_and_more_noise_leave_it_stable():
    from tests.benchmarks import robustness

    assert all(
        robustness.is_stable(cosim.run("learn_and_apply", point, variant="gated").summary)
        for point in robustness.points(12)
    )


@pytest.mark.parametrize(("usual", "in_phase"), [("14 kJ/kg", "9 K"), ("9 K", "14 kJ/kg")])
def test_a_phase_may_give_the_set_point_in_the_other_unit(usual, in_phase):
    phases = [{"duration": 40}, {"duration": 40, "inputs": {"y2_d": in_phase}}]
    superheat = rig({"phases": phases, "inputs.y2_d": usual}).frame["plant.dh_SH"]
    for row, wanted in ((3999, usual), (8000, in_phase)):
        alone = rig({"duration": 40, "inputs.y2_d": wanted}).frame["plant.dh_SH"]
        assert superheat[row] == pytest.approx(alone.iloc[-1], abs=20)
    assert abs(superheat[3999] - superheat[8000]) > 5000


def test_a_step_too_long_for_the_gain_is_refused():
    with pytest.raises(cosim.InputError, match=r"a step of 1 s makes the loop unstable.*under 0.2 s"):
        cosim.run("quickstart", {"step": "1 s"})


def test_the_surroundings_follow_a_signal():
    weather = {"ramp": {"from": "20 degC", "to": "25 degC", "duration": 10}}
    last = rig({"duration": 60, "inputs.weather": weather, "connect": {"plant.T_U": "weather"}}).frame.iloc[-1]
    fixed = rig({"duration": 60, "slaves.plant.parameters.T_U": "25 degC"}).frame.iloc[-1]
    assert last["plant.T_U"] == pytest.approx(298.15) and last["plant.Q_evap"] == pytest.approx(
        fixed["plant.Q_evap"], 1e-3
    )
