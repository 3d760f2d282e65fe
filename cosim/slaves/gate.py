"""The steady-state gate: open once |e| has stayed inside a band for long enough."""

from cosim.slaves.kernel import Input, KernelSlave, Layout, Output, Parameter
from rgpm.native import Record

LAYOUT = Layout(
    inputs=[Input("e", "kJ/kg")],
    outputs=[Output("open", "1")],
    parameters=[Parameter("band", "kJ/kg", 1.0, positive=True), Parameter("dwell", "s", 10.0)],
    states=["steps_inside"],
)


@LAYOUT.kernel
def output(s: Record) -> None:
    s.open = abs(s.e) < s.band and (s.steps_inside + 0.5) * s.dt >= s.dwell


@LAYOUT.kernel
def advance(s: Record) -> None:
    s.steps_inside = s.steps_inside + 1.0 if abs(s.e) < s.band else 0.0


class Gate(KernelSlave):
    layout, output_kernel, advance_kernel = LAYOUT, output, advance
