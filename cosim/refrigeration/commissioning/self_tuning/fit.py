"""Fits the model of `log_model.h` to a log, checks it on the part that it has not seen, and refuses by cause.

In a closed loop the valve mostly mirrors the speed, so the log alone cannot tell their effects apart. The valve's law
and what machines usually need after a change of speed serve as a prior. Errors count only at the log's own rows, and
only as far as they are quicker than the frost. The superheat is fitted first, and then the suction pressure. A third
fit, with hardly any prior, checks that the valve's own moves have the effect that the model gives them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from cosim.errors import RunError
from cosim.refrigeration.commissioning.logs.physics import resolution
from cosim.refrigeration.commissioning.logs.recording import FLOODED, HELD_OUT, REASONS, USED, Recording
from cosim.refrigeration.native import LIBRARY
from cosim.refrigeration.replay.rewiring import LONGEST_PERIOD
from cosim.refrigeration.simulated.log_model import LAGS, LogModel
from cosim.studies.fit.estimate import Estimate, Parameter, Trial, estimate
from cosim.studies.fit.noise import Series
from rgpm.support.native import Block, Floats

LEAST_EXPLAINED = 0.4
"""The share of the superheat's variance in those rows that the model has to explain."""
_LEAST_SECONDS, _MOST_SECONDS = 1800.0, 86400.0
_SPACING = 2.0
"""Seconds. Of rows that are closer, only one counts."""
_DRIFT = 400.0
"""Seconds. What is slower than this is weather and frost."""
_LEAST_DOUBT = 0.3
"""A log never makes the controller as sure as its own probes do."""


def _coefficient(usual: float, spread: float) -> Parameter:
    return Parameter(usual, usual - 10 * spread, usual + 10 * spread, spread)


_BY_SUCTION = 0.814
_RESPONSE = {
    "rate": Parameter(1.0, 0.01, 30.0),
    "delay": Parameter(6.0, 2.0, 55.0, 0.7),
    "response_time": Parameter(40.0, 12.0, 300.0, 1.0),
}
_NEED = {
    "slope": _coefficient(0.74, 0.2),
    "curve": _coefficient(0.0, 0.2),
    "transient_1": _coefficient(0.35, 0.48),
    "transient_2": _coefficient(-0.05, 0.32),
    "transient_3": _coefficient(-0.07, 0.2),
    "transient_4": _coefficient(0.0, 0.08),
}
"""The steady parts follow from the valve's law. The transients are the medians among simulated machines."""
_BESIDE = {
    "condenser, steady": _coefficient(-0.52, 0.2),
    "condenser, 8 s": _coefficient(-0.4, 0.24),
    "condenser, 50 s": _coefficient(0.05, 0.12),
    "fan, steady": _coefficient(0.0, 0.1),
    "fan, 10 s": _coefficient(-0.08, 0.16),
    "fan, 60 s": _coefficient(0.045, 0.08),
}
"""In the order of `log_model_follow`."""
_SUCTION = {f"pressure_{i + 1}": _coefficient(0.0, 0.3) for i in range(len(LAGS))}
_SUCTION["drying"] = Parameter(-0.01, -0.03, 0.0)
_USUAL = {"speed": "u_C", "opening": "u_E", "suction": "p_evap", "superheat": "superheat"}
_USUAL |= {"condenser": "p_cond", "liquid": "T_liquid"}
_DISTURBANCES = {
    "p_cond": "the condensing pressure (or its temperature, named for T_liquid)",
    "defrost": "any defrost",
    "fan": "the fan's speed, if that moves",
}
_WHAT_TO_LOG = (
    "Log valve, speed, suction pressure and outlet temperature at least every 10 s, "
    "for some hours in which the speed changes."
)


@dataclass(frozen=True)
class Fit:
    """`model` holds the parameters of `log_model`. The arrays show the check, without the slow drift.

    Attributes:
        doubt: The standard deviation of ln(rate · delay).
        confirmed: The largest share of the model's rate that the valve's own moves allow, without the prior.
        explained: The share of the variance that is explained, beyond what the thermometer's lag alone would.
    """

    model: dict[str, float]
    doubt: float
    confirmed: float
    explained: float
    times: Floats
    measured: Floats
    predicted: Floats


def refuse_unfit(log: Recording) -> None:
    """Raise RunError, with the cause, if the log cannot carry a design whatever the machine is like."""
    if not log.period <= LONGEST_PERIOD:
        raise RunError(
            f"The log's samples are {log.period:.0f} s apart, so they show no response: an evaporator answers its "
            f"valve within seconds. {_WHAT_TO_LOG}"
        )
    seconds = np.bincount(log.states, log.durations, len(REASONS))
    if seconds[USED] < _LEAST_SECONDS:
        lost = int(np.argmax(seconds[1:])) + 1
        left_out = f", and {seconds[lost] / 60:.0f} min are left out as '{REASONS[lost]}'"
        cause = left_out if seconds[lost] > seconds[USED] else ""
        advice = "Check the fluid, and whether the pressure is gauge." if cause and lost == FLOODED else _WHAT_TO_LOG
        raise RunError(f"Only {seconds[USED] / 60:.0f} min of the log are of use, where 30 are needed{cause}. {advice}")
    used = {name: values[log.states == USED] for name, values in (log.signals | {"superheat": log.superheat}).items()}
    if not 0.01 < np.median(used["u_E"]) <= np.quantile(used["u_E"], 0.99) < 1.02:
        raise RunError(
            f"The valve opens to {used['u_E'].max():.3g} strokes. Correct its unit or its range under `units`."
        )
    step = max(resolution(used[name]) for name in ("T_out", "T_evap"))
    if step > 0.45 and used["superheat"].std() < step:
        raise RunError(
            f"Steps of {step:.2g} K are too coarse to show this superheat's changes. Log tenths of a degree."
        )
    for name, least, what in (
        ("u_E", 2e-3, "The valve never moves"),
        ("u_C", 0.02 * used["u_C"].mean(), "The compressor's speed never moves"),
        ("T_evap", 0.03, "The suction pressure never moves; its sensor may be frozen"),
        ("T_out", 0.03, "The outlet's temperature never moves; its sensor may be frozen"),
        ("superheat", 0.01, "The superheat never moves; its column may hold a set-point"),
    ):
        if used[name].std() < least:
            raise RunError(
                f"{what}, so the log cannot show how the machine answers. {_WHAT_TO_LOG} "
                "Or let the controller find out in service: it needs no calibration."
            )


class _Stretch:
    """A time in which the machine ran. The model takes its signals on an even grid, and is compared at `rows`."""

    def __init__(self, log: Recording, own: NDArray[np.int64], rows: NDArray[np.int64], has_dew_point: bool) -> None:
        self.times, self._window = log.times[rows], round(_DRIFT / max(log.row_period, _SPACING))
        self._step = 1.0 if log.period < 4 else 2.0
        self._grid = np.arange(log.times[own[0]], log.times[own[-1]] + self._step, self._step)

        def on_grid(name: str) -> Floats:
            values = log.signals[name][own] if name in log.signals else np.ones(len(own))
            known = np.isfinite(values)
            return np.interp(self._grid, log.times[own][known], values[known]) if known.any() else 0 * self._grid

        speed, opening, suction, condenser, fan = (
            np.log(np.maximum(on_grid(name), 1e-3)) for name in ("u_C", "u_E", "p_evap", "p_cond", "fan")
        )
        others = np.column_stack([opening, suction, on_grid("T_evap") * has_dew_point, condenser, fan])
        self._samples = np.column_stack([speed - math.log(log.usual("u_C")), others - others[0]])
        self.measured = {"superheat": self._levelled(log.superheat[rows])}
        self.measured["suction"] = self._levelled(np.interp(self.times, self._grid, suction))

    def _levelled(self, values: Floats) -> Floats:
        return np.asarray(values - uniform_filter1d(values, self._window))

    def simulated(self, model: Block, beside: Floats, signal: str) -> Floats:
        model["dt"], out = self._step, dict(zip(self.measured, np.empty((2, len(self._grid))), strict=True))
        LIBRARY.log_model_follow(model, self._samples, len(self._grid), beside, *out.values())
        return self._levelled(np.interp(self.times, self._grid, out[signal]))


def _stretches(log: Recording, has_dew_point: bool) -> list[_Stretch]:
    found = []
    for own in log.stretches:
        used = own[log.states[own] == USED]
        used = used[np.unique(log.times[used] // _SPACING, return_index=True)[1]]
        if len(used) * max(log.row_period, _SPACING) >= _DRIFT / 2:
            found.append(_Stretch(log, own, used, has_dew_point))
    if not found:
        raise RunError(f"The machine never runs for six minutes without a stop, a defrost or a gap. {_WHAT_TO_LOG}")
    return found


def identify(whole: Recording, sensor_lag: float, inlet_lag: float) -> Fit:
    """Fit the latest day of a log. The lags are those of the outlet's thermometer and of one on the coil, in s."""
    log = whole.latest(_MOST_SECONDS)
    stretches = _stretches(log, has_dew_point=inlet_lag == 0)
    model = {"by_suction": _BY_SUCTION, "sensor_lag": sensor_lag, "inlet_lag": inlet_lag}
    times = np.concatenate([each.times for each in stretches])
    split = int((1 - HELD_OUT) * len(times))

    def simulated(signal: str, changes: dict[str, float]) -> Floats:
        block, values = LIBRARY.block("LogModel"), {"valve": 1.0} | model | changes
        beside = np.array([values.pop(name) for name in (*_BESIDE, "valve")])
        block.memory[[*map(LogModel.layout.slot, values)]] = [*values.values()]
        return np.concatenate([each.simulated(block, beside, signal) for each in stretches])

    def fitted(signal: str, priors: dict[str, Parameter]) -> tuple[dict[str, float], Estimate]:
        def simulate(trials: Sequence[Trial]) -> list[Floats]:
            return [simulated(signal, dict(zip(priors, trial.values, strict=True)))[:split] for trial in trials]

        series = Series("log", signal, times[:split], np.concatenate([s.measured[signal] for s in stretches])[:split])
        found = estimate(simulate, [series], [*priors.values()], outliers="none", budget=40, restarts=False)
        return dict(zip(priors, found.values, strict=True)), found

    values, found = fitted("superheat", _RESPONSE | _NEED | _BESIDE)
    model |= values
    model |= fitted("suction", _SUCTION)[0]
    vague = {name: _coefficient(values[name], 10 * prior.spread) for name, prior in (_NEED | _BESIDE).items()}
    alone = fitted("superheat", {"valve": Parameter(1.0, -20.0, 20.0)} | vague)[1]
    shares = found.deviations[:2] / found.values[:2]  # of the rate and the delay
    measured = np.concatenate([each.measured["superheat"] for each in stretches])[split:]
    predicted, thermometer = (simulated("superheat", changes)[split:] for changes in ({}, {"rate": 0.0}))
    variance = min(np.var(measured), np.var(measured - thermometer))
    model |= {name: log.usual(signal) for name, signal in _USUAL.items() if signal in ("superheat", *log.signals)}
    return Fit(
        {name: float(f"{value:.5g}") for name, value in model.items() if name not in _BESIDE},
        math.sqrt(_LEAST_DOUBT**2 + shares @ found.correlations[:2, :2] @ shares + alone.deviations[0] ** 2),
        alone.intervals[0, 1],
        1 - np.mean((measured - predicted) ** 2) / max(variance, 1e-9),
        times[split:],
        measured,
        predicted,
    )


def objection(fit: Fit, log: Recording) -> str | None:
    """Return why the model cannot be relied on, if so."""
    lag = fit.model["delay"] + fit.model["sensor_lag"]
    if log.period > max(12, lag + 5):
        return (
            f"The log's samples are {log.period:.0f} s apart, and this machine answers its valve within {lag:.0f} s. "
            f"What lies between the samples cannot be known. {_WHAT_TO_LOG}"
        )
    if fit.model["rate"] < 0.06 or (fit.confirmed < 0.5 and fit.explained >= LEAST_EXPLAINED):
        return (
            "The superheat does not fall when the valve opens. Check the valve's column, its range and its direction, "
            "and that temperatures below zero are logged with their sign."
        )
    if not fit.explained >= LEAST_EXPLAINED:
        cause = (
            "It hardly moves against the sensors' steps and noise"
            if fit.measured.std() < 0.15
            else "Something else drives it"
        )
        lacks = ", ".join(text for name, text in _DISTURBANCES.items() if name not in log.signals)
        advice = f"This machine's log also needs: {lacks}." if lacks else "Check the columns and the fluid."
        return f"The log explains only {max(fit.explained, 0):.0%} of the superheat's changes. {cause}. {advice}"
    if not fit.doubt <= 0.7:
        return f"The valve only ever follows the speed, so their effects cannot be told apart. {_WHAT_TO_LOG}"
    return None
