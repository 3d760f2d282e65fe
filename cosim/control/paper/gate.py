"""The steady-state gate: open once |e| has stayed inside a band for long enough.

After a jump of the speed the error needs a few steps to leave its band, and α̂ is then still that of the old speed.
If `u_C` is connected, a move of more than `speed_band` therefore starts the wait anew too.
"""

from cosim.slaves.kernel import Input, KernelSlave, Layout, Output, Parameter

LAYOUT = Layout(
    "gate",
    inputs=[
        Input("e", "kJ/kg", about="The controller's error."),
        Input("u_C", "Hz", 0.0, about="The compressor's speed."),
    ],
    outputs=[Output("open", "1", about="On while the loop is steady.")],
    parameters=[
        Parameter("band", "kJ/kg", 1.0, positive=True, about="The error has to stay within this."),
        Parameter("dwell", "s", 10.0, about="For how long it has to stay there."),
        Parameter("speed_band", "Hz", 1.0, about="The speed may move by this much meanwhile."),
    ],
)


class Gate(KernelSlave):
    layout = LAYOUT
