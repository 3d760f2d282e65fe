"""Steps a scenario from Python: set inputs, step, read."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from cosim import units
from cosim.errors import InputError, RunError, SlaveError, is_crash, suggest
from cosim.master.consent import allow_faults
from cosim.master.planning.faults import PREFIX
from cosim.master.planning.plan import Plan
from cosim.master.stepping.loops import copy_along
from cosim.master.stepping.master import Master
from cosim.scenario.document import Document
from cosim.scenario.loading import ScenarioLike, load


@dataclass(frozen=True)
class Snapshot:
    """A simulation's state at `time`, for `Simulation.restore`."""

    time: float
    document: Document = field(repr=False)
    held: dict[int, float] = field(repr=False)
    state: tuple[Any, ...] = field(repr=False)


def _with_readers(document: Document, sensors: Sequence[str]) -> Document:
    """Let a slave stand for the outside reader of each sensor, so that faults are wired as for any other reader."""
    fed = document.data.get("connect") or {}
    readers = {f"(reader {i})": name for i, name in enumerate(sensors) if name not in fed}
    if not (readers and document.data.get("faults")):
        return document
    slaves = {reader: {"type": "gain"} for reader in readers}
    return load(document, {"slaves": slaves, "connect": {f"{reader}.u": name for reader, name in readers.items()}})


class Simulation(AbstractContextManager["Simulation"]):
    """A running scenario. Signals are read at `time`, after the slaves' outputs and before anything advances.

    A Python slave's outputs are those of its latest call, since it runs only once per cycle.

    Args:
        scenario: A path, a shipped scenario's name, or a mapping. It needs no duration.
        overrides: Dotted keys and their values, as for `run`.
        engine: "auto", "compiled" or "fmpy".
        realtime: Start each cycle by the clock.
        yes: Inject the scenario's faults into a device without asking.
        variant: One of the scenario's `variants`.
        draw: Take the values of this draw from the scenario's `draws`.
        sensors: Signals that you will `read`. A fault may act on these even if no slave reads them.

    Attributes:
        document: The scenario, with the overrides, the variant and the draw.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        overrides: Mapping[str, Any] | None = None,
        *,
        engine: str = "auto",
        realtime: bool = False,
        yes: bool = False,
        variant: str | None = None,
        draw: int | None = None,
        sensors: Sequence[str] = (),
    ) -> None:
        self.document = _with_readers(load(scenario, overrides, variant, draw), sensors)
        self._engine, self._realtime, self._closed = engine, realtime, True
        self._plan = Plan(self.document, interactive=True)
        allow_faults(self._plan.document, yes)
        self._start()

    def _start(self) -> None:
        self._master = Master(self._plan, self._engine)
        self._held: dict[int, float] = {}
        wiring = self._plan.wiring
        faults = {
            name: fault.at for name, fault in self._plan.scenario.faults.items() if name in self._plan.splicer.slaves
        }
        self._falsified = {self._plan.slot(wiring.find(at)): PREFIX + name for name, at in faults.items()}
        """By a signal's place on the bus, what comes out of the last fault on it."""
        self._closed = False
        self.pacer = self._master.pacer() if self._realtime or self._plan.paced else None
        try:
            self._master.open()
            self._master.initialise()
            self._look_ahead()
        except BaseException as error:
            raise self._failure(error) from None

    def reset(self) -> None:
        """Start again from the beginning, with new slaves. This works with any FMU, and also after a failure."""
        self.close()
        self._plan = Plan(self.document, interactive=True)
        self._start()

    def snapshot(self) -> Snapshot:
        """Return the present state, in memory. It includes the inputs that `set` holds.

        Raises:
            InputError: If a slave cannot give its state, as a device or some FMUs cannot.
        """
        slaves = [member.slave for member in self._plan.members]
        if reasons := [f"'{slave.name}': {why}" for slave in slaves if (why := slave.why_no_snapshot())]:
            raise InputError(
                f"there can be no snapshot. {'; '.join(reasons)}. Use reset(), and step to that time again."
            )
        if self._closed:
            raise RunError("the simulation is closed. Call reset(), or restore an earlier snapshot.")
        try:
            return Snapshot(self.time, self.document, dict(self._held), self._master.snapshot())
        except SlaveError as error:
            raise RunError(self._master.describe(error)) from None

    def restore(self, snapshot: Snapshot) -> None:
        """Go back, or forward, to a snapshot. From there the run repeats bit for bit. It also works after a failure.

        Args:
            snapshot: What `snapshot` of this simulation has returned. It can be used any number of times.
        """
        if not isinstance(snapshot, Snapshot) or snapshot.document.data != self.document.data:
            raise InputError("this is no snapshot of this scenario. Give what snapshot() has returned.")
        if self._closed:
            self.reset()
        try:
            self._master.rewind(snapshot.state)
            self._held, self.pacer = dict(snapshot.held), self.pacer and self._master.pacer()
            self._look_ahead()
        except BaseException as error:
            raise self._failure(error) from None

    @property
    def time(self) -> float:
        return float(self._plan.clock.at(self._master.k))

    @property
    def finished(self) -> bool:
        """Whether the scenario's end is reached, or an FMU has asked to end."""
        return self._closed or self._master.k >= self._master.last

    def set(self, name: str, value: Any) -> None:
        """Hold a scenario's input at a value, such as 60 or "3600 rpm". None gives it back to the scenario.

        Args:
            name: One of the scenario's `inputs`.
            value: A number in that input's unit, a text with a unit, or None.
        """
        if name not in self._plan.scenario.inputs:
            raise InputError(f"the scenario has no input '{name}'. {suggest(name, self._plan.scenario.inputs)}")
        port = self._plan.wiring.used[name].port
        if value is None:
            self._held.pop(port.slot, None)
        else:
            self._held[port.slot] = units.magnitude(value.item() if hasattr(value, "item") else value, port.unit)
        self._is_stale = True

    def get(self, name: str, unit: str | None = None) -> float:
        """Return a signal as `results.csv` has it. An FMU's local variable has to be in `record.signals`.

        An output stays true under a fault. In a controller's place, use `read`.

        Args:
            name: An input, or `slave.port`.
            unit: A unit to convert to, such as "bar".
        """
        used = self._plan.wiring.used
        if name not in used:
            raise InputError(f"there is no signal '{name}'. {suggest(name, used)}")
        if self._is_stale and not self._closed:
            self._look_ahead()
        value = self._plan.bus[self._plan.slot(used[name])]
        return float(units.convert(value, used[name].port.unit, units.unit(unit)) if unit else value)

    __getitem__ = get

    def read(self, name: str, unit: str | None = None) -> float:
        """Return a signal as a controller receives it, with the scenario's faults. A lost sensor is NaN.

        Args:
            name: An input, or `slave.port`.
            unit: A unit to convert to, such as "bar".
        """
        end = self._plan.wiring.used.get(name)
        return self.get(self._falsified.get(self._plan.slot(end), name) if end else name, unit)

    def cycles(self, count: int | str) -> int:
        """Return how many cycles a time has.

        Args:
            count: A time with its unit, or a whole number of cycles, which is returned as it is.
        """
        if isinstance(count, Integral):
            return int(count)
        if not isinstance(count, str) or units.split(count)[1] is None:
            raise InputError(
                f"{count!r} may mean cycles or seconds. Give a whole number such as 100, or a time such as '100 s'."
            )
        exact = units.seconds(count) / (step := self._plan.clock.step)
        if not 0 <= exact < 2**62 or abs(exact - round(exact)) > 1e-6:
            raise InputError(f"{count} is no whole number of steps of {step:g} s. Give one that is.")
        return round(exact)

    def step(self, count: int | str = 1) -> None:
        """Run some cycles, or as many as are left.

        Args:
            count: The number of cycles, or a time with its unit, such as "2 min".
        """
        count = self.cycles(count)
        if self.finished:
            raise RunError(f"the simulation has ended at t = {self.time:g} s. Give the scenario a longer duration.")
        master, stop = self._master, self._master.k + count
        try:
            while master.k < min(stop, master.last):
                block = master.next_block(1 if self.pacer else stop - master.k)
                for slot, value in self._held.items():
                    block.inputs[:, slot] = value
                if self.pacer:
                    self.pacer.wait_for(block.first)
                master.run(block, len(block.rows))
                if self.pacer:
                    self.pacer.finished(block.first)
            if master.k <= master.last:
                self._look_ahead()
        except BaseException as error:
            raise self._failure(error) from None

    def maps(self, slave: str = "learner") -> dict[str, Any]:
        """Return copies of what a slave has learned so far; the label "" is the map itself.

        Args:
            slave: The learner's name.
        """
        if slave not in self._plan.wiring.slaves:
            raise InputError(f"there is no slave '{slave}'. {suggest(slave, self._plan.wiring.slaves)}")
        return {} if slave in self._plan.bypassed else self._plan.wiring.slaves[slave].maps()

    def _look_ahead(self) -> None:
        master, bus, self._is_stale = self._master, self._plan.bus, False
        inputs = master.next_block(1).inputs[0]
        bus[: len(inputs)] = inputs
        for slot, value in self._held.items():
            bus[slot] = value
        for member in self._plan.members:
            if master.k % member.every == 0:
                copy_along(bus, member.direct)
                member.slave.preview(self.time)

    def _failure(self, error: BaseException) -> BaseException:
        if isinstance(error, SlaveError):
            error = RunError(self._master.describe(error))
        elif isinstance(error, OSError) and is_crash(error):
            error = RunError(self._master.crashed(error))
        self.close()
        return error

    def close(self) -> None:
        """Free the FMUs, and write the devices' safe values."""
        if not self._closed:
            self._closed = True
            self._master.close()

    def __exit__(self, *exception: object) -> None:
        self.close()
