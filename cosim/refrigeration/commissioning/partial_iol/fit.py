"""Fits the model of `partial_iol` to measured signals, by least squares on the error of its predicted superheat."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.refrigeration.native import LIBRARY
from cosim.slaves.kernel import KernelSlave
from cosim.studies.fit.estimate import Parameter, Trial, estimate
from cosim.studies.fit.noise import Series
from rgpm.support.native import Floats

_CORRECTION = 0.2
"""A weak observer, in 1/s, keeps the prediction from drifting, so that the fit is one of the dynamics."""
_WARM_UP_SECONDS = 10.0
_SHAPE = [Parameter(0.0, -3.0, 3.0, 1.0)] * 5

_RANGES = {
    "V": (1e-5, 1.0),
    "A": (1e-3, 1e2),
    "w": (0.35, 1.0),  # lower values fit as well, but credit the valve's effect to the pressure, and control badly
    "valve_lag": (1e-3, 20.0),
    "valve_rate": (0.02, 100.0),
    "sensor_lag": (1e-3, 60.0),
    "wall_gain": (1e-3, 20.0),
    "wall_time": (0.3, 100.0),
}
_NOTHING = {"valve_lag": 0.0, "valve_rate": math.inf, "sensor_lag": 0.0, "wall_gain": 0.0, "wall_time": 1.0}
_STRUCTURES: tuple[dict[str, float], ...] = (
    {},
    {"valve_lag": 0.3},
    {"sensor_lag": 1.0},
    {"valve_lag": 0.3, "sensor_lag": 1.0},
    {"valve_lag": 0.3, "sensor_lag": 1.0, "wall_gain": 0.5, "wall_time": 1.0},
    {"valve_lag": 0.3, "sensor_lag": 1.0, "wall_gain": 0.5, "wall_time": 1.0, "valve_rate": 0.1},
)
"""The dynamics that are tried on top of the paper's model, with their start values."""
_PRICE = 1.15
"""A further parameter has to divide the squared error by this, since the controller will act on it."""


class Signals(NamedTuple):
    """What the controller's inputs and the valve command were at each step, in the controller's units."""

    y2: Floats
    u_E_given: Floats
    u_C: Floats
    T_evap: Floats
    p_evap: Floats
    p_cond: Floats
    h_in: Floats
    T_U: Floats


@dataclass(frozen=True)
class Fit:
    parameters: dict[str, float]
    sensitivity: float
    """The mean of ∂ẏ₂/∂α, in kJ/(kg·s)."""
    predicted: Floats
    rmse_before: float
    rmse: float
    r_squared: float


class _Prediction(NamedTuple):
    reading: Floats
    inflow: float
    outflow: float
    heat_ratio: float
    sensitivity: float


def _predict(s: KernelSlave, samples: Floats, shape: Floats, speed: float, superheat: float) -> _Prediction:
    out, sums = np.zeros(len(samples)), LIBRARY.block("IolSums")
    LIBRARY.iol_predict(s.block, samples, len(samples), shape, speed, superheat, out, sums)
    if not (sums["inflow"] > 0 and sums["offered"]):
        raise InputError("the valve never opened while all sensors gave values. Check the valve's signal and its unit.")
    return _Prediction(
        out, sums["inflow"], sums["outflow"], sums["needed"] / sums["offered"], sums["sensitivity"] / sums["count"]
    )


def _means(values: Floats) -> Floats:
    """Means of ten steps lose little but noise, and keep the Jacobian small."""
    return np.asarray(values[: len(values) // 10 * 10].reshape(-1, 10).mean(axis=1))


def identify(controller: KernelSlave, signals: Signals) -> Fit:
    """Return the parameters that explain the signals best. `controller` is left changed.

    Only ratios of mass flows can be seen, so V_disp stays as it is and ζ_E follows from the mass balance.
    """
    s, usable = controller, np.isfinite(signals.y2)
    usable[: int(_WARM_UP_SECONDS / s["dt"])] = False
    if usable.sum() * s["dt"] < 20 or not np.nanstd(signals.u_E_given) > 1e-3 or not np.nanmean(signals.u_C) > 0:
        raise InputError("too little to fit. Give at least 30 s with the compressor running and the valve moving.")
    if not np.nanstd(signals.y2[usable]) > 0.05:
        raise InputError("the superheat does not move, so nothing can be fitted. Check its sensor and the valve.")
    centre, measured = (float(np.nanmean(signals.u_C)), float(np.nanmean(signals.y2))), signals.y2[usable]
    s["observer"], samples = _CORRECTION, np.column_stack(signals)

    def rmse(reading: Floats) -> float:
        return float(np.sqrt(np.nanmean((reading[usable] - measured) ** 2)))

    def predicted(names: list[str], values: list[float]) -> _Prediction:
        for name, value in (_NOTHING | dict(zip(names, values, strict=False))).items():
            s[name] = value
        return _predict(s, samples, np.array(values[len(names) :]), *centre)

    def fitted(start: dict[str, float]) -> tuple[float, list[str], list[float]]:
        """Return the squared error with the parameters' price, their names, and their values and then the shape."""

        def simulate(trials: Sequence[Trial]) -> list[Floats]:
            readings = (predicted([*start], trial.values).reading[usable] for trial in trials)
            return [_means(np.where(np.isnan(reading), measured, reading)) for reading in readings]

        parameters = [Parameter(np.clip(guess, *_RANGES[name]), *_RANGES[name]) for name, guess in start.items()]
        found = estimate(simulate, [series], parameters + _SHAPE, outliers="none", budget=25, restarts=False)
        return float(found.errors @ found.errors) * _PRICE ** len(start), [*start], found.values

    series = Series("evidence", "y2", _means(s["dt"] * np.flatnonzero(usable).astype(float)), _means(measured))
    shape = np.zeros(len(_SHAPE))
    first = _predict(s, samples, shape, *centre)
    s["zeta_E"] *= first.outflow / first.inflow
    s["A"] *= _predict(s, samples, shape, *centre).heat_ratio
    if not s["A"] > 0:
        raise InputError(
            "the heat source is not warmer than the refrigerant. Check T_U, the fluid and the pressure's unit."
        )
    given = {name: float(s[name]) for name in ("V", "A", "w")}
    volumes = (given["V"], 10 * given["V"])  # a small volume and long lags can mimic a large one
    _, names, values = min(fitted(given | {"V": V} | structure) for structure in _STRUCTURES for V in volumes)
    final = predicted(names, values)
    found, error = {name: float(s[name]) for name in ("zeta_E", *_RANGES)}, rmse(final.reading)
    return Fit(
        found, final.sensitivity, final.reading, rmse(first.reading), error, 1 - error**2 / float(np.var(measured))
    )
