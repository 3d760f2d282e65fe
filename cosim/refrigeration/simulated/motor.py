"""The ports of `motor.h`."""

from cosim.refrigeration.native import LIBRARY
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output, Parameter


class Motor(KernelSlave):
    """A simulated stepper motor with stops, play and lost steps. It goes between a `stepper` and a plant."""

    command = "opening"
    role = "simulation"
    configured_by = ("steps",)
    layout = Layout(
        "motor",
        [Input("move", "1", direct=False, may_drop_out=False, about="The steps to make in this cycle.")],
        [Output("opening", "1", about="Where the stem really is.")],
        [
            Parameter("steps", "1", None, least=10, about="The steps in the whole stroke."),
            Parameter("backlash", "1", 0.0, about="The steps of play between the motor and the stem."),
            Parameter("loses_opening", "1", 0.0, most=1.0, about="The share of the steps that is lost as it opens."),
            Parameter("loses_closing", "1", 0.0, most=1.0, about="The share that is lost as it closes."),
            Parameter("start", "1", 0.5, most=1.0, about="The opening at power-up."),
        ],
        library=LIBRARY,
    )
