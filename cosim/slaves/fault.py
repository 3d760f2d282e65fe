"""The ports of `fault.h`. A scenario does not name this slave: each of its `faults` becomes one."""

import math
from typing import Any

import numpy as np

from cosim import limits, units
from cosim.errors import SettingError
from cosim.slaves.base import Context
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output
from cosim.units import Unit

KINDS = ("stuck", "offset", "gain", "drift", "noise", "lag", "delay", "dropout", "sine")
"""In the header's order. `cosim response` uses the sine."""


class Fault(KernelSlave):
    role = "simulation"
    layout = Layout("fault", [Input("u", None, math.nan)], [Output("y", None, may_drop_out=True, recorded=False)])
    algebraic = True
    command = "y"

    def __init__(self, kind: str, value: Any, unit: Unit | None, context: Context, every: int) -> None:
        super().__init__({}, context, dict.fromkeys("uy", unit))
        random = np.random.default_rng(context.seed)
        source = self.block.record["source"]
        source["random"], source["draw"] = random.integers(2**63), random.normal()
        self["kind"], self["every"], self["held"], self["value"] = KINDS.index(kind), every, math.nan, math.nan
        if value is not None:
            seconds, own = units.unit("s"), unit and unit.difference()
            wanted = {"stuck": unit, "gain": units.unit("1"), "lag": seconds, "delay": seconds}.get(kind, own)
            self["value"] = units.magnitude(value, wanted)
        if kind in ("noise", "lag", "delay") and self["value"] < 0:
            raise SettingError(f"must not be negative, got {value}.")
        if kind == "delay":
            steps = self["value"] / self.step
            if not 0.5 < steps <= limits.DELAY_STEPS or abs(steps - round(steps)) > 1e-6:
                raise SettingError(f"must be 1 to {limits.DELAY_STEPS:,} whole steps of {self.step:g} s, got {value}.")
            self["steps"], self.block["past"] = round(steps), np.zeros(round(steps))

    def act(self, first: float, stop: float, rate: float) -> None:
        """Act in the cycles from `first` up to `stop`. `rate` is that of a drift or a sine, for each cycle."""
        self["first"], self["stop"], self["rate"] = first, stop, rate
