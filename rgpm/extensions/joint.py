"""Learns a function that is not measured directly: one Kalman filter over a model's state and the map.

The joint Gaussian is kept in two stages, x = x̂ + A (w − ŵ) + e with e ~ N(0, P). That equals the extended Kalman
filter on [x; w], while the weights w remain those of an ordinary RGPm, with its square root and its constraints.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rgpm import checks
from rgpm.core.model import RGPm
from rgpm.errors import InputError
from rgpm.support.native import LIBRARY, Block, Floats


def joint_block(model: RGPm, x: Floats, P: Floats) -> Block:
    """Return the filter's memory. `anchor` is the ŵ that x̂ belongs to."""
    states, n = len(x), model.basis.size
    arrays = {"A": (states, n), "next_A": (states, n), "next_P": (states, states), "row": (n,), "gain": (states,)}
    zeros = {name: np.zeros(shape) for name, shape in arrays.items()}
    return LIBRARY.block("RgpJoint", states=states, x=x, P=P, anchor=model.state["weights"].copy(), **zeros)


class JointFilter:
    """An extended Kalman filter for x⁺ = transition(x, u, z), y = measure(x), where z = map(location(x, u)).

    The map learns in place, under its own limits. Jacobians come from central differences.

    Args:
        model: The map to learn.
        transition: Gives the next state from the state x, the input u and the map's value z.
        location: Gives the point at which the map is evaluated, from x and u.
        measure: Gives what the sensors read in the state x.
        x0: The first state.
        P0: Its covariance: a number, a diagonal or a matrix.
        Q: The covariance that each step adds.
        R: The variance of each measurement.
    """

    def __init__(
        self,
        model: RGPm,
        *,
        transition: Callable[[Floats, Any, float], ArrayLike],
        location: Callable[[Floats, Any], ArrayLike],
        measure: Callable[[Floats], ArrayLike],
        x0: ArrayLike,
        P0: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
    ) -> None:
        x = np.atleast_1d(checks.finite("x0", x0))
        self.map = model
        self._transition, self._location, self._measure = transition, location, measure
        self._Q, self._R = _covariance("Q", Q, len(x)), np.atleast_1d(checks.finite("R", R))
        if self._R.ndim != 1 or np.any(self._R <= 0):
            raise InputError(f"R must hold one positive variance per measurement, got {R!r}.")
        self._block = joint_block(model, x, _covariance("P0", P0, len(x)))

    @property
    def x(self) -> Floats:
        """The estimate of the state."""
        return self._block["x"].copy()

    @property
    def covariance(self) -> Floats:
        """The covariance of the state, the map's share included."""
        factor = self._block["A"] @ self.map.state["root"].T
        return self._block["P"] + factor @ factor.T

    def predict(self, u: Any = None) -> Floats:
        """Advance the state by one step under the input u, and return it.

        Args:
            u: Whatever `transition` and `location` take as the input.
        """
        state = self.map.state

        def features(x: Floats) -> Floats:
            return self.map.basis(checks.points(self._location(x, u), self.map.inputs))[0]

        def advance(x_and_offset: Floats) -> Floats:
            x, offset = x_and_offset[:-1], x_and_offset[-1]
            z = state["prior_mean"] + features(x) @ state["weights"] + offset
            return _sized("transition(x, u, z)", self._transition(x, u, z), len(x))

        x, jacobian = _linearise(advance, np.append(self.x, 0.0))
        F, G = jacobian[:, :-1].copy(), jacobian[:, -1].copy()
        LIBRARY.rgp_propagate(self._block, state, F, G, features(self.x), self._Q)
        self._block["x"][:] = x
        return self.x

    def update(self, y: ArrayLike) -> Floats:
        """Take one vector of measurements, apply the map's limits, and return the state.

        Args:
            y: One value for each that `measure` gives.
        """
        f, m, before = self._block, self.map.state, self.x
        measured = _sized("y", y, len(self._R))
        expected, H = _linearise(lambda x: _sized("measure(x)", self._measure(x), len(self._R)), before)
        LIBRARY.rgp_forget(m)
        for h, innovation, noise in zip(H, measured - expected, self._R, strict=True):
            LIBRARY.rgp_correct(f, m, h.copy(), innovation - h @ (self.x - before), noise)
        LIBRARY.rgp_constrain(m)
        LIBRARY.rgp_follow_weights(f, m)
        return self.x


def _sized(name: str, value: ArrayLike, size: int) -> Floats:
    array = checks.finite(name, value).ravel()
    if len(array) != size:
        raise InputError(f"{name} must have {size} values, got {len(array)}.")
    return array


def _covariance(name: str, value: ArrayLike, size: int) -> Floats:
    array = checks.finite(name, value)
    if array.shape in ((), (size,)):
        array = np.eye(size) * array
    square = array.shape == (size, size) and np.allclose(array, array.T)
    if not square or np.linalg.eigvalsh(array)[0] < -1e-12 * np.abs(array).max():
        raise InputError(f"{name} must be a variance, {size} variances, or a {size} × {size} covariance matrix.")
    return array


def _linearise(function: Callable[[Floats], Floats], x: Floats) -> tuple[Floats, Floats]:
    steps = np.diag(1e-5 * np.maximum(np.abs(x), 1.0))
    columns = [(function(x + step) - function(x - step)) / (2 * step.max()) for step in steps]
    return function(x), np.column_stack(columns)
