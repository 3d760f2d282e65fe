import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import check_estimator

import rgpm
from rgpm import study
from tests.benchmarks.bands import covered


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_the_regressor_passes_scikit_learns_checks():
    outcomes = {check["check_name"]: check["status"] for check in check_estimator(rgpm.RGPmRegressor())}
    assert outcomes["check_regressors_train"] == "passed" and set(outcomes.values()) <= {"passed", "skipped"}


@pytest.mark.slow
def test_without_tuning_it_beats_the_papers_best_variant():
    runs, s1 = 150, dict(zip(study.CHECKPOINTS, study.curve("S1", 150).rmse, strict=True))
    for k, share in ((5, 1), (10, 1), (20, 0.5), (50, 1)):
        errors = []
        for run in range(runs):
            zeta, y = study.samples(0, run)
            fitted = rgpm.RGPmRegressor(monotonic_cst=[1]).fit(zeta[:k, None], y[:k])
            errors.append(
                np.sqrt(np.mean((fitted.predict(study.TEST_POINTS[:, None]) - study.hidden(study.TEST_POINTS)) ** 2))
            )
        assert np.mean(errors) <= share * s1[k]


def test_one_sample_at_a_time_equals_all_at_once_in_any_units():
    zeta, y = (values[:40] for values in study.samples(0, 0))
    online = rgpm.RGPmRegressor(monotonic_cst=[1])
    for i in range(40):
        online.partial_fit(zeta[i : i + 1, None], y[i : i + 1])
    scaled = rgpm.RGPmRegressor(monotonic_cst=[-1]).fit(5e4 * zeta[:, None] + 1e6, 1e5 - 1e-3 * y)
    mean, std = scaled.predict(5e4 * zeta[:, None] + 1e6, return_std=True)
    np.testing.assert_allclose(
        [(1e5 - mean) * 1e3, std * 1e3], online.predict(zeta[:, None], return_std=True), atol=1e-4
    )


def test_ranges_grow_with_a_drifting_stream_and_memory_does_not():
    x, model = np.linspace(0, 10, 3000), rgpm.Bank([1])
    y = np.sqrt(x + 1) + 0.05 * np.random.default_rng(0).normal(size=3000)
    for part in np.split(np.arange(3000), 300):
        model.update(x[part], y[part])
    np.testing.assert_allclose(model.predict(x), np.sqrt(x + 1), atol=0.03)
    assert model.noise == pytest.approx(0.05, rel=0.05) and model.to_dict()["state"]["early"] == []


def test_data_frames_and_constraints_by_name():
    frame = pd.DataFrame(np.random.default_rng(0).random((60, 6)), columns=list("abcdef"))
    model = rgpm.RGPmRegressor(monotonic_cst={"b": -1, "e": 1}).fit(frame, frame.a + frame.b + 2 * frame.e)
    slopes = model.predict_gradient(frame)
    assert slopes[:, 1].max() <= 1e-9 and slopes[:, 4].mean() == pytest.approx(2, abs=0.4)
    assert model.map_.names == list("abcdef")
    before = model.predict(frame)
    with pytest.raises(ValueError, match="not a column"):
        model.fit(frame[["a", "c"]], frame.a)
    np.testing.assert_array_equal(model.predict(frame), before)


def test_the_bank_forgets():
    x, model = np.random.default_rng(0).random(2000), rgpm.Bank([1], forgetting=0.98)
    model.update(x, x + (np.arange(2000) >= 1000))
    assert model.predict([0.5])[0] == pytest.approx(1.5, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("inputs", [2, 4, 5])
def test_the_band_holds_the_truth_where_the_basis_is_coarse(inputs):
    shares, widths = np.array([covered(seed, inputs, 1000, noise) for seed, noise in enumerate((0.01, 0.01, 0.1))]).T
    assert shares.mean() > 0.85 and np.median(widths) < 2.5


@pytest.mark.slow
def test_a_weight_counts_as_so_many_samples_also_after_saving():
    rng = np.random.default_rng(3)
    X, weights = rng.random((40, 2)), rng.integers(0, 4, 40)
    y = X.sum(axis=1) + 0.1 * rng.standard_normal(40)
    repeated = rgpm.RGPmRegressor([1, 1]).fit(X.repeat(weights, axis=0), y.repeat(weights))
    rgpm.RGPmRegressor([1, 1]).fit(X[:30], y[:30], weights[:30]).map_.save("part.json")
    (weighted := rgpm.load("part.json")).update(X[30:], y[30:], weights[30:])
    np.testing.assert_allclose(weighted.predict(X, return_std=True), repeated.predict(X, return_std=True), rtol=1e-5)
    noise = np.where(weights < 2, 0.5, 0.01)
    y = X.sum(axis=1) + noise * rng.standard_normal(40)
    fits = [rgpm.RGPmRegressor([1, 1]).fit(X, y, given).predict(X) for given in (None, noise**-2, 1e-9 * noise**-2)]
    assert np.std(fits[1] - X.sum(axis=1)) < 0.3 * np.std(fits[0] - X.sum(axis=1)) and fits[2] == pytest.approx(fits[1])
    for wrong in (-weights, weights[1:], 0 * weights):
        with pytest.raises(rgpm.InputError, match="sample_weight"):
            rgpm.RGPmRegressor().fit(X, y, wrong)
