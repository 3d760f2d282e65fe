"""Fits the model of `log_model.h` to a log, checks it on the part that it has not seen, and refuses by cause.

In a closed loop the valve mostly mirrors the speed, so the log alone cannot tell their effects apart. The valve's law
and what machines usually need after a change of speed serve as a prior. For each delay and response time the rest is
a linear regression. Errors count only at the log's own rows, and only as far as they are quicker than the frost.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from cosim.errors import RunError
from cosim.refrigeration.commissioning.logs.physics import resolution
from cosim.refrigeration.commissioning.logs.recording import FLOODED, HELD_OUT, REASONS, USED, Recording
from cosim.refrigeration.control.field.feed_forward import ELASTICITY, TERMS, Term
from cosim.refrigeration.replay.rewiring import LONGEST_PERIOD
from cosim.refrigeration.simulated.log_model import LAGS
from rgpm.support.native import Floats

LEAST_EXPLAINED = 0.4
"""The share of the superheat's variance in those rows that the model has to explain."""
_LEAST_SECONDS, _MOST_SECONDS = 1800.0, 86400.0
_DELAYS, _TIMES = np.geomspace(2, 55, 10), np.geomspace(12, 300, 6)
_DRIFT = 400.0
"""Seconds. What is slower than this is weather and frost."""
_CORRELATED = 30.0
"""Seconds within which errors count as one."""
_LEAST_DOUBT = 0.3
"""A log never makes the controller as sure as its own probes do."""
_BY_SUCTION, _BY_CONDENSER = 1.1 * ELASTICITY, -0.7 * ELASTICITY
_STEADY = [Term(ELASTICITY, 0.2), Term(0.0, 0.2), Term(_BY_CONDENSER, 0.2), Term(0.0, 0.1)]
"""Of ln speed, its square, ln condensing pressure and ln fan."""
_PRIORS = [*_STEADY, *list(TERMS.values())[:8]]
_DISTURBANCES = {"p_cond": "the condensing pressure", "defrost": "any defrost", "fan": "the fan's speed, if that moves"}
_WHAT_TO_LOG = (
    "Log valve, speed, suction pressure and outlet temperature at least every 10 s, "
    "for some hours in which the speed changes."
)


@dataclass(frozen=True)
class Fit:
    """`model` holds the parameters of `log_model`. The arrays show the check, without the slow drift."""

    model: dict[str, float]
    doubt: float
    explained: float
    times: Floats
    measured: Floats
    predicted: Floats


def _lagged(values: Floats, lag: float, step: float) -> Floats:
    keep = math.exp(-step / lag) if lag > 0 else 0.0
    return np.asarray(lfilter([1 - keep], [1, -keep], values, axis=0))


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
    used = {name: values[log.states == USED] for name, values in log.signals.items()}
    if not 0.01 < np.median(used["u_E"]) <= np.quantile(used["u_E"], 0.99) < 1.02:
        raise RunError(
            f"The valve opens to {used['u_E'].max():.3g} strokes. Correct its unit or its range under `units`."
        )
    step = max(resolution(used[name]) for name in ("T_out", "T_evap"))
    if step > 0.45 and (used["T_out"] - used["T_evap"]).std() < step:
        raise RunError(
            f"Steps of {step:.2g} K are too coarse to show this superheat's changes. Log tenths of a degree."
        )
    for name, least, what in (
        ("u_E", 2e-3, "The valve never moves"),
        ("u_C", 0.02 * used["u_C"].mean(), "The compressor's speed never moves"),
        ("T_evap", 0.03, "The suction pressure never moves; its sensor may be frozen"),
        ("T_out", 0.03, "The outlet's temperature never moves; its sensor may be frozen"),
    ):
        if used[name].std() < least:
            raise RunError(
                f"{what}, so the log cannot show how the machine answers. {_WHAT_TO_LOG} "
                "Or let the controller find out in service: it needs no calibration."
            )


class _Problem:
    """The stretches one after another on an even grid, each from rest, and the places of the log's rows on it."""

    def __init__(self, log: Recording, sensor_lag: float, inlet_lag: float) -> None:
        self.step, self._sensor_lag = (1.0 if log.period < 4 else 2.0), sensor_lag
        signals, blocks, places, rows, start = log.signals, [], [], [], 0
        self._lengths = []
        for own in log.stretches:
            used = own[log.states[own] == USED]
            if log.period < self.step:
                used = used[np.unique(log.times[used] // self.step, return_index=True)[1]]
            if len(used) * max(log.row_period, self.step) < _DRIFT / 2:
                continue
            grid = np.arange(log.times[own[0]], log.times[own[-1]] + self.step, self.step)
            columns = []
            for name in ("u_E", "p_evap", "T_evap", "u_C", "p_cond", "fan"):
                values = signals[name][own] if name in signals else np.ones(len(own))
                values = values if name == "T_evap" else np.log(np.maximum(values, 1e-3))
                known = np.isfinite(values)
                columns.append(np.interp(grid, log.times[own][known], values[known]) if known.any() else 0 * grid)
            blocks += [self._features(np.column_stack(columns), math.log(log.usual("u_C")), inlet_lag)]
            places.append(start + np.rint((log.times[used] - grid[0]) / self.step).astype(int))
            rows.append(used)
            self._lengths.append(len(used))
            start += len(blocks[-1])
        if not rows:
            raise RunError(f"The machine never runs for six minutes without a stop, a defrost or a gap. {_WHAT_TO_LOG}")
        self._grid, self._places, self.rows = np.concatenate(blocks), np.concatenate(places), np.concatenate(rows)
        self.spacing = max(log.row_period, self.step)
        lead, suction, _, *terms = self._grid[self._places].T
        speed, transients = terms[0], terms[len(_STEADY) :][: len(LAGS)]
        self.superheat, self.suction = self.levelled(log.superheat[self.rows] + lead), self.levelled(suction)
        self.slow_speeds = self.levelled(np.column_stack([speed - transient for transient in transients]))

    def _features(self, signals: Floats, usual_speed: float, inlet_lag: float) -> Floats:
        """Return the dew point's lead over a thermometer, the suction, the opening beyond the law, and the terms."""
        opening, suction, dew, speed, condenser, fan = (signals - signals[0]).T
        lead = (dew - _lagged(dew, self._sensor_lag, self.step)) * (inlet_lag == 0)
        square = (signals[:, 3] - usual_speed) ** 2
        causes = [*zip([speed] * 4, LAGS, strict=True), (condenser, 8), (condenser, 50), (fan, 10), (fan, 60)]
        terms = [speed, square - square[0], condenser, fan, *(x - _lagged(x, lag, self.step) for x, lag in causes)]
        beyond = opening - _BY_SUCTION * _lagged(suction, 6.0, self.step) - np.dot([t.prior for t in _PRIORS], terms)
        return np.pad(np.column_stack([lead, suction, beyond, *terms]), ((0, round(600 / self.step)), (0, 0)))

    def levelled(self, values: Floats) -> Floats:
        parts = np.split(values, np.cumsum(self._lengths)[:-1])
        return np.concatenate([x - uniform_filter1d(x, round(_DRIFT / self.spacing), axis=0) for x in parts])

    def delayed(self, delay: float) -> Floats:
        answers = self._grid[:, 2:]
        for lag in (*[delay / 4] * 4, self._sensor_lag):
            answers = _lagged(answers, lag, self.step)
        return answers

    def design(self, delayed: Floats, time: float) -> Floats:
        return self.levelled(time * _lagged(delayed, time, self.step)[self._places])


def identify(whole: Recording, sensor_lag: float, inlet_lag: float) -> Fit:
    """Fit the latest day of a log. The lags are those of the outlet's thermometer and of one on the coil, in s."""
    log = whole.latest(_MOST_SECONDS)
    problem = _Problem(log, sensor_lag, inlet_lag)
    y, split = problem.superheat, int((1 - HELD_OUT) * len(problem.rows))
    count = split * min(problem.spacing / _CORRELATED, 1)
    spreads, candidates = np.array([term.spread for term in _PRIORS]), []
    for delay in _DELAYS:
        delayed = problem.delayed(delay)
        for time in _TIMES:
            X = problem.design(delayed, time)
            gram, moment = X[:split].T @ X[:split] / split, X[:split].T @ y[:split] / split
            rate, variance = 3.0, y.var()
            for _ in range(4):
                prior = np.concatenate([[0], 1 / (rate * spreads) ** 2])
                precision = count / variance * gram + np.diag(prior + 1e-9)
                weights = np.linalg.solve(precision, count / variance * moment)
                rate, variance = max(-weights[0], 0.05), max(np.mean((y[:split] - X[:split] @ weights) ** 2), 1e-6)
            # The chance of the data, times that of such a delay and time among machines.
            cost = (
                count * math.log(variance)
                + prior @ weights**2
                + (math.log(delay / 6) / 0.7) ** 2
                + math.log(time / 40) ** 2
            )
            candidates.append((cost + 1e6 * (weights[0] > -0.05), delay, time, weights, np.linalg.inv(precision)[0, 0]))
    costs = np.array([candidate[0] for candidate in candidates])
    _, delay, time, weights, rate_variance = candidates[costs.argmin()]
    predicted = problem.design(problem.delayed(delay), time) @ weights
    rate = max(-weights[0], 1e-9)
    chances = np.exp(-0.5 * (costs - costs.min()))
    products = np.log([max(-w[0], 1e-9) * d for _, d, _, w, _ in candidates])
    scatter = np.average((products - np.average(products, weights=chances)) ** 2, weights=chances)
    need = np.array([term.prior for term in _PRIORS]) + weights[1:] / rate
    pressure = np.column_stack([problem.slow_speeds, y])
    ridge = 1e-3 * np.diag(np.diag(pressure.T @ pressure) + 1e-3)
    *by_speed, drying = np.linalg.solve(pressure.T @ pressure + ridge, pressure.T @ problem.suction)
    model = {
        "rate": rate,
        "delay": delay,
        "response_time": time,
        "by_suction": _BY_SUCTION,
        "slope": need[0],
        "curve": need[1],
    }
    model |= {"drying": min(max(drying, -0.03), 0), "sensor_lag": sensor_lag, "inlet_lag": inlet_lag}
    for i, (kind, values) in product(range(len(LAGS)), (("transient", need[4:]), ("pressure", by_speed))):
        model[f"{kind}_{i + 1}"] = values[i]
    usual = {"speed": "u_C", "opening": "u_E", "suction": "p_evap", "superheat": "superheat"}
    usual |= {
        name: signal for name, signal in (("condenser", "p_cond"), ("liquid", "T_liquid")) if signal in log.signals
    }
    model |= {name: log.usual(signal) for name, signal in usual.items()}
    return Fit(
        {name: float(f"{value:.5g}") for name, value in model.items()},
        math.sqrt(_LEAST_DOUBT**2 + scatter + rate_variance / rate**2),
        1 - np.mean((y - predicted)[split:] ** 2) / y[split:].var(),
        log.times[problem.rows[split:]],
        y[split:],
        predicted[split:],
    )


def objection(fit: Fit, log: Recording) -> str | None:
    """Return why the model cannot be relied on, if so."""
    lag = fit.model["delay"] + fit.model["sensor_lag"]
    if log.period > 12 and log.period > lag:
        return (
            f"The log's samples are {log.period:.0f} s apart, and this machine answers its valve within {lag:.0f} s. "
            f"What lies between the samples cannot be known. {_WHAT_TO_LOG}"
        )
    if fit.model["rate"] < 0.06:
        return (
            "The superheat does not fall when the valve opens. Check the valve's column, its range and its direction."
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
    if fit.doubt > 0.7:
        return f"The valve only ever follows the speed, so their effects cannot be told apart. {_WHAT_TO_LOG}"
    return None
