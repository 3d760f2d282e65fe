"""The slaves that are deployed, and the signals that cross their border."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cosim.errors import InputError, suggest
from cosim.master.planning.ends import End
from cosim.master.planning.graph import Graph
from cosim.master.planning.order import Treatment
from cosim.master.planning.plan import Member, Plan
from cosim.scenario.document import Document
from cosim.slaves.base import Slave
from cosim.slaves.kernel import KernelSlave
from cosim.units import Unit


def is_block(slave: Slave) -> bool:
    return isinstance(slave, KernelSlave) and slave.role == "block"


def _is_ever_on(plan: Plan, slave: KernelSlave, switch: str) -> bool:
    source = plan.scenario.connect.get(f"{slave.name}.{switch}", "").strip()
    if source not in plan.scenario.inputs:
        return bool(source) or slave[switch] >= 0.5
    times = np.linspace(0, plan.clock.time(plan.steps), 10_000)
    return any(plan.input_at(source, times, i).max() >= 0.5 for i in range(len(plan.phases)))


def plan_to_deploy(document: Document) -> Plan:
    """Return the plan without faults. What a bypassed slave merely hands on goes straight to its reader."""
    plan = Plan(document.overridden({"faults": None, "draws": None}))
    changes: dict[str, Any] = {}
    for c in plan.wiring.connections:
        reader = plan.wiring.slaves[str(c.target.owner)]
        if c.source.owner not in plan.bypassed or reader.name in plan.bypassed or not isinstance(reader, KernelSlave):
            continue
        slave, name = plan.kernel(str(c.source.owner)), c.source.name.partition(".")[2]
        if name in slave.hands_on and not _is_ever_on(plan, slave, slave.hands_on[name][1]):
            name = slave.hands_on[name][0]
        if source := plan.scenario.connect.get(f"{slave.name}.{name}"):
            changes[f"connect.{c.target.name}"] = source
        elif name in slave.tunable() and name not in slave.retained:
            changes[f"connect.{c.target.name}"] = None
            if not math.isnan(value := c.gain * slave[name] + c.offset):
                changes[f"slaves.{c.target.name.replace('.', '.parameters.', 1)}"] = value
    return Plan(plan.document.overridden(changes)) if changes else plan


@dataclass(frozen=True)
class Setting:
    """A parameter that can be changed while the controller runs."""

    name: str
    value: float
    unit: Unit | None


class Selection:
    def __init__(self, plan: Plan, chosen: Sequence[str] = ()) -> None:
        self.plan, wiring = plan, plan.wiring
        kernels = {name: slave for name, slave in wiring.slaves.items() if isinstance(slave, KernelSlave)}
        for name in chosen:
            if name not in kernels:
                raise InputError(f"'{name}' is no built-in slave, so it cannot become C. {suggest(name, kernels)}")
        if idle := [name for name in chosen if name in plan.bypassed]:
            raise InputError(f"'{idle[0]}' is bypassed, so it does not control the plant. Connect it, or leave it out.")
        self.control = self._control(kernels)
        if not (chosen or self.control):
            raise InputError("the scenario has no built-in controller. Only those can be deployed, not Python classes.")
        feeders = Graph((a, b) for a, b in plan.paths.edges if a not in plan.bypassed).upstream(plan.paths.plants)
        names = set(chosen) or (self.control & feeders if plan.bypassed else self.control)
        for loop in wiring.loops:
            if loop.treatment in (Treatment.INSTANT, Treatment.STEPPED) and names & set(loop.slaves):
                raise InputError(f"{loop}, which takes iteration, and so no fixed work. Put a `delay` into it.")
        self.slaves = {name: kernels[name] for name in wiring.order if name in names}
        self.members: list[Member] = [member for member in plan.members if member.slave.name in names]
        self.connections = [c for c in wiring.connections if c.target.owner in names]
        self.inputs: list[End] = list(
            {c.source.name: c.source for c in self.connections if c.source.owner not in names}.values()
        )
        shown = [*(c.source for c in wiring.connections if c.target.owner not in names), *plan.columns]
        shown += [wiring.find(f"{name}.{port}") for name, slave in self.slaves.items() for port in slave.status_outputs]
        self.events = [
            replace(event, port=f"{slave.name}.{event.port}", part=slave.name)
            for slave in self.slaves.values()
            for event in slave.signals_of_events()
        ]
        """The alarms and the protections, each with the full name of its signal."""
        self.outputs: list[End] = list({end.name: end for end in shown if end.owner in names}.values())
        """What the rest of the scenario reads."""
        self.all_outputs = [
            End(f"{s.name}.{name}", s.name, port) for s in self.slaves.values() for name, port in s.outputs.items()
        ]

    @property
    def settings(self) -> list[Setting]:
        slaves = self.slaves.values()
        return [Setting(f"{s.name}.{name}", s[name], s.unit_of(name)) for s in slaves for name in s.tunable()]

    def _control(self, kernels: dict[str, KernelSlave]) -> set[str]:
        """Sensors belong to the simulation. So does a generic block, unless it lies between two control slaves."""
        control = {name for name, slave in kernels.items() if slave.role == "control"}
        passable = control | {name for name, slave in kernels.items() if is_block(slave)}
        passing = Graph((a, b) for a, b in self.plan.paths.edges if {a, b} <= passable)
        return passing.downstream(control) & passing.upstream(control)
