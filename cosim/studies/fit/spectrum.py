"""The spectrum of a signal's noise, from the residuals of a fit.

In the cosine transform, stationary noise has independent coefficients, whose variances are its spectrum. That is taken
to be white noise plus low-pass noise,

    S(f) = scale · (white + (1 + (sin(πf/2)/corner)²)^(−order)),        0 < f < 1.

The fit has absorbed part of the noise, and most of it at low frequencies, where it matters. So each shape on a grid is
weighed by its restricted likelihood, which allows for that, and the result is their weighted mean.
"""

from collections.abc import Sequence

import numpy as np

from rgpm.support.native import Floats

_BAND = 1.3
"""Frequencies are taken together in bands whose ends have this ratio."""
_MOST_IN_A_BAND = 30
"""A band counts as no more coefficients than this, or the many high frequencies would decide on the low ones."""
_MOST_EXCESS = 2.0
_WHITES, _ORDERS, _CORNERS = (1e-6, 1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 1.0), (0.5, 1.0, 2.0), 12


def _shapes(frequencies: Floats, samples: int) -> tuple[Floats, Floats]:
    """Return a row for each shape, and ln of their prior chances. The first is white, with odds of 5 to 1."""
    white, order, corner = (
        axis.reshape(-1, 1) for axis in np.meshgrid(_WHITES, _ORDERS, np.geomspace(1.5 / samples, 1.5, _CORNERS))
    )
    coloured = white + (1 + (np.sin(np.pi / 2 * frequencies) / corner) ** 2) ** -order
    return np.vstack([np.ones(len(frequencies)), coloured]), np.log([5 * len(coloured), *np.ones(len(coloured))])


def spectrum(records: Sequence[Floats]) -> list[Floats]:
    """Return the noise's variance at each coefficient of each record.

    A record has a row for each coefficient. Its columns are the directions that were fitted, and then the residual.
    """
    longest, rows = max(map(len, records)), np.vstack(records)
    frequencies = np.concatenate([(np.arange(len(record)) + 0.5) / len(record) for record in records])
    numbers = (np.log(2 * longest * frequencies) / np.log(_BAND)).astype(int)
    _, band, counts = np.unique(numbers, return_inverse=True, return_counts=True)
    fitted = rows.shape[1] - 1
    counted = np.minimum(counts, _MOST_IN_A_BAND + fitted)
    parts = np.split(rows[np.argsort(band, kind="stable")], np.cumsum(counts)[:-1])
    grams = np.array([part.T @ part for part in parts]) * (counted / counts)[:, None, None]
    shapes, prior = _shapes(np.bincount(band, frequencies) / counts, longest)
    weighted = np.tensordot(1 / shapes, grams, 1)
    weighted += weighted * (1e-12 * np.eye(fitted + 1)) + 1e-200 * np.eye(fitted + 1)
    pivots = np.diagonal(np.linalg.cholesky(weighted), axis1=1, axis2=2) ** 2
    freedom, left = counted.sum() - fitted, pivots[:, -1]
    chances = prior - (np.log(shapes) @ counted + np.log(pivots[:, :-1]).sum(axis=1) + freedom * np.log(left)) / 2
    chances = np.exp(chances - chances.max())
    variances = np.average(shapes * left[:, None] / (freedom - 2), axis=0, weights=chances)
    # Where the model is wrong, the high frequencies can call for far more at the low ones than the residual has.
    absorbed = np.sum(np.linalg.qr(rows[:, :-1])[0] ** 2, axis=1)
    variances *= min(_MOST_EXCESS * np.sum(rows[:, -1] ** 2) / (variances[band] @ (1 - absorbed)), 1)
    return np.split(variances[band], np.cumsum([len(record) for record in records])[:-1])
