"""The method of `fit`, on models in closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rgpm
from cosim.studies.fit.estimate import Parameter, estimate
from cosim.studies.fit.functions import CHOICES, Function
from cosim.studies.fit.noise import Series
from tests import drawn_fits


def fitted(model, measured, parameters, functions=(), **options):
    series = [Series("run", f"y{i}", np.arange(len(y)), y) for i, y in enumerate(np.atleast_2d(measured))]
    return estimate(lambda trials: [np.ravel(model(each)) for each in trials], series, parameters, functions, **options)


@pytest.mark.parametrize(("colour", "signals"), [("white", 1), ("first order", 1), ("first order", 3)])
def test_the_intervals_hold_the_truth_also_if_noise_is_coloured_or_shared(colour, signals):
    rng, line, held = np.random.default_rng(1), np.tile(np.linspace(-1, 1, 300), (signals, 1)), []
    for _ in range(60):
        measured = 1 + 2 * line + 0.1 * drawn_fits.noise(rng, colour, 300) + 0.01 * rng.normal(size=line.shape)
        found = fitted(lambda trial: trial.values[0] + trial.values[1] * line, measured, [Parameter(0, -9, 9)] * 2)
        held += [*np.abs(np.subtract(found.values, [1, 2])) / found.deviations]
    assert np.mean(np.array(held) < 1.96) > 0.9 and 0.6 < np.sqrt(np.mean(np.square(held))) < 1.15


@settings(max_examples=15)
@given(st.integers(-12, 12), st.integers(-9, 9), st.sampled_from([-3.0, 0.0, 0.01]))
def test_the_units_of_parameters_and_signals_do_not_matter(power, other, low):
    unit, size, times = 10.0**power, 10.0**other, np.arange(50.0)
    measured = size * (np.exp(-times / 7) + 1e-3 * np.sin(times**2))
    found = fitted(
        lambda t: size * np.exp(-times * t.values[0] / unit), measured, [Parameter(unit, low * unit, 50 * unit)]
    )
    assert not found.trouble and found.values[0] == pytest.approx(unit / 7, rel=2e-3)


@pytest.mark.parametrize("samples", [1, 40])
def test_with_a_prior_a_linear_model_gives_the_posterior_of_bayes(samples):
    rng, guesses, spreads = np.random.default_rng(2), np.array([1.0, 0.0, -30.0]), np.array([0.1, 2.0, 5.0])
    design = rng.normal(size=(samples, 3)) / spreads
    measured = design @ (guesses + spreads) + 2 * rng.normal(size=samples)
    parameters = [Parameter(guess, -99, 99, spread) for guess, spread in zip(guesses, spreads, strict=True)]
    found = fitted(lambda trial: design @ trial.values, measured, parameters, noise={"y0": 2.0}, restarts=False)
    covariance = np.linalg.inv(design.T @ design / 4 + np.diag(spreads**-2))
    mean, deviations = covariance @ (design.T @ measured / 4 + guesses / spreads**2), np.sqrt(np.diag(covariance))
    assert np.all(np.abs(found.values - mean) < 0.05 * deviations)
    np.testing.assert_allclose(found.deviations, deviations, rtol=0.3 if samples > 1 else 1e-6)


def test_a_poor_local_minimum_is_left():
    times = np.arange(0, 30, 0.1)
    found = fitted(lambda trial: np.sin(trial.values[0] * times), np.sin(1.7 * times), [Parameter(1, 0.5, 2)])
    assert found.values[0] == pytest.approx(1.7, rel=1e-4)


def test_a_fault_of_the_model_is_no_outlier():
    measured = np.where(np.arange(200) < 15, 5.0, 0.0) + 0.01 * np.sin(np.arange(200.0) ** 2)
    assert fitted(lambda trial: np.full(200, trial.values[0]), measured, [Parameter(0, -9, 9)]).kept.all()


def test_each_record_has_its_own_noise():
    noise = np.random.default_rng(4).normal(size=(2, 200)) * [[0.001], [0.5]]
    series = [Series(name, "y", np.arange(200), y) for name, y in zip("ab", 1 + noise, strict=True)]
    found = estimate(lambda trials: [np.full(400, t.values[0]) for t in trials], series, [Parameter(0, -1e6, 1e6)])
    assert found.kept.all() and abs(found.values[0] - 1) < 3 * found.deviations[0] < 4e-4


def test_a_precise_value_near_the_end_of_a_wide_range_is_not_on_it():
    measured = 2 + 0.01 * np.random.default_rng(5).normal(size=50)
    assert fitted(lambda trial: np.full(50, trial.values[0]), measured, [Parameter(1, 0, 1e5)]).on_bound == [0]


def test_a_sensor_that_hangs_for_a_fifth_of_the_time_can_be_left_out():
    line = np.linspace(0, 1, 200)
    measured = np.where(line > 0.8, 0.3, 2 * line + 0.01 * np.sin(1e5 * line**2))
    found = fitted(lambda trial: trial.values[0] * line, measured, [Parameter(1, 0, 9)], outliers="all")
    assert found.values[0] == pytest.approx(2, abs=0.005) and np.array_equal(found.kept, line <= 0.8)


def at(points):
    def model(trial):
        ((function, values),) = trial.maps
        prior = function.prior
        weights = np.linalg.lstsq(prior.basis(prior.grid), values - prior.settings["prior_mean"], rcond=None)[0]
        return prior.settings["prior_mean"] + prior.basis(points) @ weights

    return model


def test_a_function_that_is_measured_directly_has_the_posterior_of_its_gaussian_process():
    rng = np.random.default_rng(2)
    points, prior = rng.uniform(0, 0.7, (8, 1)), {"ranges": [(0, 1)], "points": 9, "length_scale": 6, "prior_mean": 2}
    measured = np.sin(4 * points[:, 0]) + 0.1 * rng.normal(size=8)
    found = fitted(at(points), measured, [], [Function("f", rgpm.RGPm(**prior))], noise={"y0": 0.1}).maps["f"]
    (recursive := rgpm.RGP(**prior, sigma_y=0.1)).update(points, measured)
    assert found.mean == pytest.approx(recursive.mean, abs=5e-3)
    assert found.covariance == pytest.approx(recursive.covariance, abs=1e-3)


@pytest.mark.parametrize("size", [1e-4, 1e3])
@pytest.mark.parametrize("waves", [0.3, 2.5])
def test_the_prior_is_chosen_from_the_data(size, waves):
    rng = np.random.default_rng(3)
    points = rng.uniform(0, 1, (200, 1))
    truth = size * np.sin(2 * np.pi * waves * points[:, 0])
    function = Function("f", rgpm.RGPm([(0, 1)], 14, length_scale=49), CHOICES)
    found = fitted(at(points), truth + 0.1 * size * rng.normal(size=200), [], [function]).maps["f"]
    assert np.std(found.predict(points) - truth) < 0.035 * size and 0.3 < found.settings["sigma_k"] / size < 10
    assert (found.settings["length_scale"] > 12) == (waves < 1)
