"""The slaves that are deployed, and the signals that cross their border."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cosim.errors import InputError, suggest
from cosim.master.planning.bypass import reached
from cosim.master.planning.ends import End
from cosim.master.planning.order import Treatment
from cosim.master.planning.plan import Member, Plan
from cosim.refrigeration.control.field.seek import Seek
from cosim.refrigeration.native import LIBRARY
from cosim.scenario.document import Document
from cosim.slaves.base import Slave
from cosim.slaves.kernel import KernelSlave

_RESERVED = re.compile(
    r"auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if|inline|int|long|register"
    r"|restrict|return|short|signed|sizeof|static|struct|switch|typedef|union|unsigned|void|volatile|while|asm|typeof"
    r"|bool|true|false|new|delete|class|this|template|operator|private|public|protected|virtual|and|or|not|xor|try"
    r"|linux|unix|i386|errno|std\w+|math_\w+|[A-Z]{3}[A-Z\d_]*|(M|FP|L|P|NL)_[A-Z\d_]{2,}\w*|M_E\w*"
)


def identifiers(names: Iterable[str]) -> dict[str, str]:
    """Return a C name for each, which is no keyword or macro and differs from all others."""
    found: dict[str, str] = {}
    for name in names:
        plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:48]
        plain = f"x_{plain}" if not plain[:1].isalpha() or _RESERVED.fullmatch(plain) else plain
        found[name] = next(n for i in range(1, 10**6) if (n := plain + f"_{i}" * (i > 1)) not in found.values())
    return found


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
        if isinstance(slave, Seek) and name == "dT_d" and not _is_ever_on(plan, slave, "seek"):
            name = "limit"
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

    slave: KernelSlave
    parameter: str

    @property
    def name(self) -> str:
        return f"{self.slave.name}.{self.parameter}"


class Selection:
    def __init__(self, plan: Plan, chosen: Sequence[str] = ()) -> None:
        self.plan, wiring = plan, plan.wiring
        kernels = {name: slave for name, slave in wiring.slaves.items() if isinstance(slave, KernelSlave)}
        for name in chosen:
            if name not in kernels:
                raise InputError(f"'{name}' is no built-in slave, so it cannot become C. {suggest(name, kernels)}")
        self.control = self._control(kernels)
        if not (chosen or self.control):
            raise InputError("the scenario has no built-in controller. Only those can be deployed, not Python classes.")
        for name in (name for name in chosen if name in plan.bypassed):
            raise InputError(f"'{name}' is bypassed, so it does not control the plant. Connect it, or leave it out.")
        feeders = ((b, a) for a, b in plan.paths.edges if a not in plan.bypassed)
        names = set(chosen) or (self.control & reached(plan.paths.plants, feeders) if plan.bypassed else self.control)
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
        guards = [name for name, slave in self.slaves.items() if slave.layout.name == "protection"]
        shown += [wiring.find(f"{name}.state") for name in guards]
        tuners = [name for name, slave in self.slaves.items() if slave.layout.name == "self_tuning"]
        shown += [wiring.find(f"{name}.{port}") for name in tuners for port in ("mode", "alarms")]
        self.events = [
            replace(event, port=f"{slave.name}.{event.port}", part=slave.name)
            for slave in self.slaves.values()
            for event in slave.signals_of_events()
        ]
        """The alarms and the protections, each with the full name of its signal."""
        self.outputs: list[End] = list({end.name: end for end in shown if end.owner in names}.values())
        """What the rest of the scenario reads."""
        every = [
            End(f"{s.name}.{name}", s.name, port) for s in self.slaves.values() for name, port in s.outputs.items()
        ]
        echoed = [end for end in self.outputs if end.name.partition(".")[2] in self.slaves[str(end.owner)].inputs]
        self.interface = [*every, *echoed]
        """The C's outputs. An input that the scenario records is among them only because earlier releases had it."""
        self.settings = [Setting(slave, name) for slave in self.slaves.values() for name in slave.tunable()]

    def _control(self, kernels: dict[str, KernelSlave]) -> set[str]:
        """Sensors belong to the simulation. So does a generic block, unless it lies between two control slaves."""
        control = {name for name, slave in kernels.items() if slave.role == "control"}
        blocks = {name for name, slave in kernels.items() if is_block(slave)}
        passing = [(a, b) for a, b in self.plan.paths.edges if {a, b} <= control | blocks]
        return reached(control, passing) & reached(control, ((b, a) for a, b in passing))

    def headers(self) -> list[str]:
        kinds = {slave.layout.name for slave in self.slaves.values()}
        own = [name for kind in sorted(kinds) for name, text in LIBRARY.headers.items() if f" {kind}_output(" in text]
        return LIBRARY.needed_by(*own)
