"""A monotone map that needs no tuning: many Gaussian processes, weighted by their evidence."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rgpm import checks
from rgpm.checks import Interval
from rgpm.core import constraints
from rgpm.core.constraints import VALUE
from rgpm.core.maps import Map
from rgpm.core.projection import project
from rgpm.errors import InputError
from rgpm.selftuning.evidence import Posterior, Sums, posterior
from rgpm.selftuning.misfit import Witnesses
from rgpm.selftuning.space import JOINT_INPUTS, Space
from rgpm.support.native import Floats

WARM_UP = 256
"""Until this many samples have come they are kept, and the ranges are found anew from all of them."""
_COARSE_FROM = 3
"""From this many inputs on, the basis misses enough of a smooth function for the band to have to show that."""


class Bank(Map):
    """Keeps its limits everywhere, and finds its ranges, scale, smoothness and noise from the data.

    All members of the bank share one spline basis, so the data reduce to sums that do not depend on any member. An
    update adds to those sums at a fixed cost. The first prediction after it weighs the members and projects their
    mixture onto the limits.

    Args:
        monotonic: For each input +1 (rising), −1 (falling) or 0 (free).
        ranges: (low, high) of each input. By default they are found from the data, and widened as needed.
        bounds: (low, high) of the output. None leaves a side open.
        forgetting: The weight that a sample keeps each time another one arrives.
        names: The inputs' names, which are stored with the map.
        units: The inputs' units.
        output: The output's name.
        output_unit: The output's unit.
    """

    def __init__(
        self,
        monotonic: Sequence[int],
        ranges: Sequence[tuple[float, float]] | None = None,
        *,
        bounds: Interval | None = None,
        forgetting: float = 1.0,
        names: Sequence[str] | None = None,
        units: Sequence[str] | None = None,
        output: str = "y",
        output_unit: str = "",
    ) -> None:
        if not isinstance(monotonic, list | tuple | np.ndarray) or len(monotonic) == 0:
            raise InputError(f"monotonic must be a list with +1, -1 or 0 for each input, got {monotonic!r}.")
        super().__init__(len(monotonic), names, units, output, output_unit)
        self.monotonic = checks.signs("monotonic", monotonic, self.inputs)
        self.bounds = checks.interval("bounds", bounds)
        self.forgetting = checks.share("forgetting", forgetting)
        if self.inputs > JOINT_INPUTS and self.bounds != (None, None):
            raise InputError(f"bounds need at most {JOINT_INPUTS} inputs, got {self.inputs}. Leave them out.")
        self._given = None if ranges is None else checks.ranges(checks.per_input("ranges", ranges, self.inputs))
        self.samples = 0
        self._early = np.zeros((0, self.inputs + 2))
        self._witnesses = Witnesses(self._early)
        self._use(self._given or [(0.0, 1.0)] * self.inputs)

    def _use(self, ranges: Sequence[tuple[float, float]]) -> None:
        self._space = Space(ranges)
        self.ranges, self.points = list(ranges), self._space.points
        self.limits = constraints.limits(self.ranges, self.monotonic, [0.0] * self.inputs, [], self.bounds)
        self._sums = Sums.empty(self._space.size)
        self._solved: tuple[Posterior, Floats] | None = None

    def update(self, x: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> int:
        """Learn from samples, and return how many were taken.

        Args:
            x: One point, or a row for each.
            y: The output at each.
            sample_weight: How much each counts beside the others, such as 1 over its variance. 0 leaves one out.
        """
        X, targets = checks.samples(x, y, self.inputs)
        new = np.column_stack([X, targets, _weights(sample_weight, len(targets))])
        rows = new = new[new[:, -1] > 0]
        if len(new) == 0:
            return 0
        if self._given is not None:
            low, high = np.array(self._given).T
            if len(outside := np.argwhere((low > X) | (high < X))):
                row, i = outside[0]
                raise InputError(
                    f"X[{row}, {i}] is {X[row, i]:g}, outside {self._given[i]}. Widen or leave out `ranges`."
                )
        elif self.samples < WARM_UP:
            rows = np.concatenate([self._early, new])
            self._early = rows if len(rows) < WARM_UP else rows[:0]
            rows = _merged(rows) if len(self._early) and self.forgetting == 1 else rows
            self._use(_padded_ranges(rows[:, :-2]))
        else:
            self._widen_for(new[:, :-2])
        for part in np.split(rows, range(4096, len(rows), 4096)):
            self._sums.add(self._space.design(part[:, :-2]), part[:, -2], part[:, -1], self.forgetting)
        if self.inputs >= _COARSE_FROM:
            self._witnesses.add(new, self.samples)
        self.samples, self._solved = self.samples + len(new), None
        return len(new)

    def _widen_for(self, X: Floats) -> None:
        """Double a range until it holds the samples. The new knots are among the old ones, so the sums carry over."""
        ranges = []
        for (low, high), least, most in zip(self.ranges, X.min(axis=0), X.max(axis=0), strict=True):
            while least < low or most > high:
                low, high = (2 * low - high, high) if least < low else (low, 2 * high - low)
            ranges.append((low, high))
        if ranges != self.ranges:
            space, sums = self._space, self._sums
            self._use(ranges)
            self._sums = sums.transformed(self._space.in_terms_of(space))

    def _solution(self) -> tuple[Posterior, Floats]:
        if self.samples == 0:
            raise InputError("This map has seen no samples yet. Call update() first.")
        if self._solved is None:
            found = posterior(self._space, self._sums.normalised())
            self._solved = found, project(found.mean, found.factor, self._space.edges(self.limits))
            self._misfit: float | None = None if self.inputs >= _COARSE_FROM else 0.0
        return self._solved

    def _misfit_variance(self) -> float:
        """Keeping the limits on a coarse basis adds to the misfit, and only the witnesses show that part."""
        left = self.noise**2
        if self._misfit is None:
            points = self._witnesses.rows[:, :-2]
            predicted = self._mean(np.ascontiguousarray(points), VALUE) if len(points) else np.zeros(0)
            self._misfit = self._witnesses.misfit(predicted, np.array(self.ranges), left)
        return self._misfit

    @property
    def noise(self) -> float:
        """The estimated standard deviation of the measurement noise, with whatever the basis cannot represent."""
        return self._solution()[0].noise

    def _mean(self, X: Floats, along: int) -> Floats:
        values = self._space.evaluate(self._solution()[1], X, along)
        return np.clip(values, *self.bounds) if along == VALUE else values

    def _variance(self, X: Floats) -> Floats:
        """Outside the ranges, where the mean holds the edge's value, the band widens with the distance."""
        found, (low, high) = self._solution()[0], np.array(self.ranges).T
        beyond = np.minimum((np.maximum(low - X, 0) + np.maximum(X - high, 0)) / (high - low), 1e6)
        inside = np.sum((self._space.design(X) @ found.factor) ** 2, axis=1)
        inside += self._misfit_variance()
        return inside + np.sum(beyond**2, axis=1) * np.ptp(self._solution()[1]) ** 2

    def to_dict(self) -> dict[str, Any]:
        settings = {
            "monotonic": self.monotonic,
            "ranges": self._given,
            "bounds": self.bounds,
            "forgetting": self.forgetting,
        }
        state = {"samples": self.samples, "ranges": self.ranges, "early": self._early[:, :-1].tolist()}
        state |= {"early_weights": self._early[:, -1].tolist(), "witnesses": self._witnesses.to_dict()}
        return {"settings": settings | self._labels(), "state": state | {"sums": self._sums.to_dict()}}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        model, state = cls(**data["settings"]), data["state"]
        model._use(checks.ranges(checks.per_input("ranges", state["ranges"], model.inputs)))
        model.samples = checks.count("samples", state["samples"], 0)
        early = checks.finite("early", state["early"]).reshape(-1, model.inputs + 1)
        model._early = np.column_stack([early, _weights(state.get("early_weights"), len(early))])
        model._witnesses = Witnesses.from_dict(state.get("witnesses", {}), model.inputs)
        model._sums = Sums.from_dict(state["sums"], model._space.size)
        return model


def _merged(rows: Floats) -> Floats:
    """A sample that is repeated exactly counts as one with more weight, and not as proof that there is no noise."""
    distinct, places = np.unique(rows[:, :-1], axis=0, return_inverse=True)
    return np.column_stack([distinct, np.bincount(places.ravel(), rows[:, -1])])


def _weights(given: ArrayLike | None, count: int) -> Floats:
    weights = np.ones(count) if given is None else checks.finite("sample_weight", given)
    if weights.shape not in ((), (count,)) or (weights < 0).any():
        raise InputError(f"sample_weight needs a number of at least 0 for each of the {count} samples.")
    return np.broadcast_to(weights, count)


def _padded_ranges(X: Floats) -> list[tuple[float, float]]:
    """Return the data's ranges, widened by more the fewer samples there are to tell where they end."""
    low, high = X.min(axis=0), X.max(axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    span = np.where(high - low > 1e-10 * size + 1e-100, high - low, np.where(size > 1e-100, size, 1.0))
    margin = span * max(4 / len(X), 0.05)
    return list(zip((low - margin).tolist(), (high + margin).tolist(), strict=True))
