"""The parameters of the model in `rig_model.h`: what each means, and what is likely before any data is seen."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cosim.refrigeration.native import LIBRARY
from rgpm.support.native import Block, Floats


class Prior(NamedTuple):
    """A `positive` parameter is fitted in its logarithm, and `spread` is then that logarithm's.

    One that is `timed` has `usual` in units of the rig's response time.
    """

    usual: float
    spread: float
    low: float
    high: float
    positive: bool = True
    timed: bool = False


def _time(usual: float, high: float = 3000.0) -> Prior:
    return Prior(usual, 1.5, 0.02, high, timed=True)


PRIORS = {
    # The valve: ln flow is a cubic in ln opening.
    "flow": Prior(1.0, 0.3, 0.3, 3.0),
    "flow_slope": Prior(1.3, 0.5, 0.3, 5.0),
    "flow_curve": Prior(0.0, 0.3, -1.0, 1.0, positive=False),
    "flow_twist": Prior(0.0, 0.2, -0.5, 0.5, positive=False),
    "valve_rate": Prior(0.05, 1.5, 0.002, 10.0),
    "valve_lag": Prior(0.3, 1.0, 0.02, 30.0),
    "backlash": Prior(0.002, 0.005, 0.0, 0.05, positive=False),
    # The compressor: ln flow is a quadratic in ln speed, and rises with the dew point, per kelvin.
    "speed_power": Prior(1.0, 0.15, 0.4, 1.6, positive=False),
    "speed_curve": Prior(0.0, 0.15, -0.6, 0.6, positive=False),
    "density_slope": Prior(0.038, 0.25, 0.01, 0.1),
    # The pressure follows what evaporates (by `vapour_share`) and what is fed, less what is drawn.
    "pressure_time": _time(0.3),
    "vapour_share": Prior(0.6, 0.5, 0.0, 1.0, positive=False),
    # The wetted part: its length at the nominal point, and its wall's conductance to the fluid over that to the source.
    "transport_time": _time(0.1),
    "film_time": _time(1.0),
    "wet_length": Prior(0.75, 0.3, 0.2, 0.97, positive=False),
    "wall_ratio": Prior(1.5, 1.0, 0.02, 30.0),
    "wall_power": Prior(0.4, 0.4, -0.5, 1.5, positive=False),
    "wall_time": _time(1.5),
    # The dry part: transfer units as powers of its length and of the flow. A wall that falls dry takes time to warm.
    "dry_units": Prior(1.0, 0.7, 0.05, 6.0),
    "dry_power": Prior(1.0, 0.5, 0.3, 4.0),
    "dry_flow_power": Prior(0.3, 0.6, -2.0, 3.0, positive=False),
    "dry_offset": Prior(0.0, 1.0, -10.0, 10.0, positive=False),
    "prompt_share": Prior(0.7, 0.5, 0.0, 2.0, positive=False),
    "drying_time": _time(1.0),
    # The outlet delays the superheat. The thermometer delays the dew point's share too, which tells the two apart.
    "outlet_time": _time(0.08, 300.0),
    # A change of either flow also moves the superheat at once, by this many K per unit, and that fades.
    "feed_kick": Prior(0.0, 3.0, -20.0, 20.0, positive=False),
    "draw_kick": Prior(0.0, 3.0, -20.0, 20.0, positive=False),
    "kick_time": _time(0.2, 300.0)._replace(spread=0.5),
    "sensor_lag": Prior(4.0, 1.5, 0.02, 120.0),
}


@dataclass(frozen=True)
class Model:
    """`values` also holds the step `dt`, and the nominal `opening`, `speed`, `dew` point and source's `approach`."""

    values: dict[str, float]

    def __getitem__(self, name: str) -> float:
        return self.values[name]

    def changed(self, **values: float) -> "Model":
        return replace(self, values=self.values | values)

    @property
    def source(self) -> float:
        return self["dew"] + self["approach"]

    @property
    def block(self) -> Block:
        return LIBRARY.block("RigModel", **self.values)

    def predict(self, samples: Floats) -> Floats:
        """From rows of opening, speed, source, dew point and outlet: rows of dew point, reading and true superheat."""
        out = np.empty((len(samples), 3))
        LIBRARY.rig_predict(self.block, np.ascontiguousarray(samples), len(samples), out)
        return out

    def opening_for(self, speed: float, superheat: float, source: float) -> float:
        return float(LIBRARY.rig_balance(self.block, LIBRARY.block("RigState"), speed, superheat, source))

    def valve_response(self, speed: float, superheat: float, duration: float) -> Floats:
        """Return how the three outputs answer a small step of the valve, per stroke."""
        opening, nudge = self.opening_for(speed, superheat, self.source), 1e-5
        samples = np.tile([opening, speed, self.source, 0.0, superheat], (math.ceil(duration / self["dt"]), 1))
        smooth = self.changed(backlash=0.0)
        return (smooth.predict(samples + np.array([nudge, 0, 0, 0, 0])) - smooth.predict(samples)) / nudge
