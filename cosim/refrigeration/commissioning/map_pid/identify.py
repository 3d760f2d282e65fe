"""Fits the model to sensor signals, checks it on the part that it has not seen, and refuses by cause."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from cosim.errors import RunError
from cosim.refrigeration.commissioning.logs.recording import HELD_OUT, LEAST_SUPERHEAT
from cosim.refrigeration.commissioning.map_pid.model import PRIORS, Model
from cosim.studies.fit.estimate import Estimate, Parameter, estimate
from cosim.studies.fit.noise import Series
from rgpm.support.native import Floats

OPENING, SPEED, SOURCE, DEW, OUTLET = range(5)
"""The columns of the samples."""
_WORST_ERROR = 0.45
"""The most that the check's RMS error may be, as a share of the superheat's own standard deviation."""
_RUNNING = 0.25
"""Below this share of its median, the speed counts as a start or a stop."""
_MOST_SAMPLES, _RESIDUALS = 20_000, 2_500
_SLOW_WEIGHT = 0.2
"""Errors slower than the rig itself count this little: the integrator removes them."""
_PRIOR_WEIGHT = 0.03
"""A parameter that is one spread from its usual value costs as much as one residual of this many K."""
_SENSOR_LAGS = (2.0, 6.0, 15.0)
"""The fit starts from each of these: the lags along the way to the thermometer are easily taken for each other."""
_USUAL_APPROACH = 6.0
"""Where the source is not reported, it is first taken to be this many K above the outlet."""


@dataclass(frozen=True)
class Signals:
    """One value per step, in Hz and K. `source` is all NaN if the rig does not report it."""

    step: float
    u_E: Floats
    u_C: Floats
    source: Floats
    T_evap: Floats
    T_out: Floats

    @property
    def has_source(self) -> bool:
        return bool(np.isfinite(self.source).any())


@dataclass(frozen=True)
class Fit:
    model: Model
    samples: Floats
    """A row for each of the model's steps; NaN where it is of no use."""
    predicted: Floats
    split: int
    """The first sample of the check."""
    rmse: float
    check_rmse: float
    check_spread: float
    has_source: bool
    noise: tuple[float, float]
    """The standard deviations of the dew point and of the outlet's temperature."""


def _usable(signals: Signals) -> Floats:
    source = signals.source if signals.has_source else np.zeros(len(signals.u_E))
    rows = np.column_stack([signals.u_E, signals.u_C, source, signals.T_evap, signals.T_out])
    if not np.isfinite(rows).all(axis=1).any():
        raise RunError("No row has a value from every sensor. Check the fluid, and the pressure's unit.")
    if not np.nanmax(signals.u_C) > 0:
        raise RunError("The compressor never ran. Check the speed's signal.")
    if not np.nanmax(signals.u_E) > 0.01:
        raise RunError("The valve never opened. Check the valve's signal and its unit.")
    if np.nanmax(signals.u_E) > 1.02:
        raise RunError(f"The valve opens to {np.nanmax(signals.u_E):.3g} strokes. Correct its unit or range.")
    running = signals.u_C > _RUNNING * np.median(signals.u_C[signals.u_C > 0])
    rows[~(running & (signals.T_out - signals.T_evap > LEAST_SUPERHEAT) & np.isfinite(rows).all(axis=1))] = np.nan
    if np.isfinite(rows[:, OPENING]).sum() * signals.step < 120:
        raise RunError(
            f"Less than two minutes have the compressor running and more than {LEAST_SUPERHEAT:g} K of superheat. "
            "Record for longer, and check the fluid and the sensors' units."
        )
    spreads = np.nanstd(rows, axis=0)
    for spread, least, what in (
        (spreads[OPENING], 2e-3, "The valve hardly moved"),
        (spreads[SPEED], 0.02 * np.nanmean(rows[:, SPEED]), "The speed hardly changed"),
        (spreads[DEW], 0.05, "The pressure hardly changed; its sensor may be frozen"),
        (spreads[OUTLET], 0.05, "The outlet's temperature hardly changed; its sensor may be frozen"),
    ):
        if spread < least:
            raise RunError(f"{what}, so its part in the superheat cannot be found. Give data in which it moves.")
    if signals.has_source and np.nanmean(rows[:, SOURCE] - rows[:, OUTLET]) < -1.5:
        raise RunError("The heat source is colder than the outlet. Check which port is T_U, and its unit.")
    return rows


def _noise(values: Floats, step: float) -> float:
    """Return the scatter about a mean over two seconds, robustly, so that the signal's own moves do not count."""
    width = 2 * max(round(1 / step), 1) + 1
    scatter = values[width // 2 : -(width // 2)] - np.convolve(values, np.ones(width) / width, "valid")
    return float(1.25 * np.nanmean(np.minimum(np.abs(scatter), 4 * np.nanquantile(np.abs(scatter), 0.8))))


def _fitted(samples: Floats, fixed: dict[str, float], pace: float, fits_source: bool) -> Model:
    """Return the best model for the rig's response time `pace`. It is fitted to means of the errors."""
    samples, width = samples.copy(), max(len(samples) // _RESIDUALS, 1)
    keep, counted = math.exp(-width * fixed["dt"] / pace), settled(samples, round(2 * pace / fixed["dt"]))
    priors = {name: replace(x, guess=x.guess * pace) if name.endswith("_time") else x for name, x in PRIORS.items()}
    priors |= {"approach": Parameter(fixed["approach"], 0.02, 80, 0.3)} if fits_source else {}

    def model(values: list[float]) -> Model:
        return Model(fixed | dict(zip(priors, values, strict=True)))

    def errors(tried: Model) -> Floats:
        if fits_source:
            samples[:, SOURCE] = tried.source
        each = np.where(counted[:, None], tried.predict(samples)[:, :2] - samples[:, DEW:], 0.0)
        means = each[: len(each) // width * width].reshape(-1, width, 2).mean(axis=1)
        means = np.clip(np.nan_to_num(means, nan=20.0), -20, 20)
        return np.ravel(means - (1 - _SLOW_WEIGHT) * lfilter([1 - keep], [1, -keep], means, axis=0), "F")

    def fit_from(lag: float) -> Estimate:
        first = {"sensor_lag": lag, "outlet_time": 0.1 * lag}
        return estimate(
            lambda trials: [errors(model(trial.values)) for trial in trials],
            [Series("evidence", "error", np.arange(count, dtype=float), np.zeros(count))],
            [replace(x, guess=first.get(name, x.guess)) for name, x in priors.items()],
            noise={"error": _PRIOR_WEIGHT},
            outliers="none",
            budget=14,
            restarts=False,
        )

    count = len(samples) // width * 2
    return model(min(map(fit_from, _SENSOR_LAGS), key=lambda found: found.errors @ found.errors).values)


def settled(samples: Floats, count: int) -> Floats:
    """Tell for each sample whether `count` usable ones lead up to it, so that the model has forgotten its start."""
    index = np.arange(len(samples))
    return np.asarray(index - np.maximum.accumulate(np.where(np.isnan(samples[:, OPENING]), index, -1)) > count)


def _pace(samples: Floats, step: float) -> float:
    """Return a first guess of the response time: the lag by which valve and speed explain the superheat best."""
    rows = samples[np.isfinite(samples[:, OPENING])]
    causes, superheat = np.log(np.maximum(rows[:, :SOURCE], 1e-3)), rows[:, OUTLET] - rows[:, DEW]

    def misfit(lag: float) -> float:
        keep, lagged = math.exp(-2 * step / lag), causes - causes[0]
        for _ in range(2):
            lagged = lfilter([1 - keep], [1, -keep], lagged, axis=0)
        design = np.column_stack([lagged, lagged**2, np.ones(len(rows))])
        return float(np.std(superheat - design @ np.linalg.lstsq(design, superheat)[0]))

    return float(min(np.geomspace(1, 400, 25), key=misfit))


def identify(signals: Signals) -> Fit:
    rows = _usable(signals)
    noise = (_noise(rows[:, DEW], signals.step), _noise(rows[:, OUTLET], signals.step))
    width = min(math.ceil(len(rows) / _MOST_SAMPLES), max(int(0.5 / signals.step), 1))
    samples = rows[: len(rows) // width * width].reshape(-1, width, 5).mean(axis=1)
    # The sensors' means belong to the middle of each stretch, the model's outputs to its start.
    samples[1:, DEW:] += (width - 1) / (2 * width) * np.nan_to_num(samples[:-1, DEW:] - samples[1:, DEW:])
    step, usable = width * signals.step, np.flatnonzero(np.isfinite(samples[:, OPENING]))
    split = int(usable[int((1 - HELD_OUT) * len(usable))])
    opening, speed, source, dew, outlet = np.nanmean(samples[:split], axis=0)
    approach = (source if signals.has_source else outlet + _USUAL_APPROACH) - dew
    fixed = {"dt": step, "opening": opening, "speed": speed, "dew": dew, "approach": approach}
    pace = _pace(samples[:split], step)
    model = _fitted(samples[:split], fixed, pace, not signals.has_source)
    if not signals.has_source:
        samples[usable, SOURCE] = model.source
    predicted = model.predict(samples)
    superheat = samples[:, OUTLET] - samples[:, DEW]
    counted = settled(samples, round(2 * pace / step))
    errors = np.where(counted, predicted[:, 1] - predicted[:, 0] - superheat, np.nan)
    if not (counted[:split].any() and counted[split:].any()):
        raise RunError(
            f"No stretch of the data is long against the rig's response time of {pace:.0f} s. Record longer."
        )
    rmse, check_rmse = (float(np.sqrt(np.nanmean(part**2))) for part in (errors[:split], errors[split:]))
    spread = float(np.nanstd(superheat[split:]))
    return Fit(model, samples, predicted, split, rmse, check_rmse, spread, signals.has_source, noise)


def objection(fit: Fit) -> str | None:
    """Return why the model cannot be relied on, if so."""
    if fit.check_rmse <= _WORST_ERROR * fit.check_spread:
        return None
    figures = (
        f"The model misses the data that it was not fitted to by {fit.check_rmse:.2g} K, "
        f"where the superheat varies by {fit.check_spread:.2g} K."
    )
    if math.hypot(*fit.noise) > 0.5 * fit.check_rmse:
        return f"{figures} The superheat moves too little against the sensors' noise. Give data with larger moves."
    if fit.check_rmse > 2 * fit.rmse:
        return f"{figures} It fits the earlier part, so the rig changed meanwhile. Hold its load steady, and repeat."
    return f"{figures} Valve and speed do not explain the superheat. Check the ports, their units and the fluid."
