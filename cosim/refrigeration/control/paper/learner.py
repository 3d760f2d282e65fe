"""The toolkit's learner, set up as in the paper."""

from collections.abc import Mapping
from typing import Any

from cosim.slaves.map_learner import MapLearner, learner_layout

_INPUTS = {"u_C": "Hz", "y2": "kJ/kg"}
_MAP: dict[str, Any] = {"ranges": [(25, 75), (4, 16)], "points": [5, 5], "monotonic": [1, -1]}
_MAP |= {"names": [*_INPUTS], "units": [*_INPUTS.values()], "output": "alpha", "output_unit": "1"}
_MOVED = {"u_C": "x[0]", "y2_d": "x[1]", "y2": "measured[1]", "alpha": "value", "sum_u_C": "sum[0]", "sum_y2": "sum[1]"}
"""The members in a state that was saved when this learner had a kernel of its own, and their places now."""


class Learner(MapLearner):
    """This is `rgpm_map` with the paper's map: α over the speed `u_C` and the superheat `y2`, served at `y2_d`.

    Other `inputs` need their own `ranges` and `monotonic`. As in the paper, it also learns from a sample outside the
    ranges, and keeps a plain RGP to compare with.
    """

    command, defaults, setpoints = "alpha", _MAP, {"y2": "y2_d"}
    layout = learner_layout(_INPUTS, setpoints, command, "1")
    learns_outside = keeps_plain = True
    retired = tuple(_MOVED)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        for name in (name for name in _MOVED if f".{name}" in state):
            self[_MOVED[name]] = state[f".{name}"].item()
