"""The bank as a scikit-learn estimator. This is the only module that needs scikit-learn."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rgpm import checks
from rgpm.checks import Interval
from rgpm.errors import InputError, suggest
from rgpm.selftuning.bank import Bank
from rgpm.support.native import Floats

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("RGPmRegressor needs scikit-learn: install the extra `sklearn`, or use rgpm.Bank.") from error


class RGPmRegressor(RegressorMixin, BaseEstimator):
    """Monotone Gaussian process regression that learns online and needs no tuning.

    Parameters
    ----------
    monotonic_cst : list or dict, optional
        +1 (rising), -1 (falling) or 0 (free) per feature; or a dict by feature name, if X is a DataFrame.
    ranges : list of (low, high), optional
        By default they are found from the data, and widened as needed.
    bounds : (low, high), optional
        Limits on the prediction; None leaves a side open.
    forgetting : float
        The weight that a sample keeps each time another one arrives.

    Attributes
    ----------
    map_ : rgpm.Bank
        The learned map, with `save` and `worst_violation`.
    """

    def __init__(
        self,
        monotonic_cst: Sequence[int] | Mapping[str, int] | None = None,
        *,
        ranges: Sequence[tuple[float, float]] | None = None,
        bounds: Interval | None = None,
        forgetting: float = 1.0,
    ) -> None:
        self.monotonic_cst = monotonic_cst
        self.ranges = ranges
        self.bounds = bounds
        self.forgetting = forgetting

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn anew. A sample with twice the weight is taken to have half the variance, and 0 leaves one out."""
        return self._learn(X, y, sample_weight, fresh=True)

    def partial_fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Go on learning, with the arguments of `fit`."""
        return self._learn(X, y, sample_weight, fresh=not hasattr(self, "map_"))

    def _learn(self, X: ArrayLike, y: ArrayLike, weights: ArrayLike | None, fresh: bool) -> Self:
        before = dict(vars(self))
        try:
            rows, targets = validate_data(self, X, y, reset=fresh, dtype=np.float64, y_numeric=True)
            if fresh:
                names = list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None
                signs = self._signs(names or [])
                self.map_ = Bank(signs, self.ranges, bounds=self.bounds, forgetting=self.forgetting, names=names)
            taken = self.map_.update(rows, targets, weights)
            if fresh and not taken:
                raise InputError("sample_weight is zero for all samples. Give at least one a weight above zero.")
        except Exception:
            self.__dict__ = before
            raise
        return self

    def _signs(self, names: list[str]) -> list[int]:
        given = self.monotonic_cst
        if not isinstance(given, Mapping):
            return checks.signs("monotonic_cst", given, self.n_features_in_)
        for name in given.keys() - set(names):
            raise InputError(f"monotonic_cst names '{name}', which is not a column of X. {suggest(str(name), names)}")
        return checks.signs("monotonic_cst", [given.get(name, 0) for name in names] or None, self.n_features_in_)

    def _rows(self, X: ArrayLike) -> Any:
        check_is_fitted(self)
        return validate_data(self, X, reset=False, dtype=np.float64)

    def predict(self, X: ArrayLike, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """Return the mean, and on request the function's standard deviation, without measurement noise."""
        rows = self._rows(X)
        return self.map_.predict(rows, return_std=True) if return_std else self.map_.predict(rows)

    def predict_gradient(self, X: ArrayLike) -> Floats:
        """Return the mean's slopes, with the shape of X."""
        rows = self._rows(X)
        return self.map_.gradient(rows)
