"""The ports of `scored.h`."""

import math

from cosim.refrigeration.native import LIBRARY
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output, Parameter, switch


class Scored(KernelSlave):
    """Gives the superheat that metrics and requirements judge: the true one if it is known, else the measured one.

    No controller can see by how much its sensors are off, so an error should leave that out. It is averaged early in
    the run and then kept, so that a sensor which goes wrong later still shows as an error. The time that
    is scored is that in which the protection sees the machine run, and any in which a fault hides that it runs.
    """

    role, sees_truth = "simulation", True
    differences = ("measured", "truth", "superheat", "with_bias", "bias", "most_bias")
    layout = Layout(
        "scored",
        inputs=[
            Input("measured", "K", about="The superheat that the sensors read, before any fault."),
            Input("truth", "K", math.nan, about="The true superheat, if the plant has it."),
            switch("seems_running", 1, about="The protection's `running`."),
            switch("seems_settled", 1, about="The protection's `settled`."),
            Input("speed", None, 1.0, about="The compressor's speed before any fault, in any unit."),
            switch("on", 1, about="Its switch, likewise."),
            switch("defrost", 0, about="On in a defrost, likewise."),
        ],
        outputs=[
            Output("superheat", "K", may_drop_out=True, about="The true superheat, or else the measured one."),
            Output("with_bias", "K", may_drop_out=True, about="That plus `bias`, to be held against a set-point."),
            Output("bias", "K", about="By how much the sensors usually read too high."),
            Output("running", "1", about="On while the compressor runs and no defrost does."),
            Output("settled", "1", about="On from three minutes after a start or a defrost."),
        ],
        parameters=[
            Parameter("bias_time", "s", 3600.0, about="The settled time that gives `bias`. With 0 it is 0."),
            Parameter("most_bias", "K", 2.0, about="What `bias` exceeds this by counts as an error."),
        ],
        library=LIBRARY,
    )
