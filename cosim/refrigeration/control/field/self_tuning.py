"""The ports of `self_tuning.h`."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from cosim.refrigeration.control.field.alarms import ALARMS, MODES
from cosim.refrigeration.native import LIBRARY
from cosim.slaves.base import Known, Signalled
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output, Parameter, switch

_ForLearner = partial(Output, may_drop_out=True, recorded=False)


class SelfTuning(KernelSlave):
    """A PID that identifies the machine in service, tightens itself as far as evidence carries, and raises alarms."""

    command, is_controller = "u_E", True
    layout = Layout(
        "self_tuning",
        inputs=[
            Input("T_out", "K", about="The temperature at the evaporator's outlet."),
            Input("T_evap", "K", about="The dew point."),
            Input("dT_d", "K", may_drop_out=False, about="The superheat's set-point."),
            Input("u_C", "Hz", math.nan, about="The compressor's speed."),
            Input("opening_map", "1", about="The feed-forward's steady opening."),
            Input("transient", "1", 0.0, about="The feed-forward's transient, as a logarithm."),
            Input("map_shift", "1", 0.0, may_drop_out=False, about="What learning has just added to the feed-forward."),
            switch("integrate", 1, about="Without it the integral is zero."),
            switch("hold", 0, about="Holds the valve still."),
            Input("disturbed", "1", 0.0, direct=False, about="How much the feed-forward's transients move."),
            Input("applied", "1", math.nan, direct=False, about="The opening that the valve was given."),
            switch("overruled", 0, direct=False, about="On while a protection has the valve."),
            switch("too_wet", 0, direct=False, about="On while the protection from low superheat has it."),
            switch("paused", 0, direct=False, about="On while the machine stands or defrosts."),
            Input("guard", "1", math.nan, direct=False, about="The protection's state."),
            Input("pace", "1", 0.0, direct=False, about="ln of the speed over the nominal one."),
            Input("samples", "1", 0.0, direct=False, about="How many samples the learner has."),
            switch("weak", 0, direct=False, about="On while the learner finds the suction pressure fallen."),
            switch("drifts", 0, direct=False, about="On while the learner finds the opening drifted."),
            switch("dropped", 0, direct=False, about="On when the learner drops what was stored."),
        ],
        outputs=[
            Output("u_E", "1", about="The opening that it asks for."),
            Output("usual", "1", about="For the protections: the opening without feedback, but in a start."),
            Output("dT_SH", "K", may_drop_out=True, about="The superheat, filtered and with the sensors' lags undone."),
            Output("steady", "1", about="On while the loop is at rest."),
            Output("k_p", "1/K", about="The share by which the valve opens for each kelvin of error."),
            Output("T_i", "s", about="The integral time."),
            Output("mode", "1", about="The supervisor's mode."),
            Output("alarms", "1", about="The sum of the bits of all alarms that are on."),
            Output("T_d", "s", recorded=False, about="The derivative time."),
            Output("gain_margin", "1", recorded=False, about="The gain margin on the identified machine."),
            Output("probing", "1", recorded=False, about="On while the identifier records."),
            Output("error", "K", recorded=False, about="The superheat above its set-point."),
            Output("feedback", "1", recorded=False, about="The proportional and derivative parts, as a logarithm."),
            _ForLearner("correction", "1", about="The proportional part; NaN while the loop is open."),
            _ForLearner("noise", "1", about="How far the learner may trust this sample; NaN if it is no evidence."),
            _ForLearner("integral", "1", about="The integral, as a logarithm of the opening."),
            _ForLearner("loop_lag", "s", about="The closed loop's time constant."),
            _ForLearner("loop_delay", "s", about="The closed loop's delay."),
            _ForLearner("holds", "1", about="On while the superheat is near its set-point, after the start."),
            _ForLearner("verdict", "1", about="For one cycle: 1 if a trial passes, below 0 to undo or doubt learning."),
        ],
        parameters=[
            Parameter("sensor_lag", "s", 8.0, most=300.0, about="The outlet thermometer's lag. 8 s is a guess."),
            Parameter("inlet_lag", "s", 0.0, most=300.0, about="Likewise, if a thermometer gives the dew point."),
            Parameter("margin", "1", 1.5, least=1.2, most=100.0, about="The least gain margin that it designs for."),
            Parameter("sensitivity", "1", 2.35, least=1.1, most=4.0, about="Likewise, the highest peak sensitivity."),
            Parameter("most_gain", "1/K", 0.15, most=0.5, positive=True, about="The gain never rises above this."),
            Parameter("travel", "1", 5.7, positive=True, about="The strokes an hour that the valve should travel."),
            Parameter("probe_pause", "s", 60.0, about="The shortest time between two probes."),
            Parameter("sure", "1", 0.125, about="It probes while `doubt` is above this."),
            Parameter("frozen", "1", 0.0, most=1.0, about="With yes, it keeps what it has learned, and never probes."),
            Parameter("rate", "K/s", 1.5, positive=True, about="Learned: how fast the superheat answers ln(opening)."),
            Parameter("delay", "s", 8.0, positive=True, about="Learned: how late it answers."),
            Parameter("response_time", "s", 80.0, positive=True, about="Learned: the time in which it levels off."),
            Parameter("doubt", "1", 0.5, most=1.0, about="Learned: the standard deviation of ln of the gain."),
            Parameter("episodes", "1", 0.0, about="Learned: how many moves of the valve the estimate rests on."),
            Parameter("filter", "s", 1.8, positive=True, about="Learned: the lag of the noise filter."),
            Parameter("caution", "1", 1.0, most=1.0, positive=True, about="Learned: lowers the gain, after hunting."),
            Parameter("probes", "1", 0.0, most=30.0, about="Learned: a fading count of probes, which spaces them out."),
            Parameter("patience", "1", 1.0, least=1.0, about="Learned: slows the integral, after hunting."),
            Parameter("lead", "1", 1.0, about="Learned: the thermometers' lags, over their first guesses."),
        ],
        library=LIBRARY,
    )
    retained: ClassVar = dict.fromkeys(
        ("rate", "delay", "response_time", "doubt", "episodes", "filter", "caution", "patience", "probes"), 1
    ) | {"lead": 3}
    stored_fields = ("integral", "back_offs")
    struct_version = 3
    differences = ("dT_d", "dT_SH", "error")
    status_outputs = ("mode", "alarms")
    readme_section = Path(__file__).parent / "templates/self_tuning.md.jinja"
    alarms, modes = ALARMS, MODES

    def take_stored(self, stored: Mapping[str, Any]) -> None:
        super().take_stored(stored)
        self["pid.integral"] = self["pid.held"] = self["integral"]

    def freeze(self) -> None:
        self["frozen"] = 1

    def signals_of_events(self) -> list[Signalled]:
        return [Signalled("alarm", name, text, "alarms", bit=bit) for bit, (name, text) in enumerate(ALARMS.items())]

    def counts(self) -> dict[str, int]:
        return {"back_offs_from_hunting": int(self["back_offs"])} if self["back_offs"] else {}

    def knowledge(self) -> list[Known]:
        """Without an episode all would be its first guess, and under an alarm it may no longer hold."""
        episodes = Known("valve moves that it has identified from", int(self["episodes"]))
        if not self["episodes"] or int(self["alarms"]) & ~(1 << list(ALARMS).index("drift")):
            return [episodes]
        factor, margin = math.exp(2 * self["doubt"]), self["gain_margin"]
        return [
            episodes,
            Known("rise of the superheat for 1 % less opening", self["rate"] / 100, "K/s"),
            Known("delay", self["delay"], "s"),
            Known("response time", self["response_time"], "s"),
            Known("lag of the thermometer", self["lead"] * self["sensor_lag"], "s"),
            Known("gain", 100 * self["k_p"], "%/K"),
            Known("integral time", self["T_i"], "s"),
            Known("gain margin, on the identified model", margin, "", margin / factor, margin * factor),
        ]
