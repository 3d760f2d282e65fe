"""Fits the controller's model to measured signals, by least squares on the error of its predicted superheat."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from cosim.errors import InputError
from cosim.fluids.table import in_range, saturation_temperature
from cosim.slaves.evaporator_model import aligned, moved_valve, observed, share, terms
from rgpm.native import Floats, Record, jit

_CORRECTION = 0.2
"""A weak observer, in 1/s, keeps the prediction from drifting, so that the fit is one of the dynamics."""
_WARM_UP_SECONDS = 10.0
_SHAPE_TERMS = 5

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


@jit
def _predict(s: Record, d: Signals, shape: Floats, speed: float, superheat: float) -> _Prediction:
    """Run the model along the signals. log α is a quadratic in speed and superheat, and 0 at the given ones."""
    out = np.full(len(d.y2), np.nan)
    T, y2, reading, valve, wall, T_lagged = math.nan, math.nan, 0.0, 0.0, 0.0, 0.0
    inflow = outflow = needed = offered = sensitivity = count = 0.0
    for k in range(len(out)):
        T = in_range(d.T_evap[k]) if math.isfinite(d.T_evap[k]) else saturation_temperature(s.fluid, d.p_evap[k], T)
        if not math.isfinite(T + d.y2[k] + d.u_E_given[k] + d.u_C[k] + d.p_cond[k] + d.h_in[k] + d.T_U[k]):
            y2 = math.nan
            continue
        fresh = math.isnan(y2)
        if fresh:
            y2, reading, valve, T_lagged = d.y2[k], d.y2[k], d.u_E_given[k], T
        m = terms(s, T, y2, d.p_cond[k], d.h_in[k], d.T_U[k])
        a, b = d.u_C[k] / speed - 1.0, (y2 - superheat) / 10.0
        heat = m.heat * math.exp(a * (shape[0] + a * shape[1] + b * shape[2]) + b * (shape[3] + b * shape[4]))
        wall = heat if fresh else wall
        valve, position = moved_valve(s, valve, d.u_E_given[k])
        rate = m.per_watt * (heat + s.wall_gain * (heat - wall)) + m.b3 * position + m.b4 * d.u_C[k]
        wall += share(s.dt, s.wall_time) * (heat - wall)
        surprise = aligned(s, d.y2[k], T, T_lagged) - reading
        out[k] = d.y2[k] - surprise
        y2, reading = observed(s, y2, reading, rate, surprise)
        T_lagged += share(s.dt, s.sensor_lag) * (T - T_lagged)
        y2 = min(max(y2, -30.0), 100.0)
        inflow, outflow = inflow + m.g_E * position, outflow + m.g_C * d.u_C[k]
        needed, offered = needed - m.b3 * position - m.b4 * d.u_C[k], offered + m.per_watt * heat
        sensitivity, count = sensitivity + m.per_watt * m.heat, count + 1.0
    return _Prediction(out, inflow, outflow, needed / offered, sensitivity / count)


def identify(controller: Record, signals: Signals) -> Fit:
    """Return the parameters that explain the signals best. `controller` is a copy of the IOL's record.

    Only ratios of mass flows can be seen, so V_disp stays as it is and ζ_E follows from the mass balance.
    """
    s, usable = controller, np.isfinite(signals.y2)
    usable[: int(_WARM_UP_SECONDS / s["dt"])] = False
    if usable.sum() * s["dt"] < 20 or not np.nanstd(signals.u_E_given) > 1e-3 or not np.nanmean(signals.u_C) > 0:
        raise InputError("too little to fit. Give at least 30 s with the compressor running and the valve moving.")
    centre, measured = (float(np.nanmean(signals.u_C)), float(np.nanmean(signals.y2))), signals.y2[usable]
    s["observer"] = _CORRECTION

    def rmse(reading: Floats) -> float:
        return float(np.sqrt(np.nanmean((reading[usable] - measured) ** 2)))

    def predicted(x: Floats, names: list[str]) -> _Prediction:
        for name, value in (_NOTHING | dict(zip(names, np.exp(x), strict=False))).items():
            s[name] = value
        return _predict(s, signals, x[len(names) :].copy(), *centre)  # type: ignore[no-any-return]

    def errors(x: Floats, names: list[str]) -> Floats:
        """Means of ten steps, which lose little but noise and keep the Jacobian small."""
        error = np.nan_to_num(predicted(x, names).reading[usable] - measured)
        return error[: len(error) // 10 * 10].reshape(-1, 10).mean(axis=1)

    shape = np.zeros(_SHAPE_TERMS)
    first = _predict(s, signals, shape, *centre)
    s["zeta_E"] *= first.outflow / first.inflow
    s["A"] *= _predict(s, signals, shape, *centre).heat_ratio
    if not s["A"] > 0:
        raise InputError(
            "the heat source is not warmer than the refrigerant. Check T_U, the fluid and the pressure's unit."
        )
    given = {name: float(s[name]) for name in ("V", "A", "w")}
    fits = []
    for structure in _STRUCTURES:
        names = [*given, *structure]
        bounds = np.vstack([np.log([_RANGES[name] for name in names]), np.tile([-3.0, 3.0], (_SHAPE_TERMS, 1))]).T
        for volume in (given["V"], 10 * given["V"]):  # a small volume and long lags can mimic a large one
            start = np.append(np.log([*(given | {"V": volume}).values(), *structure.values()]), shape)
            fit = least_squares(errors, np.clip(start, *bounds), bounds=bounds, args=(names,), max_nfev=25, ftol=1e-3)
            fits.append((fit.cost * _PRICE ** len(names), names, fit.x))
    _, names, x = min(fits, key=lambda entry: entry[0])
    final = predicted(x, names)
    found, error = {name: float(s[name]) for name in ("zeta_E", *_RANGES)}, rmse(final.reading)
    return Fit(
        found, final.sensitivity, final.reading, rmse(first.reading), error, 1 - error**2 / float(np.var(measured))
    )
