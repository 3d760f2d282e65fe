"""The plant and the controller's FMU as an SSP. SSP has no signals and no noise, so it gets what it can hold."""

from pathlib import Path

import numpy as np

from cosim.master.planning.ends import End
from cosim.master.planning.plan import Plan
from cosim.slaves.fmu import FmuSlave
from cosim.ssp.exporter import Component, Place, Wire, write_ssp


def left_over(plan: Plan) -> list[str]:
    """Return the slaves that an SSP cannot hold."""
    return [name for name, spec in plan.scenario.slaves.items() if spec.type not in (None, "sensor")]


def write(plan: Plan, path: Path) -> None:
    """Sensors are passed by. The scenario's inputs become the system's, and hold their first values."""
    fmus = {name: slave for name, slave in plan.wiring.slaves.items() if isinstance(slave, FmuSlave)}
    feeding = {c.target.name: c for c in plan.wiring.connections}

    def place(end: End) -> Place:
        if end.owner is None:
            return None, end.name
        variable, index = fmus[end.owner].variables.find(end.name.partition(".")[2])
        return end.owner, variable.elements[index or 0]

    wires = []
    for c in (c for c in feeding.values() if c.target.owner in fmus):
        source, gain, offset = c.source, c.gain, c.offset
        while source.owner not in (None, *fmus):
            before = feeding[f"{source.owner}.u"]
            source, gain, offset = before.source, gain * before.gain, gain * before.offset + offset
        wires.append(Wire(place(source), place(c.target), gain, offset))
    signals = dict(zip(plan.scenario.inputs, plan.phases[0].signals, strict=True))
    inputs = {
        name: float(np.ravel(signals[name][0](np.zeros(1)))[0])
        for owner, name in (w.source for w in wires)
        if not owner
    }
    components = {
        name: Component(s.archive, s.interface is s.archive.description.modelExchange, s.given())
        for name, s in fmus.items()
    }
    times = (plan.clock.at(0), plan.clock.at(plan.phases[0].stop), plan.clock.step)
    write_ssp(path, "system", components, inputs, wires, times)
