"""`fit` on scenarios: against closed forms and SciPy, with bad input, failing FMUs and signals."""

import json
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import cosim
import rgpm
from cosim.scenario.writer import dump
from tests import commands, drawn_fits
from tests.tiny_fmu import tiny

LEVELS, TIMES = [1.0, 0.2, 1.6, 0.7], np.arange(0, 200.5, 2.0)
TRUTH = {"gain": 2.0, "tau": 9.0, "lag": 3.0}


@pytest.fixture(scope="session")
def fmu(tmp_path_factory):
    (file := tmp_path_factory.mktemp("fit") / "Lags.mo").write_text(drawn_fits.MODEL)
    cosim.export_fmu(file, file.with_suffix(".fmu"), all_platforms=False, frontend="rumoca")
    return str(file.with_suffix(".fmu"))


def record(name, times=TIMES, levels=LEVELS, seed=0, noise=0.02, **truth):
    """Write a table, and return the inputs that read it."""
    x, y = drawn_fits.response(times, levels, 50, **TRUTH | truth)
    x, y = np.array([x, y]) + noise * np.random.default_rng(seed).normal(size=(2, len(times)))
    pd.DataFrame({"time": times, "x": x, "y": y}).to_csv(f"{name}.csv", index=False)
    return {"u": {"steps": levels, "hold": 50}, "y": {"csv": f"{name}.csv"}}


@pytest.fixture
def scenario(fmu):
    ranges = {"plant.gain": [0.1, 10], "plant.tau": ["5 s", "2 min"], "plant.lag": [0.1, 5]}
    return {
        "step": 1,
        "duration": 200,
        "slaves": {"plant": {"fmu": fmu}},
        "inputs": record("first"),
        "connect": {"plant.u": "u"},
        "fit": {"match": {"plant.y": "y"}, "parameters": ranges},
    }


def is_right(fitted, **truth):
    found = fitted.parameters.rename(index=lambda key: key.removeprefix("plant."))
    return all(
        abs(found.value[key] - x) < 3.5 * found["std"][key] < 0.3 * abs(x) for key, x in (truth or TRUTH).items()
    )


def test_the_values_and_their_errors_are_those_of_scipy_on_the_closed_form(scenario):
    measured = pd.read_csv("first.csv").y.to_numpy()
    peer = least_squares(lambda p: drawn_fits.response(TIMES, LEVELS, 50, *p)[1] - measured, [2, 9, 3])
    deviations = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)) * 2 * peer.cost / (len(TIMES) - 3))
    fitted = cosim.fit(scenario)
    assert np.all(np.abs(fitted.parameters.value - peer.x) < 0.1 * deviations)
    assert np.all((0.9 * deviations < fitted.parameters["std"]) & (fitted.parameters["std"] < 1.5 * deviations))
    assert fitted.errors["plant.y"]["scenario"] == pytest.approx(np.sqrt(np.mean(peer.fun**2)), rel=1e-3)
    assert (
        list(fitted.parameters.unit) == ["", "s", "s"]
        and not fitted.warnings
        and sorted(Path().iterdir()) == [Path("first.csv")]
    )


def test_data_without_noise_give_the_truth(scenario):
    record("first", noise=0)
    assert list(cosim.fit(scenario).parameters.value) == pytest.approx([*TRUTH.values()], rel=1e-4)


def test_samples_count_at_their_own_times_in_their_own_unit_and_gaps_do_not(scenario):
    times = np.sort(np.random.default_rng(1).uniform(0, 200, 150))
    x, y = drawn_fits.response(times, LEVELS, 50, **TRUTH, start=300)
    y[40:70] = np.nan
    pd.DataFrame({"time [min]": times / 60, "x [degF]": x * 1.8 - 459.67, "y": y}).to_csv("first.csv", index=False)
    scenario["inputs"]["x"], scenario["fit"]["match"]["plant.x"] = {"csv": "first.csv"}, "x"
    scenario["slaves"]["plant"]["parameters"] = {"start": 300}
    fitted = cosim.fit(scenario)
    assert list(fitted.parameters.value) == pytest.approx([*TRUTH.values()], rel=0.01)
    assert [row["samples"] for row in fitted.summary["errors"]] == [120, 150]


def test_a_noisy_signal_does_not_spoil_a_precise_one(scenario):
    record("noisy", noise=1.0, seed=3)
    record("first", noise=0.001)
    scenario["inputs"]["x"], scenario["fit"]["match"]["plant.x"] = {"csv": "noisy.csv"}, "x"
    assert list(cosim.fit(scenario).parameters.value) == pytest.approx([*TRUTH.values()], rel=0.005)


def test_spikes_are_left_out_and_told(scenario):
    table = pd.read_csv("first.csv")
    table.loc[[3, 30, 31, 60, 90], "y"] += [5, 500, 500, 1, 2]
    table.to_csv("first.csv", index=False)
    fitted = cosim.fit(scenario)
    assert is_right(fitted) and "5 of 101 samples" in fitted.warnings[0] and fitted.errors["plant.y"].item() > 50


def test_what_the_data_cannot_tell_is_named(scenario):
    scenario["fit"]["parameters"] |= {"plant.twin": [0.5, 2], "plant.idle": [0, 3], "plant.offset": [0.1, 1]}
    scenario["slaves"]["plant"]["parameters"] = {"offset": 0.5}
    fitted = cosim.fit(scenario)
    assert fitted.summary["undetermined"] == [["plant.gain", "plant.twin"], ["plant.idle"]]
    assert list(np.isinf(fitted.parameters["std"])) == [True, False, False, True, True, False]
    assert fitted.correlations["plant.gain"]["plant.twin"] == pytest.approx(-1, abs=1e-3)
    assert fitted.parameters.bound["plant.offset"] == "lower" and "on its lower bound" in fitted.warnings[-1]


def test_a_path_straight_through_the_fmu_is_not_delayed(scenario):
    table = pd.read_csv("first.csv")
    table.assign(y=table.y + 0.5 * np.take(LEVELS, TIMES.astype(int) // 50, mode="clip")).to_csv(
        "first.csv", index=False
    )
    scenario["fit"]["match"], scenario["fit"]["parameters"]["plant.offset"] = {"plant.straight": "y"}, [-1, 1]
    fitted = cosim.fit(scenario, out="f.yaml", plots=False)
    assert is_right(fitted, **TRUTH, offset=0.5) and fitted.errors["plant.straight"].item() < 0.025
    assert cosim.run(fitted).frame["plant.straight"][::2].to_numpy() == pytest.approx(fitted.comparisons[0].simulated)


def test_a_long_step_is_told(scenario):
    def heat(t, x):
        return [(2 * (1 + np.sin(t / 6)) - x[0]) / 9, (x[0] - x[1]) / 3]

    y = solve_ivp(heat, (0, 200), [0, 0], t_eval=TIMES, rtol=1e-8).y[1]
    pd.DataFrame({"time": TIMES, "y": y}).to_csv("first.csv", index=False)
    scenario["inputs"]["u"] = {"sine": {"mean": 1, "amplitude": 1, "period": 12 * np.pi}}
    assert "The step of 1 s is too long" in cosim.fit(scenario).warnings[0]


def with_records(scenario):
    scenario["variants"] = {
        name: {"inputs": record(name, seed=i, levels=LEVELS[i:] + LEVELS[:i], start=i + 1.0)}
        for i, name in enumerate(["a", "b", "c"])
    }
    scenario["fit"] |= {"each_run": {"plant.start": [-5, 5]}, "train": ["a", "b"], "test": ["c"], "settle": "20 s"}
    return scenario


def test_a_test_run_is_not_seen_and_its_start_comes_from_its_first_stretch(scenario):
    fitted = cosim.fit(with_records(scenario))
    assert is_right(fitted, **TRUTH, **{"start (a)": 1, "start (b)": 2, "start (c)": 3})
    table = pd.read_csv("c.csv")
    table.loc[table.time >= 20, "y"] += 1
    table.to_csv("c.csv", index=False)
    spoiled = cosim.fit(scenario)
    assert spoiled.parameters.equals(fitted.parameters) and "On the test runs" in spoiled.warnings[-1]
    assert spoiled.errors["plant.y"]["c"] == pytest.approx(1, abs=0.02) and fitted.errors["plant.y"]["c"] < 0.03


def with_map(scenario, **settings):
    """The body also loses 0.4·x², which the model lacks."""
    rng = np.random.default_rng(0)
    levels = rng.uniform(0, 2, 4).tolist()

    def heat(t, x):
        return [(2 * levels[min(int(t // 50), 3)] - x[0] - 0.4 * x[0] ** 2) / 9, (x[0] - x[1]) / 3]

    y = solve_ivp(heat, (0, 200), [0, 0], t_eval=TIMES, rtol=1e-8, max_step=1).y[1]
    pd.DataFrame({"time": TIMES, "y": y + 0.005 * rng.normal(size=len(y))}).to_csv("first.csv", index=False)
    scenario["step"], scenario["inputs"]["u"]["steps"] = 0.1, levels
    scenario["slaves"]["plant"]["parameters"] = TRUTH
    parameters = {"inputs": {"x": "K"}, "ranges": [[0, 2.2]], "points": 6} | settings
    scenario["slaves"]["loss"] = {"type": "rgpm_map", "parameters": parameters}
    scenario["connect"] |= {"loss.x": "plant.x", "plant.extra": "loss.value"}
    scenario["fit"] |= {"maps": ["loss"], "parameters": {"plant.lag": [0.1, 5]}}
    return scenario


@pytest.mark.slow
def test_a_function_is_found_and_goes_on_as_an_ordinary_map(scenario):
    Path("rig.yaml").write_text(dump(with_map(scenario, monotonic=[-1])))
    assert "Wrote rig_fitted.yaml" in commands.cosim("fit", "rig.yaml").stdout
    found, x = rgpm.load("rig_fitted/maps/loss.json"), np.linspace(0.1, 1.1, 30)[:, None]
    mean, std = found.predict(x, return_std=True)
    assert (
        np.all(np.abs(mean + 0.4 * x[:, 0] ** 2) < 3.5 * std) and std.max() < 0.02 and found.worst_violation() is None
    )
    assert found.predict([[2.2]], return_std=True)[1] > 3 * std[15]
    samples, frame = pd.read_csv("rig_fitted/fit.csv"), cosim.run("rig_fitted.yaml").frame
    assert list(samples.simulated) == pytest.approx(list(frame["plant.y"][::20]), abs=1e-9)
    assert "data:image/png" in Path("rig_fitted/report.html").read_text()
    again = cosim.fit("rig_fitted.yaml", plots=False)
    assert again.parameters.empty and again.errors["plant.y"].item() == pytest.approx(0.005, rel=0.2)
    found.update([[2.2]] * 50, [-2.1] * 50)
    assert abs(found.predict([[2.2]]) + 2.1) < 0.05 and abs(found.predict(x)[10] - mean[10]) < 0.01


@pytest.mark.slow
def test_a_map_keeps_its_limits_against_the_data(scenario):
    fitted = cosim.fit(with_map(scenario, bounds=[-0.2, None], monotonic=[-1]))
    found = fitted.maps["loss"]
    assert found.worst_violation() is None and found.predict([[1.5]]) == pytest.approx(-0.2, abs=0.01)
    assert found.predict([[0.1]]) > -0.1 and fitted.errors["plant.y"].item() > 0.02


@pytest.mark.slow
def test_an_unfinished_fit_goes_on_with_its_prior_still_open(scenario):
    whole = cosim.fit(with_map(scenario), {"step": 0.5})
    with pytest.raises(cosim.RunError):
        cosim.fit(scenario, {"step": 0.5, "fit.budget": 1}, out="begun.yaml", plots=False)
    resumed, x = cosim.fit("begun.yaml", {"fit.budget": 200}, plots=False), [[0.5], [1.0]]
    assert np.ravel(resumed.maps["loss"].predict(x, return_std=True)) == pytest.approx(
        np.ravel(whole.maps["loss"].predict(x, return_std=True)), abs=2e-3
    )


class Scale:
    inputs, outputs = {"u": None}, {"y": None}

    def __init__(self, factor=1.0):
        self.factor = factor

    def step(self, time, inputs):
        return {"y": self.factor * inputs["u"]}


@pytest.mark.parametrize("key", ["before.k", "before.factor", "level"])
def test_blocks_python_classes_and_constant_inputs_can_be_fitted(scenario, key):
    record("first", levels=[1.5])
    scenario["slaves"]["plant"]["parameters"] = TRUTH
    scenario["slaves"]["before"] = {"type": Scale if "factor" in key else "gain"}
    scenario["inputs"] = {"level": 1, "y": {"csv": "first.csv"}}
    scenario["connect"], scenario["fit"]["parameters"] = {"before.u": "level", "plant.u": "before.y"}, {key: [0, 3]}
    fitted = cosim.fit(scenario, out="folder", plots=False)
    assert fitted.parameters.value[key] == pytest.approx(1.5, abs=0.005)
    assert cosim.run(fitted).frame["plant.y"].iloc[-1] == pytest.approx(3, abs=0.01)


def test_a_failed_trial_is_stepped_back_from(scenario):
    scenario["slaves"]["plant"]["parameters"] = {"most": 2.05, "tau": 100}
    fitted = cosim.fit(scenario)
    assert is_right(fitted) and fitted.summary["failed_simulations"]


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"slaves.plant.parameters.most": 1.5}, "cannot be simulated.*too much gain"),
        ({"fit.budget": 1}, "within 1 steps"),
        ({"slaves.plant.parameters.offset": 50}, "a constant matches"),
    ],
)
def test_a_fit_that_has_not_converged_says_why_and_keeps_its_best(scenario, overrides, cause):
    with pytest.raises(cosim.RunError, match=cause) as failure:
        cosim.fit(scenario, overrides, out="best.yaml", plots=False)
    assert "NOT converged" in Path("best.yaml").read_text() and not failure.value.result.converged
    assert not json.loads(Path("best/summary.json").read_text())["converged"]


def tiny_fit(**macros):
    table = [[t, 3.0 + 0.01 * np.sin(7 * t**2)] for t in np.arange(20.0).tolist()]
    return {
        "step": 1,
        "duration": 19,
        "slaves": {"p": tiny("Tiny", start=1, **macros) | {"parameters": {"k": 2.5, "u": 1}}},
        "inputs": {"y": {"table": table}},
        "fit": {"match": {"p.y": "y"}, "parameters": {"p.k": [0.1, 100]}},
    }


@pytest.mark.slow
def test_a_crash_costs_only_its_trial():
    scenario = tiny_fit(STEP="if (m->k > 3.01) *(volatile int *)0 = 1;")
    scenario["inputs"]["y"]["table"][0][1] = 3.03
    fitted = cosim.fit(scenario, workers=1)
    assert fitted.parameters.value["p.k"] == pytest.approx(3, abs=0.01) and fitted.summary["failed_simulations"]


class Interrupting(Scale):
    """Ctrl-C comes in the second run that is near the optimum."""

    near = 0

    def initialise(self, step, seed):
        Interrupting.near += self.factor > 1.5
        if Interrupting.near == 2:
            signal.raise_signal(signal.SIGINT)


def test_an_interruption_keeps_the_best_so_far(scenario):
    scenario["slaves"] |= {"before": {"type": Interrupting}}
    scenario["slaves"]["plant"]["parameters"] = TRUTH | {"gain": 1}
    scenario["connect"] = {"before.u": "u", "plant.u": "before.y"}
    scenario["fit"]["parameters"] = {"before.factor": [0, 9]}
    with pytest.raises(cosim.RunError, match="interrupted") as failure:
        cosim.fit(scenario, out="best.yaml", plots=False)
    assert failure.value.result.parameters.value.item() == pytest.approx(2, abs=0.2)
    assert "factor: " in Path("best.yaml").read_text()


def test_an_earlier_fit_is_moved_aside_and_another_file_is_not_replaced(scenario):
    Path("rig.yaml").write_text(dump(scenario))
    earlier = Path(cosim.fit("rig.yaml", plots=False)).read_text()
    cosim.fit("rig.yaml", {"duration": 100}, plots=False)
    assert Path("rig_fitted/earlier/1/scenario.yaml").read_text() == earlier
    assert cosim.run("rig_fitted.yaml").frame.time.max() == 100
    Path("mine.yaml").write_text("mine")
    with pytest.raises(cosim.InputError, match="already exists"):
        cosim.fit("rig.yaml", out="mine.yaml")
    Path("data").mkdir()
    Path("data/fit.csv").write_text("mine")
    with pytest.raises(cosim.InputError, match="not from an earlier fit"):
        cosim.fit("rig.yaml", out="data.yaml", overwrite=True)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"fit": None}, "no `fit` section"),
        ({"fit.parameters": {"plant.gian": [0, 1]}}, "no variable 'gian'.*gain"),
        ({"fit.parameters": {"plant.fixed_one": [0, 9]}}, "fixed_one' is (fixed|derived)"),
        ({"fit.parameters": {"plant.count": [0, 9]}}, "Only a real number"),
        ({"fit.parameters": {"plant.u": [0, 9]}}, "connected input"),
        ({"fit.parameters": {"plant.gain": [2, 9]}}, "first guess, 1, is outside 2 to 9"),
        ({"fit.parameters": {"plant.gain": [9, 0]}}, "lowest and then the highest"),
        ({"fit.parameters": {"plant.tau": [-5, 90]}}, "beyond what the model takes"),
        ({"fit.parameters": {"plant.tau": ["1 kg", "90 kg"]}}, "kg cannot be converted to s"),
        ({"fit.match": {"plant.x": "y"}, "inputs.y.unit": "bar"}, "bar cannot be converted to K"),
        ({"fit.match": {"plant.x": "y"}, "inputs.y.unit": "degC"}, "looks like a difference"),
        ({"fit.match": {"plant.y": "u"}}, "holds no samples"),
        ({"fit.match": {"y": "plant.y"}}, "simulated signal comes first"),
        ({"variants.a.inputs.y": {"csv": None, "table": [[300, 1], [400, 2]]}}, "no measured sample lies within 'a'"),
        ({"fit.test": ["b"]}, "'b' is trained on"),
        ({"variants.c.inputs.y.csv": "a.csv"}, "same measurements as 'a'"),
        ({"fit.test": ["d"]}, "no variant 'd'"),
        ({"fit.settle": "1 h"}, "no sample of 'c' to score"),
        ({"fit.maps": ["plant"]}, "no slave of the type rgpm_map"),
        ({"variants.b.slaves.plant.parameters.tau": 7}, "fitted for all runs"),
        ({"duration": 6, "fit.test": []}, "too few"),
    ],
)
def test_bad_input_is_refused(scenario, overrides, cause):
    with pytest.raises(cosim.InputError, match=cause):
        cosim.fit(with_records(scenario), overrides, out="never.yaml")
    assert not list(Path().glob("never*"))
