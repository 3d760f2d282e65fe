"""What both learners of the paper's map, α over the speed and the superheat, have in common."""

from collections.abc import Sequence
from typing import Any

from cosim.refrigeration.native import LIBRARY
from cosim.slaves.layout import Input, Layout, Output, Parameter, switch

DEFAULTS: dict[str, Any] = {"ranges": [(25, 75), (4, 16)], "points": [5, 5], "monotonic": [1, -1]}
DEFAULTS |= {"names": ["u_C", "y2"], "units": ["Hz", "kJ/kg"], "output": "alpha", "output_unit": "1"}


def layout(name: str, inputs: Sequence[Input], parameters: Sequence[Parameter]) -> Layout:
    """Return the layout of a learner of the paper's map."""
    shared = [
        Input("u_C", "Hz", about="The compressor's speed."),
        Input("y2_d", "kJ/kg", may_drop_out=False, about="The set-point, at which the map is evaluated."),
        Input("y2", "kJ/kg", direct=False, about="The measured superheat, at which it learns."),
    ]
    outputs = [
        Output("alpha", "1", about="The map's value."),
        Output("shift", "1", about="What learning has just added to it."),
        Output("samples", "1", about="How many samples it has learned from."),
    ]
    return Layout(
        name,
        [*shared, switch("learn", 1, direct=False, about="Without it, nothing is learned."), *inputs],
        outputs,
        parameters,
        library=LIBRARY,
    )
