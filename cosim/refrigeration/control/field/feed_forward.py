"""The ports of `feed_forward.h`, and what it assumes before it has learned anything."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from cosim.refrigeration.control.with_fluid import WithFluid
from cosim.refrigeration.fluids.table import dew_point
from cosim.refrigeration.native import LIBRARY
from cosim.slaves.base import Known
from cosim.slaves.layout import Input, Layout, Output, Parameter, switch
from cosim.slaves.served_map import OPTIONS, ServedMap
from rgpm.core.constraints import Slope

TERMS = {
    "speed, 2.5 s": (0.35, 0.48),
    "speed, 8 s": (-0.05, 0.32),
    "speed, 25 s": (-0.07, 0.2),
    "speed, 80 s": (0.0, 0.08),
    "condenser, 8 s": (-0.4, 0.24),
    "condenser, 50 s": (0.05, 0.12),
    "fan, 10 s": (-0.08, 0.16),
    "fan, 60 s": (0.045, 0.08),
    "speed, 8 s, by speed": (-0.15, 0.24),
    "speed, 25 s, by speed": (0.04, 0.16),
    "speed, 8 s, either way": (0.0, 0.08),
    "speed, 25 s, either way": (0.0, 0.04),
    "start, 25 s": (-0.4, 0.16),
    "start, 100 s": (0.04, 0.04),
    "defrost, 25 s": (-0.02, 0.16),
    "defrost, 100 s": (-0.025, 0.04),
}
"""Each coefficient of `forward_transients`: the median that simulated machines have learned, and its deviation."""
ELASTICITY = 0.74
"""The opening goes with the demand to this power, until the map knows better."""
_MAP: dict[str, Any] = {"ranges": [(-2.2, 1.3), (0.3, 2.7)], "points": [6, 3], "length_scale": 2.0, "sigma_k": 0.05}
_MAP |= {"slopes": [Slope(0, low=0.2 - ELASTICITY, high=1.1 - ELASTICITY)], "max_updates": 2, "test_points": [5, 2]}
_MAP |= {"names": ["demand", "pressure ratio"], "units": ["1", "1"], "output": "opening beyond the law"}
"""All three are logarithms. The limits on the slope keep the whole opening rising with the demand."""
_TOLD: dict[str, tuple[str, float | None]] = dict.fromkeys(("correction", "noise", "integral"), ("1", None))
_TOLD |= dict.fromkeys(("T_i", "loop_lag", "loop_delay"), ("s", None))
_TOLD |= {"mode": ("1", 0.0), "holds": ("1", 1.0), "verdict": ("1", 0.0), "error": ("K", 0.0)}
_CONDENSING, _BAND = (35, 50), {"learned": 0, "low": -2, "high": 2}
"""°C at which figures show the map, and standard deviations."""
_HEALTH = ("well_for", "healthy_opening", "healthy_demand", "healthy_ratio", "wear")


def _learned(name: str, about: str) -> Parameter:
    return Parameter(name, "1", 0.0, least=-math.inf, about=f"Learned: {about}")


class FeedForward(ServedMap, WithFluid):
    """Gives the opening that the machine needs: the valve's law, and what RGPm has learned beyond it."""

    layout = Layout(
        "feed_forward",
        inputs=[
            Input("u_C", "Hz", about="The compressor's speed."),
            Input("T_evap", "K", about="The dew point."),
            Input("p_cond", "Pa", math.nan, about="The condensation pressure, if it is measured."),
            Input("T_liquid", "K", math.nan, about="The liquid line's temperature, which stands in for that."),
            Input("fan", "1", 1.0, about="The fan's speed, as a share."),
            switch("defrost", 0, about="On in a defrost."),
            switch("apply", 1, about="Without it, the bare law gives the opening."),
            switch("learn", 1, direct=False, about="Without it, nothing is learned."),
            switch("pause", 0, direct=False, about="On while a protection has the valve."),
            Input("applied", "1", direct=False, about="The opening that the valve was given."),
            *(
                Input(name, text, default, False, about=f"The controller's `{name}`.")
                for name, (text, default) in _TOLD.items()
            ),
        ],
        outputs=[
            Output("value", "1", about="The steady opening."),
            Output("transient", "1", about="What the transients add to it, as a logarithm."),
            Output("shift", "1", about="What learning has just added, as a logarithm."),
            Output("samples", "1", about="How many samples it has learned from."),
            Output("load", "1", recorded=False, about="The compressor's mass flow, as a logarithm."),
            Output("pace", "1", recorded=False, about="ln of the speed over the nominal one; 0 in a pause."),
            Output("disturbed", "1", recorded=False, about="How much the transients move."),
            Output("drift", "1", recorded=False, about="The share by which the opening exceeds the healthy one."),
            Output("drifts", "1", recorded=False, about="On while that is beyond `most_drift`."),
            Output("weak", "1", recorded=False, about="On after a fall of the suction pressure that nothing explains."),
            Output("dropped", "1", recorded=False, about="On in the first cycle if what was stored fits no machine."),
        ],
        parameters=[
            Parameter("nominal_speed", "Hz", 50.0, positive=True, about="The speed that the law counts from."),
            Parameter("opening", "1", 0.4, most=1.0, positive=True, about="The opening to begin with."),
            Parameter("most_drift", "1", 0.15, most=5.0, positive=True, about="The drift from which it is an alarm."),
            Parameter("size", "1", 0.0, least=-math.inf, about="Learned: ln of the opening at the nominal demand."),
            Parameter("sized", "1", 0.0, most=1.0, about="Learned: 1 once `size` has been found."),
            Parameter("well_for", "s", 0.0, about="Learned: the time behind `healthy_opening`. 0 starts that anew."),
            _learned("healthy_opening", "ln of the opening that the machine needed when it was well."),
            _learned("healthy_demand", "ln of the demand at which that holds."),
            _learned("healthy_ratio", "ln of the pressure ratio at which that holds."),
            _learned("wear", "ln of the present opening over the healthy one."),
        ],
        fields={"wear": "wear.drift"},
        library=LIBRARY,
    )
    options: ClassVar = {**OPTIONS, **WithFluid.options}
    defaults = _MAP | {"terms": [spread for _, spread in TERMS.values()]}
    configured_by = ("nominal_speed",)
    struct_version = 3
    retained: ClassVar = {"size": 1, "sized": 1} | dict.fromkeys(_HEALTH, 2)

    def complete(self) -> None:
        super().complete()
        self["elasticity"] = ELASTICITY
        self.block["scales"] = np.array(self.model.terms)
        self.block["priors"] = np.array([prior for prior, _ in TERMS.values()])
        for name in ("level", "first", "second"):
            self.block[name] = np.zeros(self.model.state["size"] + 1)
        self.block["copies"] = np.zeros(2 * self.model.state["size"])
        self.block["healthy_phi"] = np.zeros(self.model.basis.size)
        self["since_start"] = self["since_defrost"] = math.inf
        self._tell_if_absurd()

    def take_stored(self, stored: Mapping[str, Any]) -> None:
        super().take_stored(stored)
        self._tell_if_absurd()

    def _tell_if_absurd(self) -> None:
        if LIBRARY.forward_is_absurd(self.block):
            self.warnings.append(
                f"'{self.name}' drops its stored map at the start, since weights so large fit no machine."
            )

    def summary_entries(self) -> dict[str, Any]:
        """Return the valve's opening in % over the speed in Hz, as it has been learned."""
        if not self["sized"]:
            return {}
        suction = self["slow_suction"]
        cold = round(float(dew_point(self.block["fluid"], np.exp([suction]))[0]) - 273.15) if suction else 0
        shares, points, curves = np.linspace(0.4, 1.5, 23), np.zeros((23, 2)), {}
        for warm in _CONDENSING:
            for share, point in zip(shares, points, strict=True):
                LIBRARY.forward_point(self.block, share, cold + 273.15, warm + 273.15, point)
            mean, std = self.model.predict(np.clip(points, *np.transpose(self.model.ranges)), return_std=True)
            law = 100 * np.exp(self["size"] + self["elasticity"] * points[:, 0])
            found = {"law": law} | {name: law * np.exp(mean + k * std) for name, k in _BAND.items()}
            curves[f"condensing at {warm} °C"] = {name: x.round(2).tolist() for name, x in found.items()}
        speeds = (shares * self["nominal_speed"]).round(2).tolist()
        title = f"The opening that is needed, evaporating at {cold} °C"
        return {"openings": {"title": title, "speeds": speeds, "curves": curves}}

    def knowledge(self) -> list[Known]:
        found = [Known("samples learned", self.model.samples)]
        if self["well_for"] > 3600:
            found.append(Known("opening, above that of the healthy machine", 100 * self["drift"], "%"))
        return found
