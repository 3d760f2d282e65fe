"""The ports of `stepper.h`."""

from cosim.errors import SettingError
from cosim.refrigeration.native import LIBRARY
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output, Parameter, switch


class Stepper(KernelSlave):
    """Turns an opening into whole steps of a motor, and homes that motor by driving it against its stop."""

    command, other_commands = "u_E", ("move", "position")
    obeys = "wanted"
    configured_by = ("steps",)
    ordered = (("backlash", "steps"), ("dead_band", "steps"))
    retired = ("stem_now", "opens_now")
    layout = Layout(
        "stepper",
        inputs=[
            Input("wanted", "1", may_drop_out=False, about="The opening."),
            switch("stands", 0, about="On while the compressor stands, so that the valve may be homed."),
        ],
        outputs=[
            Output("u_E", "1", about="The opening in whole steps, for a driver that takes a position."),
            Output("move", "1", recorded=False, about="For a bare motor: the steps to make now. Below 0 it closes."),
            Output("position", "1", recorded=False, about="The count of steps after that move."),
            Output("homing", "1", recorded=False, about="On while it is driven against its stop."),
            Output("overdue", "1", recorded=False, about="On after ten times `homing_travel` with no standstill."),
        ],
        parameters=[
            Parameter("steps", "1", None, least=10, most=1e5, about="The steps in the whole stroke."),
            Parameter("rate", "1/s", 40.0, positive=True, about="The most steps in a second."),
            Parameter("dead_band", "1", 0.6, least=0.5, about="It moves once it is off by this many steps."),
            Parameter("backlash", "1", 0.0, about="The steps of play, which it adds at each reversal."),
            Parameter("overdrive", "1", 0.1, most=1.0, about="Homing drives by this share more than the stroke."),
            Parameter("homing_travel", "1", 10.0, positive=True, about="The strokes after which it homes again."),
        ],
        library=LIBRARY,
    )

    def complete(self) -> None:
        for name in ("steps", "backlash"):
            if not self[name].is_integer():
                raise SettingError("must be a whole number of steps.", "parameters", name)
