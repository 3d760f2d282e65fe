"""The steady-state gate: open once |e| has stayed inside a band for long enough.

After a disturbance has jumped, the error needs a few steps to leave its band, and the loop only seems steady.
If `u_C` is connected, a move of more than `speed_band` therefore starts the wait anew too.
"""

from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output, Parameter

LAYOUT = Layout(
    "gate",
    inputs=[
        Input("e", "kJ/kg", about="The controller's error."),
        Input("u_C", "Hz", 0.0, about="A measured disturbance, such as a speed."),
    ],
    outputs=[Output("open", "1", about="On while the loop is steady.")],
    parameters=[
        Parameter("band", "kJ/kg", 1.0, positive=True, about="The error has to stay within this."),
        Parameter("dwell", "s", 10.0, about="For how long it has to stay there."),
        Parameter("speed_band", "Hz", 1.0, about="The disturbance may move by this much meanwhile."),
    ],
)


class Gate(KernelSlave):
    layout = LAYOUT
