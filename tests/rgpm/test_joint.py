import numpy as np
import pytest

import rgpm
from rgpm.reference import Textbook

F, G, H = np.array([[1, 0.1], [-0.2, 0.9]]), np.array([0.0, 0.1]), np.array([[1.0, 0.0], [0.5, 1.0]])


def test_it_equals_the_kalman_filter_on_the_stacked_state():
    random, book = np.random.default_rng(0), Textbook([(0, 1)], [5], 1.5, 1, 1)
    Q, R = np.diag([1e-4, 2e-4]), np.array([0.01, 0.02])
    joint = rgpm.JointFilter(
        rgpm.RGP([(0, 1)], 5),
        transition=lambda x, u, z: F @ x + G * z,
        location=lambda x, u: [u],
        measure=lambda x: H @ x,
        x0=[1, 0],
        P0=0.5,
        Q=Q,
        R=R,
    )
    state, P = (
        np.append([1.0, 0], np.zeros(5)),
        np.block([[0.5 * np.eye(2), np.zeros((2, 5))], [np.zeros((5, 2)), book.K]]),
    )
    stacked_H = np.hstack([H, np.zeros((2, 5))])
    for u, y in zip(random.random(50), random.normal(size=(50, 2)), strict=True):
        joint.predict(u)
        joint.update(y)
        J = book.J([u])[0]
        A = np.block([[F, np.outer(G, J)], [np.zeros((5, 2)), np.eye(5)]])
        state, P = A @ state, A @ P @ A.T
        P[:2, :2] += Q + np.outer(G, G) * (1 - J @ book.K @ J)
        gain = P @ stacked_H.T @ np.linalg.inv(stacked_H @ P @ stacked_H.T + np.diag(R))
        state, P = state + gain @ (y - stacked_H @ state), P - gain @ stacked_H @ P
    np.testing.assert_allclose(np.append(joint.x, joint.map.mean), state, atol=1e-7)
    np.testing.assert_allclose(joint.covariance, P[:2, :2], atol=1e-9)
    np.testing.assert_allclose(joint.map.covariance, P[2:, 2:], atol=1e-9)


def test_it_learns_a_tanks_outflow_from_its_level_alone():
    random, level = np.random.default_rng(0), 1.0
    outflow = rgpm.RGPm([(0, 4)], 7, length_scale=6, sigma_k=2, monotonic=[1])
    joint = rgpm.JointFilter(
        outflow,
        transition=lambda x, u, z: x + 0.1 * (u - z),
        location=lambda x, u: x,
        measure=lambda x: x,
        x0=1.0,
        P0=0.01,
        Q=1e-6,
        R=1e-4,
    )
    for k in range(800):
        inflow = 1.4 + 0.7 * np.sin(k / 40)
        level += 0.1 * (inflow - np.sqrt(level))
        joint.predict(inflow)
        joint.update(level + 0.01 * random.normal())
    np.testing.assert_allclose(outflow.predict([1, 2, 3]), np.sqrt([1, 2, 3]), atol=0.02)
    assert outflow.pseudo_updates > 0
    with pytest.raises(rgpm.InputError, match="finite"):
        joint.update(np.nan)
