"""The parameters of the model in `rig_model.h`: what each means, and what is likely before any data is seen."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cosim.refrigeration.native import LIBRARY
from cosim.studies.fit.estimate import Parameter
from rgpm.support.native import Block, Floats

PRIORS = {
    # The valve: ln flow is a cubic in ln opening.
    "flow": Parameter(1.0, 0.3, 3.0, 0.3),
    "flow_slope": Parameter(1.3, 0.3, 5.0, 0.5),
    "flow_curve": Parameter(0.0, -1.0, 1.0, 0.3),
    "flow_twist": Parameter(0.0, -0.5, 0.5, 0.2),
    "valve_rate": Parameter(0.05, 0.002, 10.0, 1.5),
    "valve_lag": Parameter(0.3, 0.02, 30.0, 1.0),
    "backlash": Parameter(0.002, 0.0, 0.05, 0.005),
    # The compressor: ln flow is a quadratic in ln speed, and rises with the dew point, per kelvin.
    "speed_power": Parameter(1.0, 0.4, 1.6, 0.15),
    "speed_curve": Parameter(0.0, -0.6, 0.6, 0.15),
    "density_slope": Parameter(0.038, 0.01, 0.1, 0.25),
    # The pressure follows what evaporates (by `vapour_share`) and what is fed, less what is drawn.
    "pressure_time": Parameter(0.3, 0.02, 3000.0, 1.5),
    "vapour_share": Parameter(0.6, 0.0, 1.0, 0.5),
    # The wetted part: its length at the nominal point, and its wall's conductance to the fluid over that to the source.
    "transport_time": Parameter(0.1, 0.02, 3000.0, 1.5),
    "film_time": Parameter(1.0, 0.02, 3000.0, 1.5),
    "wet_length": Parameter(0.75, 0.2, 0.97, 0.3),
    "wall_ratio": Parameter(1.5, 0.02, 30.0, 1.0),
    "wall_power": Parameter(0.4, -0.5, 1.5, 0.4),
    "wall_time": Parameter(1.5, 0.02, 3000.0, 1.5),
    # The dry part: transfer units as powers of its length and of the flow. A wall that falls dry takes time to warm.
    "dry_units": Parameter(1.0, 0.05, 6.0, 0.7),
    "dry_power": Parameter(1.0, 0.3, 4.0, 0.5),
    "dry_flow_power": Parameter(0.3, -2.0, 3.0, 0.6),
    "dry_offset": Parameter(0.0, -10.0, 10.0, 1.0),
    "prompt_share": Parameter(0.7, 0.0, 2.0, 0.5),
    "drying_time": Parameter(1.0, 0.02, 3000.0, 1.5),
    # The outlet delays the superheat. The thermometer delays the dew point's share too, which tells the two apart.
    "outlet_time": Parameter(0.08, 0.02, 300.0, 1.5),
    # A change of either flow also moves the superheat at once, by this many K per unit, and that fades.
    "feed_kick": Parameter(0.0, -20.0, 20.0, 3.0),
    "draw_kick": Parameter(0.0, -20.0, 20.0, 3.0),
    "kick_time": Parameter(0.2, 0.02, 300.0, 0.5),
    "sensor_lag": Parameter(4.0, 0.02, 120.0, 1.5),
}
"""The guess of each one that ends in `_time` is in units of the rig's response time."""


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
