import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rgpm
from rgpm import study
from rgpm.reference import Textbook

RANGES = [(25, 75), (4, 16)]
seeds = st.integers(0, 10**6)


def noise_data(seed, count=15):
    random = np.random.default_rng(seed)
    return random.uniform([25, 4], [75, 16], (count, 2)), random.normal(size=count)


@given(seeds)
def test_rgp_is_exact_regression_for_samples_on_the_grid(seed):
    random = np.random.default_rng(seed)
    model, book = rgpm.RGP(RANGES, [5, 4], 1.5, 2.0, 0.1), Textbook(RANGES, [5, 4], 1.5, 2.0, 0.1)
    chosen, y = random.integers(0, 20, 30), random.normal(size=30)
    model.update(model.grid[chosen], y)
    test = noise_data(seed)[0]
    cross = book.kernel((test - book.low) * book.beta, book.X[chosen])
    solved = np.linalg.solve(book.K[np.ix_(chosen, chosen)] + 0.01 * np.eye(30), cross.T).T
    mean, std = model.predict(test, return_std=True)
    np.testing.assert_allclose(mean, solved @ y, atol=1e-9)
    np.testing.assert_allclose(std**2, 4 - np.sum(solved * cross, axis=1), atol=1e-9)


@given(seeds, st.sampled_from([1, -1]))
def test_the_sequential_step_equals_the_batch_update(seed, sign):
    settings = {"delta_b": 1e-3, "delta_u": 0.01, "r": 1e-6}
    model = rgpm.RGPm(RANGES, [5, 3], 1.0, 1.0, 0.2, [sign, 0], None, **settings)
    book = Textbook(RANGES, [5, 3], 1.0, 1.0, 0.2, [sign, 0], **settings)
    for x, y in zip(*noise_data(seed, 6), strict=True):
        model.update(x, y)
        book.measure(x, y)
        book.constrain_in_one_batch()
    assert model.pseudo_updates > 0
    np.testing.assert_allclose(model.mean, book.mu, atol=1e-6)


@pytest.mark.parametrize("frozen", [False, True])
def test_cap_hysteresis_and_discarded_covariance_follow_the_paper(frozen):
    model = rgpm.RGPm(RANGES, 5, monotonic=[1, -1], max_updates=2, delta_b=0.01, delta_u=0.02, frozen_residual=frozen)
    book, plain = Textbook(RANGES, [5, 5], 1.5, 1.0, 0.05, [1, -1], 2, 0.01, 0.02), rgpm.RGP(RANGES, 5)
    for x, y in zip(*noise_data(1), strict=True):
        model.update(x, y)
        plain.update(x, y)
        book.measure(x, y)
        book.constrain_in_sequence(frozen)
    np.testing.assert_allclose(model.mean, book.mu, atol=1e-6)
    np.testing.assert_allclose(model.covariance, book.C, atol=1e-9)
    np.testing.assert_array_equal(model.covariance, plain.covariance)


@pytest.mark.parametrize("hard", [False, True])
def test_the_gradient_is_the_slope_of_the_mean_in_three_inputs(hard):
    random = np.random.default_rng(0)
    model = rgpm.RGPm([(0, 1), (-2, 2), (10, 50)], [4, 3, 3], monotonic=[1, 0, -1], hard=hard)
    X = random.uniform([0, -2, 10], [1, 2, 50], (40, 3))
    model.update(X, X[:, 0] + np.sin(X[:, 1]) - X[:, 2] / 40)
    differences = [(model.predict(X + step) - model.predict(X - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(model.gradient(X), np.transpose(differences), atol=1e-6)


@pytest.mark.parametrize(
    "limit",
    [
        {"bounds": (None, 0.5)},
        {"slopes": [rgpm.Slope(0, high=0.8)]},
        {"monotonic": [1], "margins": 0.3},
        {"monotonic": [1], "test_points": 25},
        {"slopes": [rgpm.Slope(0, low=0, where=[(0.5, None)])]},
    ],
)
def test_soft_limits_reduce_their_violation(limit):
    limited = rgpm.RGPm([(0, 1)], 9, max_updates=None, **limit)
    free = rgpm.RGP([(0, 1)], 9)
    free.limits = limited.limits
    for model in (limited, free):
        model.update([0.2, 0.6, 0.7], [0.1, 0.35, 0.48] if "bounds" not in limit else [0.1, 0.0, 0.48])
    found = limited.worst_violation()
    assert (found.amount if found else 0) < 0.7 * free.worst_violation().amount


def test_monotone_on_part_of_the_range_leaves_the_rest_free():
    x = np.linspace(0, 1, 200)
    model = rgpm.RGPm([(0, 1)], 11, slopes=[rgpm.Slope(0, low=0, where=[(0.6, 1)])], hard=True)
    model.update(x, np.cos(3 * x))
    assert model.worst_violation() is None
    assert model.gradient([0.2])[0, 0] < -0.5


def test_worst_first_learns_faster_under_a_cap():
    assert study.curve("S2", 40, order="worst").rmse[3] < 0.75 * study.curve("S2", 40).rmse[3]


def test_a_prior_mean_shifts_the_problem_and_is_what_lies_far_outside():
    X, y = noise_data(2)
    shifted, plain = rgpm.RGPm(RANGES, monotonic=[1, -1], prior_mean=7), rgpm.RGPm(RANGES, monotonic=[1, -1])
    shifted.update(X, y + 7)
    plain.update(X, y)
    np.testing.assert_allclose(shifted.mean, plain.mean + 7, atol=1e-7)
    np.testing.assert_allclose(shifted.predict([1e4, 10], return_std=True), [[7], [1]])


def test_forgetting_gives_the_covariance_of_weighted_samples_and_follows_a_change():
    model, book = rgpm.RGP([(0, 1)], 5, sigma_y=0.1, forgetting=0.9), Textbook([(0, 1)], [5], 1.5, 1, 0.1)
    chosen = np.random.default_rng(0).integers(0, 5, 200)
    model.update(model.grid[chosen], np.repeat([1.0, 0.5], 100))
    information = np.bincount(chosen, 0.9 ** np.arange(199, -1, -1)) / 0.01
    np.testing.assert_allclose(model.covariance, np.linalg.inv(book.inverse + np.diag(information)), atol=1e-10)
    np.testing.assert_allclose(model.mean, 0.5, atol=0.01)


def test_an_outlier_is_rejected_but_a_lasting_change_is_learned():
    model = rgpm.RGP([(0, 1)], 5, outlier_sigma=4)
    model.update(np.full(20, 0.5), np.ones(20))
    before = model.mean
    assert model.update([0.5], 9.0) == 0 and model.rejected == 1
    np.testing.assert_array_equal(model.mean, before)
    model.update(np.full(2000, 0.5), np.full(2000, 2.0))
    assert model.predict([0.5])[0] == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("length_scale", [30, 300, 1e6])
def test_large_length_scales_agree_with_batch_regression(length_scale):
    random = np.random.default_rng(0)
    x = random.uniform(0, 1, 40)
    y = x + 0.1 * random.normal(size=40)
    model = rgpm.RGP([(0, 1)], 21, length_scale, 10, 0.1)
    model.update(x, y)
    K = 100 * np.exp(-((20 * (x[:, None] - x)) ** 2) / (2 * length_scale))
    np.testing.assert_allclose(model.predict(x), K @ np.linalg.solve(K + 0.01 * np.eye(40), y), atol=1e-6)


@pytest.mark.slow
def test_ten_million_updates_keep_the_batch_answer():
    random, model = np.random.default_rng(0), rgpm.RGP([(0, 1)], 8, 300, 10, 0.1)
    counts, sums = np.zeros(8), np.zeros(8)
    for _ in range(10):
        chosen = random.integers(0, 8, 10**6)
        y = np.sin(chosen / 7) + 0.1 * random.normal(size=len(chosen))
        model.update(chosen / 7, y)
        counts, sums = counts + np.bincount(chosen), sums + np.bincount(chosen, y)
    K = 100 * np.exp(-((np.arange(8.0)[:, None] - np.arange(8)) ** 2) / 600)
    np.testing.assert_allclose(model.mean, K @ np.linalg.solve(K + np.diag(0.01 / counts), sums / counts), atol=1e-6)
    C = model.covariance
    np.testing.assert_array_equal(C, C.T)
    assert np.linalg.eigvalsh(C)[0] > -1e-15 * C.max()


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ([50.0, np.nan], 1.0),
        ([50.0, 10.0], np.inf),
        ([50.0], 1.0),
        ([[50, 10], [60, 10]], [1, np.nan]),
        ("a", 1.0),
        ([50, 10], [1, 2]),
        ([50.0, 10.0], None),
    ],
)
def test_a_bad_sample_changes_nothing(x, y):
    for model in (rgpm.RGPm(RANGES, monotonic=[1, -1]), rgpm.Bank([1, -1])):
        model.update(*noise_data(0))
        before = model.to_dict()
        with pytest.raises(rgpm.InputError):
            model.update(x, y)
        assert model.to_dict() == before


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"ranges": [(1, 1)]}, "low < high"),
        ({"ranges": (0, 1)}, "pair"),
        ({"points": 1}, "points"),
        ({"points": [5, 5]}, "one entry"),
        ({"sigma_y": 0}, "sigma_y"),
        ({"length_scale": np.nan}, "length_scale"),
        ({"monotonic": [2]}, "monotonic"),
        ({"forgetting": 1.1}, "forgetting"),
        ({"monotonic": [1], "slopes": [rgpm.Slope(0, high=-1)]}, "cannot be both"),
        ({"monotonic": [1], "margins": 2, "bounds": (0, 1), "hard": True}, "No function"),
        ({"ranges": [(0, 1)] * 12, "points": 50}, "MiB"),
    ],
)
def test_impossible_settings_are_named(settings, named):
    with pytest.raises(rgpm.InputError, match=named):
        rgpm.RGPm(**{"ranges": [(0, 1)]} | settings)


def test_copies_are_independent():
    model = rgpm.RGPm(RANGES, monotonic=[1, -1])
    copies = [copy.deepcopy(model), pickle.loads(pickle.dumps(model))]
    model.update(*noise_data(0))
    for other in copies:
        assert not other.mean.any()
        other.update(*noise_data(0))
        np.testing.assert_array_equal(other.mean, model.mean)


@pytest.mark.slow
def test_rgpm_stands_alone():
    code = """
import sys, rgpm
rgpm.RGPm([(25, 75)], monotonic=[1]).update([30.0], 1.0), rgpm.Bank([1]).update([0.0], 1.0)
print([name for name in ("fmpy", "sklearn", "cosim") if name in sys.modules])
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_linear_terms_are_learned_with_the_map_as_the_batch_formula_has_it(tmp_path):
    random, scales = np.random.default_rng(0), np.array([2.0, 0.5])
    X, terms = random.random((40, 1)), random.normal(size=(40, 2))
    y = np.sin(2 * X[:, 0]) + terms @ [1.5, -0.3] + 0.05 * random.normal(size=40)
    gp = rgpm.RGPm([(0, 1)], 9, 6.0, 1.0, 0.05, terms=scales)
    gp.update(X, y, terms)
    kernel = np.exp(-((8 * (X - X.T)) ** 2) / 12)
    weights = np.linalg.solve(kernel + (terms * scales**2) @ terms.T + 0.05**2 * np.eye(40), y)
    gp.save(tmp_path / "map.json")
    for model in (gp, rgpm.load(tmp_path / "map.json")):
        np.testing.assert_allclose(model.coefficients, scales**2 * (terms.T @ weights), atol=1e-4)
        np.testing.assert_allclose(model.predict(X), kernel @ weights, atol=1e-3)
