import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline
from scipy.optimize import minimize

import rgpm
from rgpm.core import projection, spline
from rgpm.core.basis import even_grid

signs = st.lists(st.sampled_from([1, -1]), min_size=1, max_size=2)


def assert_keeps_limits(model, monotonic, bounds):
    """Judge by predictions alone, on a grid 50 times finer."""
    counts = [min((n - 1) * 50 + 1, 2001 if model.inputs == 1 else 251) for n in model.points]
    values = model.predict(even_grid(model.ranges, counts)).reshape(counts, order="F")
    for axis, sign in enumerate(monotonic):
        assert (sign * np.diff(values, axis=axis)).min() >= -1e-13 * np.abs(values).max()
    assert bounds[0] <= values.min() and values.max() <= bounds[1]


def contradicting(seed, monotonic, count):
    random = np.random.default_rng(seed)
    X = random.random((count, len(monotonic)))
    return X, -3 * X @ monotonic + np.sin(20 * X[:, 0]) + random.normal(size=count)


@given(
    st.integers(0, 10**6),
    signs,
    st.integers(2, 6),
    st.sampled_from([0.2, 1.5, 12, 300]),
    st.sampled_from([1e-3, 0.1]),
    st.integers(1, 300),
)
def test_hard_mode_holds_against_contradicting_data(seed, monotonic, points, length_scale, sigma_y, count):
    model = rgpm.RGPm(
        [(0, 1)] * len(monotonic), points, length_scale, 2, sigma_y, monotonic, bounds=(-1, 1.5), hard=True
    )
    model.update(*contradicting(seed, monotonic, count))
    assert_keeps_limits(model, monotonic, (-1, 1.5))
    assert model.worst_violation(refine=10) is None


@pytest.mark.slow
@given(st.integers(0, 10**6), signs, st.integers(1, 300))
def test_the_bank_holds_against_contradicting_data(seed, monotonic, count):
    model = rgpm.Bank(monotonic, bounds=(-1, 1.5))
    model.update(*contradicting(seed, monotonic, count))
    assert_keeps_limits(model, monotonic, (-1, 1.5))


def test_hard_slope_limits_hold_and_the_edge_value_lasts_outside():
    x = np.linspace(0, 1, 100)
    model = rgpm.RGPm([(0, 1)], 9, slopes=[rgpm.Slope(0, 0.2, 1.0)], bounds=(0, 1), hard=True)
    model.update(x, 1.0 * (x > 0.5))
    slopes = np.diff(model.predict(np.linspace(0, 1, 1001))) * 1000
    assert slopes.min() >= 0.2 - 1e-9 and 0.99 < slopes.max() <= 1 + 1e-9
    np.testing.assert_array_equal(model.predict([-5, 9]), model.predict([0, 1]))


def test_hard_mode_leaves_a_map_alone_that_keeps_its_limits():
    x = np.linspace(0, 1, 200)
    hard, soft = (rgpm.RGPm([(0, 1)], 9, monotonic=[1], sigma_k=3, hard=flag) for flag in (True, False))
    for model in (hard, soft):
        model.update(x, x + x**2)
    np.testing.assert_allclose(hard.predict(x), soft.predict(x), atol=1e-3)


def test_the_check_finds_where_any_map_falls():
    x = np.linspace(0, 1, 300)
    model = rgpm.RGP([(0, 1)], 15)
    model.update(x, np.sin(2 * np.pi * x))
    found = rgpm.worst_violation(model, monotonic=[1])
    assert (found.input, found.amount, found.where[0]) == (
        0,
        pytest.approx(2 * np.pi, rel=0.02),
        pytest.approx(0.5, abs=0.03),
    )
    assert rgpm.worst_violation(model, bounds=(None, 0.5)).amount == pytest.approx(0.5, abs=0.01)


def test_the_projection_agrees_with_a_general_solver():
    random = np.random.default_rng(3)
    start, factor = np.append(random.normal(size=8), 0), np.vstack([random.normal(size=(8, 8)), np.zeros(8)])
    c = projection.project(start[:8], factor[:8], np.array([(i, i + 1, 0.0) for i in range(7)], projection.EDGE))
    rising = {"type": "ineq", "fun": lambda z: np.diff((start + factor @ z)[:8])}
    z = minimize(lambda z: z @ z, np.zeros(8), constraints=rising, tol=1e-12).x
    np.testing.assert_allclose(c, (start + factor @ z)[:8], atol=1e-3)


def test_the_spline_basis_is_scipys():
    span, x = spline.spans([(-1, 3)], [7])[0], np.linspace(-1, 3, 57)
    reference = BSpline(spline.knots(span), np.eye(10), 3)
    np.testing.assert_allclose(spline.design(span, x), reference(x), atol=1e-12)
    np.testing.assert_allclose(spline.design(span, x, slope=True), reference(x, 1), atol=1e-12)
