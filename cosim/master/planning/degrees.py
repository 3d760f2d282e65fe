"""Catches a difference of temperatures that a scenario takes for a temperature.

Many models give both in kelvin and do not say which is which. For a difference, 12 degC would then become 285 K.
"""

import numpy as np

from cosim import units
from cosim.errors import Key
from cosim.results.traces import Floats
from cosim.scenario.document import Document


class Degrees:
    """The signals in plain kelvin for which the scenario gives degrees. Each one's first value shows what it is."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._waiting: dict[int, tuple[Key, str]] = {}

    def expect_temperature(self, key: Key, name: str, column: int) -> None:
        self._waiting.setdefault(column, (key, name))

    def objection(self, rows: Floats) -> str:
        """Return the error if one of them turns out to be a difference. Zero is often only a start value."""
        for column in list(self._waiting):
            for first in rows[np.abs(rows[:, column]) > 0, column][:1]:
                key, name = self._waiting.pop(column)
                if first < units.LARGEST_DIFFERENCE:
                    message = (
                        f"is in degrees, which count from 0 °C or 0 °F, but {name} is {first:g} K and so looks like a "
                        "difference. Write this in K, or give that signal the unit delta_K."
                    )
                    return str(self._document.error(key, message))
        return ""
