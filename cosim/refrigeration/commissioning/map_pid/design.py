"""Designs the gains on the identified model: the least error over a lap of speed changes, within two limits.

The loop keeps a robustness margin at every speed, and the valve a limit on its travel.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from cmaes import CMA

from cosim.errors import RunError
from cosim.refrigeration.commissioning.map_pid.identify import Fit
from cosim.refrigeration.native import LIBRARY
from rgpm.support.native import Floats

PEAK_SENSITIVITY = 2.0
"""The most that the loop may amplify a disturbance. It implies a gain margin of 2 and a phase margin of 29 degrees."""
_WORST_SENSITIVITY = 3.5
_LATER, _STRONGER, _WETTER = 0.08, 1.2, 1.0
"""The loop must amplify no more than that on a rig whose thermometer answers later, by this share of the response
time, or stronger or weaker by this factor, and at a superheat lower by this many K. Dead time grows towards flooding,
where the experiment may not go."""
_DEW_DOUBTS = np.array([1 / 1.3, 1.3])[:, None, None, None]
"""The dew point may answer weaker or stronger at the same time, so the gains cannot rest on a cancellation."""
TRAVEL = 6.0
"""Strokes in an hour that has the lap's eight changes of speed."""
_TRAVEL_SHARE = 0.85
"""The model may use this share of the limit: a real rig's noise and disturbances add to the travel."""
_LAP = (0.45, 0.85, 0.1, 0.65, 0.95, 0.35, 0.08, 0.7, 0.45)
"""Speeds, from 0 for the lowest to 1 for the highest."""
_RAMP = 0.02
"""Of the nominal speed per second."""
_DOUBT = 1.2
"""The gains have to suit two models, whose lags are shorter and longer by this factor."""
_DOUBTFUL = ("sensor_lag", "outlet_time", "transport_time")
_FLOW_DOUBT = 0.12
"""In those two the speed's effect is also off by this share, so the feedback has work to do."""
_WEATHER, _WEATHER_DOUBT = 2.5, 0.3
"""The source swings by this many K once in the lap. The map misses this share of that, if it knows the source."""
_AUTHORITY = 0.2
"""See map_pid.h. With more, fast loops overshoot after an upset; with less, they are slow after a jump in speed."""
_FINEST_STEP = 0.1
_TRIALS_PER_GAIN = 90

Ranges = Mapping[str, tuple[float, float, float]]
"""For each gain: the lowest, the first and the highest value. With a lowest above zero its logarithm is searched."""


@dataclass(frozen=True)
class Design:
    gains: dict[str, float]
    rmse: float
    travel: float
    sensitivity: float
    """All three are the model's, not measured."""


class Designer:
    def __init__(
        self, fit: Fit, step: float, speeds: tuple[float, float, float], setpoint: float, travel: float
    ) -> None:
        self._fit, self._setpoint, self._travel, self._speeds = fit, setpoint, travel, speeds
        self._dt = dt = max(step, _FINEST_STEP)
        self.model = model = fit.model.changed(dt=dt)
        answer = model.valve_response(speeds[1], setpoint, 2000.0)[:, 2]
        self.gain = -float(answer[-1])
        """K per stroke."""
        if not self.gain > 0:
            raise RunError(
                f"In the model the valve has no hold on the superheat at {setpoint:g} K. Lower the set-point."
            )
        self.response = max(dt * float(np.argmax(answer < 0.63 * answer[-1])), 5 * dt)
        self._blocks = [
            model.changed(
                **{name: model[name] * _DOUBT**sign for name in _DOUBTFUL},
                speed_power=model["speed_power"] * (1 + sign * _FLOW_DOUBT),
            ).block
            for sign in (-1, 1)
        ]
        grid = np.linspace(speeds[0], speeds[2], 21)
        openings = np.array([model.opening_for(speed, setpoint, model.source) for speed in grid])
        slope, opening = np.polyfit(grid / speeds[1] - 1, openings, 1)
        self.line = {"opening": min(float(opening), 1.0), "slope": max(float(slope), 0.0), "nominal_speed": speeds[1]}
        lap, random = self._lap(), np.random.default_rng(0)
        noise = random.normal(size=(len(lap), 2)) * np.array(fit.noise) * math.sqrt(step / dt)
        swing = np.sin(np.linspace(0, 2 * np.pi, len(lap)))
        warmer, colder = (model.opening_for(speeds[1], setpoint, model.source + x) for x in (_WEATHER, -_WEATHER))
        mapped = np.interp(lap, grid, openings) + fit.has_source * (1 - _WEATHER_DOUBT) * swing * (warmer - colder) / 2
        self._moving = np.column_stack([lap, model.source + _WEATHER * swing, mapped, noise])
        self._resting = self._moving[: len(lap) // 8].copy()
        self._resting[:, :3] = self._resting[0, :3]
        self._frequencies = np.geomspace(0.02 / self.response, 2 / dt, 140)
        self._plants = np.array([self._frequency_response(speed, setpoint) for speed in speeds])
        self._wetter = np.array([self._frequency_response(speed, setpoint - _WETTER) for speed in speeds])
        delays = np.exp(-1j * np.outer(np.linspace(0, _LATER * self.response, 4), self._frequencies))
        self._doubts = np.concatenate([delays * _STRONGER, delays / _STRONGER])[:, None]

    def _lap(self) -> Floats:
        levels = self._speeds[0] + np.array(_LAP) * (self._speeds[2] - self._speeds[0])
        hold, times = min(max(5 * self.response, 30), 300), [0.0]
        for change in np.abs(np.diff(levels)):
            times += [times[-1] + self._dt, times[-1] + self._dt + change / (_RAMP * self._speeds[1])]
            times += [times[-1] + hold]
        values = [levels[0], *(x for a, b in itertools.pairwise(levels) for x in (a, b, b))]
        return np.asarray(np.interp(np.arange(0, times[-1], self._dt), times, values))

    def _frequency_response(self, speed: float, superheat: float) -> Floats:
        """Return the responses of the dew point and of the thermometer to the valve."""
        pulse = np.diff(self.model.valve_response(speed, superheat, 25 * self.response)[:, :2], axis=0, prepend=0)
        times = self._dt * np.arange(len(pulse))
        return np.array([np.exp(-1j * frequency * times) @ pulse for frequency in self._frequencies]).T

    def sensitivity(self, gains: Mapping[str, float], dew: Floats, reading: Floats) -> float:
        """Return the peak of the sensitivity, given the responses of both sensors at each speed."""
        g = dict.fromkeys(("T_d", "k_dew", "schedule", "sensor_lag", "smoothing"), 0.0) | dict(gains)
        delay = np.exp(-1j * self._frequencies * self._dt)
        s = (1 - delay) / self._dt
        smooth = 1 / (1 + g["smoothing"] * s)
        error = ((1 + g["sensor_lag"] * s) * reading - dew) * smooth / (1 + g["filter"] * s)
        pid = g["k_p"] * (1 + delay / (g["T_i"] * s) + g["T_d"] * s * smooth)
        loop = pid * error - g["k_dew"] * s * smooth**2 * dew
        scheduled = (np.array(self._speeds)[:, None] / self._speeds[1]) ** g["schedule"]
        return float(np.max(1 / np.abs(1 - scheduled * loop)))

    def _excess(self, design: Design) -> float:
        worst = self.sensitivity(design.gains, self._wetter[:, 0] * _DEW_DOUBTS, self._wetter[:, 1] * self._doubts)
        travel = design.travel / (_TRAVEL_SHARE * self._travel)
        return sum(max(x - 1, 0) for x in (travel, design.sensitivity / PEAK_SENSITIVITY, worst / _WORST_SENSITIVITY))

    def assess(self, gains: Mapping[str, float], with_map: bool) -> Design:
        fields = {"dt": self._dt, "dT_d": self._setpoint, "apply": with_map, "integrate": 1}
        fields |= {"valve_rate": math.inf, "authority": math.inf}
        controller, out = LIBRARY.block("MapPid", **(fields | self.line | dict(gains))), np.zeros((3, 2))
        laps = (self._moving, self._moving, self._resting)
        for block, lap, row in zip((*self._blocks, self._blocks[0]), laps, out, strict=True):
            LIBRARY.rig_trial(block, controller, lap, len(lap), row)
        travel = out[:2, 1].max() + out[2, 1] * max(3600 / self._dt - len(self._moving), 0) / len(self._resting)
        peak = self.sensitivity(gains, self._plants[:, 0], self._plants[:, 1])
        return Design(self.line | dict(gains), math.sqrt(out[:2, 0].mean()), float(travel), peak)

    def _search(self, ranges: Ranges, fixed: Mapping[str, float], with_map: bool) -> Design:
        logarithmic = np.array([low > 0 for low, _, _ in ranges.values()])
        low, first, high = (
            np.where(logarithmic, np.log(np.abs(x) + 1e-300), x) for x in np.array([*ranges.values()]).T
        )
        search = CMA(
            np.clip((first - low) / (high - low), 0.02, 0.98), 0.12, np.tile([0.0, 1.0], (len(low), 1)), seed=1
        )
        best: tuple[float, Design] | None = None
        for _ in range(_TRIALS_PER_GAIN * len(ranges) // search.population_size):
            told = []
            for x in (search.ask() for _ in range(search.population_size)):
                coded = low + x * (high - low)
                values = np.where(logarithmic, np.exp(coded), coded).tolist()
                design = self.assess({**fixed, **dict(zip(ranges, values, strict=True))}, with_map)
                excess = self._excess(design)
                told.append((x, cost := np.nan_to_num(math.log(design.rmse + 1e-9) + 3 * excess, nan=1e9)))
                if not excess and math.isfinite(design.rmse) and (best is None or cost < best[0]):
                    best = (cost, design)
            search.tell(told)
        if best is None:
            raise RunError(
                f"No gains keep both the margin and {self._travel:g} strokes an hour. Allow more with --travel, "
                "or shorten the step."
            )
        return best[1]

    def _common(self) -> Ranges:
        k, T = 1 / self.gain, self.response
        return {
            "k_p": (0.2 * k, 1.5 * k, 40 * k),
            "T_i": (0.3 * T, 1.5 * T, 4 * T + 20),
            "filter": (0.02 * T, 0.06 * T, 0.6 * T),
            "quick_gain": (-2, 0.5, 12),
            "quick_time": (0.02 * T, 0.15 * T, T),
        }

    def ours(self) -> Design:
        k, T, model = 1 / self.gain, self.response, self.model
        ranges = {
            **self._common(),
            "slow_gain": (-1.5, 0, 3),
            "slow_time": (0.2 * T, 0.8 * T, 4 * T),
            "T_d": (0, 0.03 * T, 0.4 * T),
            "k_dew": (0, 0.1 * k * T, 3 * k * T),
            "smoothing": (0.005 * T, 0.03 * T, 0.3 * T),
            "schedule": (-0.5, 0.4, 1.5),
            "deadband": (0, 0.001, 0.006),
        }
        fixed = {"sensor_lag": model["sensor_lag"], "valve_rate": 1.5 * model["valve_rate"], "authority": _AUTHORITY}
        return self._search(ranges, fixed, True)

    def pi(self) -> Design:
        """A PI with a lead-lag feed-forward that is linear in the speed, under the same limits."""
        slope = max(self.line["slope"], 1e-3)
        return self._search({**self._common(), "slope": (0.5 * slope, slope, 2 * slope)}, {}, False)
