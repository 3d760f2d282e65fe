"""Puts a scenario's plant behind a protocol, in step with the clock, so that a client can rehearse on it."""

import asyncio
import logging
import math
import time
from pathlib import Path
from typing import Any

from cosim import limits
from cosim.api.arguments import File, Overrides
from cosim.devices.servers import PROTOCOLS, ModbusServer, OpcuaServer, address_of
from cosim.errors import InputError, suggest
from cosim.master.planning.plan import Plan
from cosim.master.stepping.simulation import Simulation
from cosim.master.supervising.interrupts import catching_signals
from cosim.results.tables import as_text
from cosim.scenario.derived import derived_scenario
from cosim.scenario.document import Document
from cosim.scenario.loading import load
from cosim.scenario.model import without_bench
from cosim.scenario.writer import dump
from rgpm.support.files import write_text


class ServedPlant:
    """The client writes the inputs that the scenario connects, and reads whatever else it uses of the plant.

    A `packaged` machine takes only commands. The scenario's inputs drive the rest, and the client can read them.
    """

    def __init__(self, document: Document, name: str | None, packaged: bool = False) -> None:
        if document.data.get("faults"):
            logging.getLogger("cosim").warning("Note: the served plant is healthy. Faults act only in a client.")
        plan = Plan(without_bench(document), interactive=True)
        fmus = [slave for slave, spec in plan.scenario.slaves.items() if spec.fmu]
        self.name = name or (fmus[0] if len(fmus) == 1 else "plant")
        if self.name not in fmus:
            raise InputError(
                f"there is no FMU '{self.name}' to serve. {suggest(self.name, fmus)} Name it with --slave."
            )
        ends = {end.name.partition(".")[2]: end for end in plan.wiring.used.values() if end.owner == self.name}
        own = {c.target.name: c.source.name for c in plan.wiring.connections if packaged and c.source.owner is None}
        own = {target: source for target, source in own.items() if target.startswith(f"{self.name}.")}
        fed = {c.target.name for c in plan.wiring.connections} - own.keys()
        self.units = {port: str(end.port.unit or "") for port, end in ends.items()}
        self.inputs = {port: float(plan.bus[plan.slot(end)]) for port, end in ends.items() if end.name in fed}
        self._outputs, self.step = [port for port in ends if port not in self.inputs], plan.clock.step
        variables = plan.wiring.slaves[self.name].variables  # type: ignore[attr-defined]
        self.switches = [port for port in ends if variables.find(port)[0].source.type == "Boolean"]
        self._signals = {port: f"input_{i}" for i, port in enumerate(self.inputs)}
        data = {"step": plan.scenario.step, "slaves": {self.name: plan.document.data["slaves"][self.name]}}
        data["inputs"] = {self._signals[port]: value for port, value in self.inputs.items()}
        data["connect"] = {f"{self.name}.{port}": signal for port, signal in self._signals.items()}
        data["inputs"] |= {source: plan.document.data["inputs"][source] for source in own.values()}
        data["connect"] |= own
        data["record"] = {"signals": [f"{self.name}.{port}" for port in self._outputs]}
        self.simulation = Simulation(Document(document.name, data, document.origins))

    def outputs(self) -> dict[str, float]:
        return {port: self.simulation[f"{self.name}.{port}"] for port in self._outputs}

    def advance(self, inputs: dict[str, float], steps: int) -> None:
        """A value that is no number is passed over."""
        for port, value in inputs.items():
            if value != self.inputs[port] and isinstance(value, float) and abs(value) < 1e30:
                self.simulation.set(self._signals[port], value)
                self.inputs[port] = value
        self.simulation.step(steps)


def _client(plant: ServedPlant, protocol: str, server: Any, speed: float) -> dict[str, Any]:
    points = {port: server.places[port] | ({"unit": unit} if unit else {}) for port, unit in plant.units.items()}
    parameters = server.address | ({"speed": speed} if speed != 1 else {})
    parameters["read"] = {port: point for port, point in points.items() if port not in plant.inputs}
    parameters["write"] = {port: points[port] | {"safe": start, "start": start} for port, start in plant.inputs.items()}
    for port in plant.switches:
        parameters["write" if port in plant.inputs else "read"][port] |= {"min": 0, "max": 1}
    return {plant.name: {"type": "opcua" if protocol == "opcua" else "modbus", "parameters": parameters}}


async def _follow_the_clock(plant: ServedPlant, server: Any, speed: float, stopped: list[int]) -> None:
    """Run until a signal's number appears in `stopped`."""
    began, done, period = time.monotonic(), 0, plant.step / speed
    while not stopped and done < limits.STEPS and not plant.simulation.finished:
        await asyncio.sleep(min(max(began + (done + 1) * period - time.monotonic(), 0), 0.1))
        if (due := min(math.floor((time.monotonic() - began) / period) - done, 1000)) > 0:
            plant.advance(await server.inputs(), due)
            await server.publish(plant.outputs())
            done += due


def serve(
    scenario: File,
    overrides: Overrides = None,
    *,
    protocol: str = "modbus",
    host: str = "127.0.0.1",
    port: int | None = None,
    serial: str | None = None,
    slave: str | None = None,
    speed: float = 1.0,
    packaged: bool = False,
    out: File | None = None,
    overwrite: bool = False,
) -> None:
    """Put a scenario's plant behind a protocol, until Ctrl-C. It prints where each port lies.

    Args:
        scenario: A path, or a shipped scenario's name.
        overrides: Dotted keys and their values, as for `run`.
        protocol: "modbus" for Modbus TCP, "rtu" for RTU over TCP, or "opcua".
        host: The address to listen on. Anyone who can reach it can move the plant.
        port: By default 5020, or 4840 for OPC UA.
        serial: Serve Modbus RTU on this serial port instead.
        slave: The FMU to serve. By default `plant`.
        speed: Simulated seconds in one second.
        packaged: Let the machine run the scenario's day by itself, and take only the commands from the client.
        out: Write a scenario that reaches the server. For a packaged machine it is one to give to `init`.
        overwrite: Replace `out` if it exists.
    """
    if protocol not in PROTOCOLS or (serial and protocol == "opcua"):
        raise InputError(
            f"cannot serve '{protocol}'{' on a serial port' if serial else ''}. Choose from: {', '.join(PROTOCOLS)}."
        )
    extends = derived_scenario(scenario, "client", out, overwrite)[1] if out else None
    served, stopped = ServedPlant(load(scenario, overrides), slave, packaged), list[int]()
    address = address_of(protocol, host, port, serial)
    place = address.get("url") or serial or f"{host}:{address['port']}"

    def ready(slaves: dict[str, Any]) -> None:
        given = slaves[served.name]["parameters"]
        sides = ("read", "write")
        print(as_text([{"client": side, "port": name, **at} for side in sides for name, at in given[side].items()]))
        if out:
            base = {"step": served.step, "duration": 100 * served.step} if packaged else {"extends": extends}
            write_text(Path(out), dump({"version": 1, **base, "slaves": slaves}))
        following = f" Next: cosim {'init --plant' if packaged else 'run'} {out}" if out else ""
        print(f"\nServing '{served.name}' on {place}.{following}", flush=True)

    async def run() -> None:
        server = (OpcuaServer if protocol == "opcua" else ModbusServer)(address, served.inputs, served.outputs())
        try:
            await server.start()
        except (OSError, RuntimeError):
            raise InputError(f"cannot listen on {place}. Choose another --port, --host or --serial.") from None
        try:
            ready(_client(served, protocol, server, speed))
            await _follow_the_clock(served, server, speed, stopped)
        finally:
            await server.stop()

    try:
        with served.simulation, catching_signals(stopped.append):
            asyncio.run(run())
    except ModuleNotFoundError as error:
        raise InputError(f"Serving needs {error.name}. Install rgpm-cosim with the extra `devices`.") from None
