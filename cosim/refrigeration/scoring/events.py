"""The ports of `events.h`."""

from cosim.refrigeration.native import LIBRARY
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output, Parameter, switch


class Events(KernelSlave):
    """Divides the running time into kinds of event, by which `cosim compare` splits an error.

    It looks only at the compressor and the defrosts, so every controller is judged over the same times.
    """

    role = "simulation"
    layout = Layout(
        "events",
        inputs=[
            switch("running", 1, about="On while the compressor runs and no defrost does."),
            switch("recovered", 1, about="On once the last start or defrost is over."),
            switch("stands", 0, about="On while the compressor stands."),
            Input("u_C", "Hz", about="The compressor's speed."),
        ],
        outputs=[
            Output("start", "1", recorded=False, about="On while it recovers from a standstill, or from power-up."),
            Output("defrost", "1", recorded=False, about="On while it recovers from a defrost."),
            Output("speed_change", "1", recorded=False, about="On during and after any other change of speed."),
            Output("settled", "1", recorded=False, about="On for the rest of the running time."),
        ],
        parameters=[
            Parameter("band", "1", 0.03, most=1.0, about="The share by which the speed has to move for a change."),
            Parameter("lasts", "s", 180.0, about="How long a change of speed counts after that."),
        ],
        library=LIBRARY,
    )
