"""The steady-state gate: open once |e| has stayed inside a band for long enough.

After a jump of the speed the error needs a few steps to leave its band, and α̂ is then still that of the old speed.
If `u_C` is connected, a move of more than `speed_band` therefore starts the wait anew too.
"""

from cosim.slaves.kernel import Input, KernelSlave, Layout, Output, Parameter
from rgpm.native import Record, inline

LAYOUT = Layout(
    inputs=[Input("e", "kJ/kg"), Input("u_C", "Hz", 0.0)],
    outputs=[Output("open", "1")],
    parameters=[
        Parameter("band", "kJ/kg", 1.0, positive=True),
        Parameter("dwell", "s", 10.0),
        Parameter("speed_band", "Hz", 1.0),
    ],
    states=["steps_inside", "speed"],
)


@inline
def _moved(s: Record) -> bool:
    return s.steps_inside > 0.0 and not abs(s.u_C - s.speed) <= s.speed_band


@LAYOUT.kernel
def output(s: Record) -> None:
    s.open = abs(s.e) < s.band and not _moved(s) and (s.steps_inside + 0.5) * s.dt >= s.dwell


@LAYOUT.kernel
def advance(s: Record) -> None:
    if _moved(s) or s.steps_inside == 0.0:
        s.steps_inside, s.speed = 0.0, s.u_C
    s.steps_inside = s.steps_inside + 1.0 if abs(s.e) < s.band else 0.0


class Gate(KernelSlave):
    layout, output_kernel, advance_kernel = LAYOUT, output, advance
