"""The time base."""

from fractions import Fraction
from typing import Any

from cosim import limits, units
from cosim.errors import SettingError


class Clock:
    """t_k = k·step, computed as k·numerator/denominator, so that 35 steps of 10 ms are 0.35 and no hair more."""

    def __init__(self, step: Any, start: float = 0.0) -> None:
        seconds = units.seconds(step)
        if not 1e-12 <= seconds <= 1e9:
            raise SettingError(f"must be a time above zero, such as 10 ms, got {step!r}.")
        ratio = Fraction(f"{seconds:.15g}")
        self.numerator, self.denominator = float(ratio.numerator), float(ratio.denominator)
        self.step: float = self.time(1)
        origin = start / self.step
        self.origin = float(round(origin)) if abs(origin - round(origin)) < 1e-9 else origin
        """The start, in steps."""

    def at(self, k: Any) -> Any:
        """Return the time of cycle k."""
        return (self.origin + k) * self.numerator / self.denominator

    def time(self, k: Any) -> Any:
        """Return how long k steps take."""
        return k * self.numerator / self.denominator

    def steps_in(self, duration: Any) -> int:
        count = units.seconds(duration) / self.step
        if count > limits.STEPS:
            raise SettingError(
                f"is {count:.3g} steps, above the limit of {limits.STEPS:,}. Shorten it or lengthen the step."
            )
        if count < 0.5 or abs(count - round(count)) > 1e-6:
            raise SettingError(f"must be a whole number of steps of {self.step:g} s, at least one, got {duration!r}.")
        return round(count)
