"""The recursive update and the paper's constraint step, as kernels that allocate nothing.

The weights' covariance is held as C = Tᵀ T, which keeps it symmetric and positive semi-definite whatever the
rounding. T is called `root`.
"""

import math

import numba
import numpy as np

from rgpm.basis import BASIS, features
from rgpm.constraints import GROUP
from rgpm.native import ARRAY, Floats, Record, add_scaled, assign, dot, inline, jit, matrix, pointer, vector

PATIENCE = 5
"""After this many outliers in a row the function is taken to have changed, and samples are accepted again."""

_SETTINGS = ["sigma_y", "prior_mean", "forgetting", "outlier_sigma", "delta_b", "delta_u", "r"]
_SWITCHES = ["worst_first", "frozen_residual"]
COUNTERS = ["samples", "rejected", "rejected_in_a_row", "pseudo_updates"]
SCRATCH = ["phi", "whitened", "gain", "shift"]
STATE = np.dtype(
    [("basis", BASIS)]
    + [(name, np.float64) for name in _SETTINGS]
    + [(name, np.int64) for name in [*_SWITCHES, *COUNTERS]]
    + [(name, ARRAY) for name in ["weights", "root", "rows", "bounds", "groups", "excess", "downdates", "square"]]
    + [(name, ARRAY) for name in SCRATCH]
)


@inline
def state_at(address: int) -> Record:
    return numba.carray(pointer(address), 1, STATE)[0]


@inline
def unexplained(m: Record, phi: Floats) -> float:
    """The prior variance that the grid cannot carry: σ_K² − J K Jᵀ."""
    return max(m.basis.sigma_k**2 - dot(phi, phi), 0.0)


@jit
def observe(m: Record, row: Floats, innovation: float, noise: float) -> bool:
    """Condition on one measurement of rowᵀw, by Potter's update. Return False if it is an outlier.

    v = T row      s = vᵀv + noise      g = Tᵀv      w += g·innovation/s      T −= v gᵀ/(s + √(noise·s))

    The Kalman gain g/s is left in `gain`.
    """
    root, v, gain = matrix(m.root), vector(m.whitened), vector(m.gain)
    for i in range(len(v)):
        v[i] = dot(root[i], row)
        gain[i] = 0.0
    variance = dot(v, v) + noise
    if innovation**2 > m.outlier_sigma**2 * variance:
        if m.rejected_in_a_row < PATIENCE:
            m.rejected_in_a_row += 1
            m.rejected += 1
            return False
    else:
        m.rejected_in_a_row = 0
    for i in range(len(v)):
        add_scaled(gain, v[i] / variance, root[i])
    shrink = variance / (variance + math.sqrt(noise * variance))
    for i in range(len(v)):
        add_scaled(root[i], -shrink * v[i], gain)
    add_scaled(vector(m.weights), innovation, gain)
    m.samples += 1
    return True


@jit
def forget(m: Record, factor: float) -> None:
    """Fade the data, not the prior: C⁻¹ ← λ C⁻¹ + (1 − λ) I. The mean stays.

    With L Lᵀ = λ I + (1 − λ) T Tᵀ this is T ← L⁻¹ T.
    """
    root, lower = matrix(m.root), matrix(m.square)
    for i in range(len(root)):
        for j in range(i + 1):
            entry = (1.0 - factor) * dot(root[i], root[j]) - dot(lower[i, :j], lower[j, :j])
            lower[i, j] = math.sqrt(entry + factor) if i == j else entry / lower[j, j]
    for i in range(len(root)):
        for j in range(i):
            add_scaled(root[i], -lower[i, j], root[j])
        for j in range(len(root)):
            root[i, j] /= lower[i, i]


@inline
def _next_violated(m: Record, excess: Floats, start: int, stop: int) -> int:
    """Return the first, or the worst, row that is violated by more than δ_b; −1 if there is none."""
    found, worst = -1, m.delta_b
    for j in range(start, stop):
        if excess[j] > worst:
            found, worst = j, excess[j]
            if not m.worst_first:
                break
    return found


@jit
def constrain(m: Record) -> None:
    """Apply the violated limits as pseudo-measurements, one after the other, and keep only the mean.

    g = C h/(hᵀ C h + r)      w −= g (hᵀw − B̃)      C −= g hᵀ C

    The work is done on a = T h, where the scratch covariance is I less one rank-one term per update.
    """
    root, weights, rows, bounds = matrix(m.root), vector(m.weights), matrix(m.rows), vector(m.bounds)
    excess, downdates, a, shift = vector(m.excess), matrix(m.downdates), vector(m.whitened), vector(m.shift)
    groups = numba.carray(pointer(m.groups.address), m.groups.rows, GROUP)
    done = 0
    for g in range(len(groups)):
        group = groups[g]
        for j in range(group.start, group.stop):
            excess[j] = dot(rows[j], weights) - bounds[j]
        first = done
        while done - first < group.cap:
            j = _next_violated(m, excess, group.start, group.stop)
            if j < 0:
                break
            for i in range(len(a)):
                a[i] = dot(root[i], rows[j])
            direction = downdates[done]
            assign(direction, a)
            for earlier in range(done):
                add_scaled(direction, -dot(downdates[earlier], a), downdates[earlier])
            variance = max(dot(a, direction), 0.0) + m.r
            residual = excess[j] + m.delta_u + (0.0 if m.frozen_residual else dot(a, shift))
            add_scaled(shift, -residual / variance, direction)
            scale = 1.0 / math.sqrt(variance)
            for i in range(len(a)):
                direction[i] *= scale
            excess[j] = -math.inf
            done += 1
        if done > first:
            for i in range(len(shift)):
                add_scaled(weights, shift[i], root[i])
                shift[i] = 0.0
    m.pseudo_updates += done


@jit
def learn(address: int, point: Floats, y: float) -> bool:
    """Take one sample: forget, update, constrain. φ(point) is left in `phi`."""
    m = state_at(address)
    phi = vector(m.phi)
    features(m.basis, point, np.int64(-1), phi)
    if m.forgetting < 1.0:
        forget(m, m.forgetting)
    accepted = observe(m, phi, y - m.prior_mean - dot(phi, vector(m.weights)), unexplained(m, phi) + m.sigma_y**2)
    if accepted:
        constrain(m)
    return accepted


@jit
def learn_rows(address: int, X: Floats, y: Floats) -> int:
    accepted = 0
    for i in range(len(y)):
        accepted += learn(address, X[i], y[i])
    return accepted
