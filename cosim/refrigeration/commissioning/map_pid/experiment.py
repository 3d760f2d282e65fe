"""The experiment of `cosim calibrate`: one continuous run that sees only the superheat, written as a Python slave.

It finds a safe operating point, measures the rig's response time by closing the valve a little, and then moves the
speed, the set-point and the valve under a gentle PI. Whatever it does without feedback closes the valve.
"""

import math
from collections.abc import Generator, Mapping
from typing import Any, ClassVar

import numpy as np

from cosim.errors import EndRequested, SlaveError

LONGEST = 7200.0
"""Seconds of plant time."""
SEARCHING, EXCITING = 0, 1
"""The values of the output `stage`. The model is fitted to the second."""

_FLOOR = 5.0
"""Below this superheat, in K, the valve is closed whatever the plan says. It leaves 2 K for the thermometer's lag."""
_LOWEST_TARGET, _ABOVE_SETPOINT = 8.0, 1.0
"""The experiment stays this much drier than the loop will, because its PI is not yet a good one."""
_DRYING_SHARE, _DRYING_TIME = 0.9, 25.0
"""A flooded rig's valve is closed to this share so often, in s: quick for the compressor, yet no starving."""
_PROBE = 0.05
"""The share by which the valve closes to measure the response: 2 to 5 K, well above backlash and noise."""
_SHORTEST_WAIT, _LONGEST_WAIT = 20.0, 500.0
_LEAST_RESPONSE = 0.3
"""K. Less than this is drift or noise."""
_LEAST_GAIN = 45.0
"""K per relative opening. A starved evaporator answers more weakly than it will at the target, so this is assumed."""
_LOOP_GAIN = 1.2
"""Of the PI, whose integral time is the response time. It is stable even if half of that time is dead time."""
_HUNTING, _BACK_OFF = 0.7, 1.4
"""If the superheat swings to and fro by this many K on its own, the PI's gain is divided by this factor."""
_FIRST_ELASTICITY, _ELASTICITY_MARGIN = 0.2, 0.25
"""Opening per speed, both relative, until a step has shown it; and the share by which it errs to the dry side."""
_TOUR = (0.25, 0.5, 0.75, 1, 0.65, 0.3, 0, -0.35, -0.7, -1, -0.55, -0.1,
         0.45, 0.9, 0.55, 0.1, -0.3, -0.75, -0.25, 0.3, 0)  # fmt: skip
"""Speeds, from −1 for the lowest to 1 for the highest. Steps down wet the evaporator, so they are the smaller ones."""
_HOLD, _SHORTEST_HOLD = 6.0, 40.0
"""Each speed lasts this many response times: half to settle, half with the valve moving."""
_RAMP = 0.02
"""Of the nominal speed per second, as inverters commonly allow."""
_SWING, _PULSE = 1.5, 0.15
"""The K by which the valve's random moves dry the rig; and the share of a brief closing that shows its rate limit."""
_LOST_FOR = 10.0
"""Seconds without a usable reading after which the experiment gives up."""

Steps = Generator[None, None, Any]


class Experiment:
    inputs: ClassVar = {"dT_SH": "K"}
    outputs: ClassVar = {"u_E": "1", "u_C": "Hz", "stage": "1"}

    def __init__(self, opening: float, speeds: list[float], setpoint: float, openings: list[float]) -> None:
        self._lowest, self._nominal, self._highest = speeds
        self._target, self._openings = max(setpoint + _ABOVE_SETPOINT, _LOWEST_TARGET), openings
        self.start = {"u_E": opening, "u_C": self._nominal, "stage": SEARCHING}
        self._opening, self._speed, self._stage = opening, self._nominal, SEARCHING
        self._superheat, self._time, self._last_seen = math.nan, 0.0, 0.0
        self._least_gain, self._side, self._swings = _LEAST_GAIN, 0.0, 0

    def initialise(self, step: float, seed: int) -> None:
        self._dt, self._random, self._steps = step, np.random.default_rng(0), self._procedure()

    def step(self, time: float, inputs: Mapping[str, float]) -> dict[str, float]:
        self._time, reading = time, inputs["dT_SH"]
        if -15 < reading < 80:
            known = self._superheat if math.isfinite(self._superheat) else reading
            self._superheat, self._last_seen = known + (reading - known) * self._dt / (0.5 + self._dt), time
            next(self._steps, None)
        elif time - self._last_seen > _LOST_FOR:
            what = "is missing" if math.isnan(reading) else f"reads {reading:.0f} K"
            raise SlaveError(f"the superheat {what}. Check the fluid, the sensors, and their units")
        self._opening = min(max(self._opening, self._openings[0]), self._openings[1])
        return {"u_E": self._opening, "u_C": self._speed, "stage": self._stage}

    def advance(self, time: float, inputs: Mapping[str, float]) -> None:
        if self._steps.gi_frame is None:  # type: ignore[attr-defined]
            raise EndRequested(False)

    def _procedure(self) -> Steps:
        yield from self._dry()
        yield from self._probe()
        for _ in range(3):
            if abs(self._superheat - self._target) < 2.5:
                break
            yield from self._approach()
            yield from self._probe()
        yield from self._approach()
        if abs(self._superheat - self._target) > 2:
            raise SlaveError(
                f"the superheat stays at {self._superheat:.1f} K, not {self._target:g} K, with the valve at "
                f"{self._opening:.0%}. Check the valve's size and range, or choose another speed"
            )
        self._stage = EXCITING
        yield from self._tour()

    def _hold(self, duration: float) -> Steps:
        for _ in range(max(round(duration / self._dt), 1)):
            yield

    def _settle(self) -> Steps:
        """Wait until the last quarter of the wait has brought little of its change. Return the readings."""
        seen: list[float] = []
        while len(seen) * self._dt < _LONGEST_WAIT and self._superheat > _FLOOR:
            seen.append(self._superheat)
            yield
            if len(seen) * self._dt >= _SHORTEST_WAIT and len(seen) % 8 == 0:
                third, fourth = np.reshape(seen, (4, -1))[2:].mean(axis=1)
                if abs(fourth - third) < 0.02 + 0.025 * (max(seen) - min(seen)):
                    break
        return seen

    def _dry(self) -> Steps:
        """Close the valve until the rig is at rest above the floor."""
        while True:
            yield from self._settle()
            if self._superheat > _FLOOR + 0.5:
                return
            if self._opening <= max(self._openings[0], 0.01):
                raise SlaveError(
                    "closing the valve brings no superheat. Check the valve's port, the sensors and the fluid"
                )
            self._opening *= _DRYING_SHARE
            while True:  # wait for as long as the superheat is on its way up
                before = self._superheat
                yield from self._hold(_DRYING_TIME)
                if self._superheat > _FLOOR or self._superheat < before + 0.5:
                    break

    def _probe(self) -> Steps:
        """Measure the gain and the response time."""
        for share in (_PROBE, 2 * _PROBE):
            before, opening = self._superheat, self._opening
            self._opening *= 1 - share
            seen = np.array((yield from self._settle()) or [before])
            rise = seen[-max(len(seen) // 8, 1) :].mean() - before
            if rise > _LEAST_RESPONSE:
                self._response = max(float(np.argmax(seen > before + 0.63 * rise)) * self._dt, 5 * self._dt)
                self._gain = max(rise / share, self._least_gain)
                self._opening = self._base = opening * (1 - share)
                return
            if rise < -_LEAST_RESPONSE and share > _PROBE:
                raise SlaveError("closing the valve lowers the superheat. Check the valve's direction and the sensors")
            yield from self._dry()
        raise SlaveError(
            "closing the valve does not raise the superheat. Check the valve's port, its unit and the sensors"
        )

    def _control(self, setpoint: float, share: float = 0.0) -> None:
        """One cycle of the PI, which acts on the opening's logarithm. `share` closes the valve further."""
        if share:
            self._side, self._swings = 0.0, 0
        elif abs(self._superheat - setpoint) > _HUNTING and (self._superheat - setpoint) * self._side <= 0:
            self._side, self._swings = self._superheat - setpoint, self._swings + 1
            if self._swings >= 3:
                self._gain = self._least_gain = _BACK_OFF * self._gain
                self._swings = 1
        error = (self._superheat - setpoint) * _LOOP_GAIN / self._gain
        rescue = 3 * min(self._superheat - _FLOOR - 1, 0) / self._gain
        growth = math.exp((error + rescue) * self._dt / self._response)
        self._base = min(max(self._base * growth, 0.005), self._openings[1])
        self._opening = self._base * math.exp(error + rescue - share)

    def _approach(self) -> Steps:
        """Lead the set-point to the target by 2 K per response time, and rest there."""
        setpoint, rested, began = self._superheat, 0.0, self._time
        while rested < max(3 * self._response, _SHORTEST_WAIT) and self._time - began < 2 * _LONGEST_WAIT:
            move = 2 * self._dt / self._response
            setpoint += min(max(self._target - setpoint, -move), move)
            rested = rested + self._dt if abs(self._superheat - self._target) < 0.7 else 0.0
            self._control(setpoint)
            yield
        self._opening = self._base

    def _tour(self) -> Steps:
        ramps = float(np.abs(np.diff(_TOUR)).sum()) * (self._highest - self._lowest) / (_RAMP * self._nominal)
        hold = min(max(_HOLD * self._response, _SHORTEST_HOLD), (LONGEST - 60 - self._time - ramps) / (len(_TOUR) + 1))
        if hold < 1.5 * self._response:
            raise SlaveError(f"with a response time of {self._response:.0f} s, the rig is too slow for two hours")
        yield from self._excite(hold)
        elasticity, first = _FIRST_ELASTICITY, (self._base, self._speed)
        for place in _TOUR:
            span = self._highest - self._nominal if place > 0 else self._nominal - self._lowest
            yield from self._ramp(self._nominal + place * span, elasticity)
            rest = yield from self._excite(hold)
            if abs(change := math.log(self._speed / first[1])) > 0.05:
                elasticity = min(max(math.log(rest / first[0]) / change, 0.1), 1.2)

    def _ramp(self, speed: float, elasticity: float) -> Steps:
        elasticity *= 1 + _ELASTICITY_MARGIN * (1 if speed < self._speed else -1)
        while self._speed != speed:
            reach, before = _RAMP * self._nominal * self._dt, self._speed
            if self._superheat > _FLOOR + 1 or speed > before:
                self._speed = min(max(speed, before - reach), before + reach)
            self._base *= (self._speed / before) ** elasticity
            self._swings = 0
            self._control(self._target)
            yield

    def _excite(self, duration: float) -> Steps:
        """Settle, and return the opening then. Then move the valve at random, with one brief pulse."""
        for _ in range(round(duration / 2 / self._dt)):
            self._control(self._target)
            yield
        rest, end, pulse, closed = self._opening, self._time + duration / 2, True, True
        while self._time < end:
            length = self._response * (0.12 if pulse else self._random.uniform(0.15, 0.8))
            share = _PULSE if pulse else closed * 2 * _SWING / self._gain
            for _ in range(max(round(min(length, end - self._time) / self._dt), 1)):
                self._control(self._target + 0.5 * _SWING, share)
                yield
            pulse, closed = False, not closed
        return rest
