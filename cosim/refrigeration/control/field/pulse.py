"""The ports of `pulse.h`."""

from cosim.errors import SettingError
from cosim.refrigeration.native import LIBRARY
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output, Parameter

_LEAST_STEPS = 5


class Pulse(KernelSlave):
    """Turns an opening into the pulses of a solenoid valve."""

    command, obeys = "open", "duty"
    layout = Layout(
        "pulse",
        [Input("duty", "1", may_drop_out=False, about="The opening.")],
        [Output("open", "1", about="On while the valve is to be open.")],
        [Parameter("period", "s", 6.0, positive=True, about="The time from one pulse to the next.")],
        library=LIBRARY,
    )

    def complete(self) -> None:
        if self["period"] < _LEAST_STEPS * self.step:
            raise SettingError(f"must be at least {_LEAST_STEPS} steps of {self.step:g} s.", "parameters", "period")
        self["period"] = round(self["period"] / self.step) * self.step
