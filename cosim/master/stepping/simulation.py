"""Steps a scenario from Python: set inputs, step, read."""

import math
import weakref
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import lru_cache, partial
from numbers import Integral
from operator import call
from typing import Any

from cosim import reuse, units
from cosim.errors import InputError, RunError, SettingError, SlaveError, is_crash, suggest
from cosim.master.blackbox import Field
from cosim.master.consent import allow_faults
from cosim.master.planning.faults import PREFIX
from cosim.master.planning.plan import Plan
from cosim.master.stepping.pacing import Pacer
from cosim.master.stepping.stepper import Stepper
from cosim.scenario.document import Document, plain
from cosim.scenario.loading import ScenarioLike, load

_LARGEST = 1e300
_CLOSED = "the simulation is closed. Call reset(), or restore an earlier snapshot."


@dataclass(frozen=True)
class Snapshot:
    """A simulation's state at `time`, for `Simulation.restore`."""

    time: float
    document: Document = field(repr=False)
    state: tuple[Any, ...] = field(repr=False)


def _with_readers(document: Document, sensors: Sequence[str]) -> Document:
    """Let a slave stand for the outside reader of each sensor, so that faults are wired as for any other reader."""
    fed = document.data.get("connect") or {}
    readers = {f"(reader {i})": name for i, name in enumerate(sensors) if name not in fed}
    if not (readers and document.data.get("faults")):
        return document
    slaves = {reader: {"type": "gain"} for reader in readers}
    return load(document, {"slaves": slaves, "connect": {f"{reader}.u": name for reader, name in readers.items()}})


def _converted(fetch: Callable[[], Any], gain: float, offset: float) -> Callable[[], Any]:
    return fetch if (gain, offset) == (1, 0) else lambda: gain * fetch() + offset


@lru_cache(64)
def _cycles_in(time: str, step: float) -> int:
    exact = units.seconds(time) / step if units.split(time)[1] else None
    if exact is None:
        raise _ambiguous(time)
    if not 0 <= exact < 2**62 or abs(exact - round(exact)) > 1e-6:
        raise InputError(f"{time} is no whole number of steps of {step:g} s. Give one that is.")
    return round(exact)


def _ambiguous(count: Any) -> InputError:
    return InputError(
        f"{count!r} may mean cycles or seconds. Give a whole number such as 100, or a time such as '100 s'."
    )


class Simulation(AbstractContextManager["Simulation"]):
    """A running scenario. Signals are read at `time`, after the slaves' outputs and before anything advances.

    Reading never changes the run. So the outputs of a Python slave or a device are those of its latest cycle, and a
    Model Exchange FMU that has events does not yet show the effect of this cycle's inputs.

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
        self._stated, self._draw, self._sensors = load(scenario, overrides, variant), draw, sensors
        self._engine, self._realtime, self._yes, self._closed = engine, realtime, yes, True
        self._kept = reuse.Cache()
        """The tables and the unpacked FMUs, for the next start."""
        weakref.finalize(self, self._kept.close_spares)
        self.document = _with_readers(load(self._stated, draw=draw), sensors)
        self._allowed_faults: Any = None
        self._start()

    def _start(self) -> None:
        self._stop()
        with reuse.using(self._kept):
            self._plan = plan = Plan(self.document, interactive=True, readable=True)
            if plan.scenario.faults != self._allowed_faults:
                allow_faults(plan.document, self._yes)
                self._allowed_faults = plan.scenario.faults
            self._master = Stepper(plan, self._engine, self._realtime)
            self._closed = self._is_stale = False
            try:
                self._master.open()
                self._master.initialise()
                self._master.look_ahead()
            except BaseException as error:
                raise self._failure(error) from None
        self._held: Any = self._master.buffers.held.data  # a memoryview, which Python indexes faster than an array
        self._inputs = {name: slot for slot, name in enumerate(plan.scenario.inputs)}
        self._getters: dict[Hashable, Callable[[], Any]] = {}
        self._late: dict[int, Callable[[], Any]] = {}
        """By its place on the bus, what gives an input that only the cycle itself copies."""
        for link in (link for member in plan.members for link in member.late):
            self._late[link.target] = _converted(self._on_bus(link.source), link.gain, link.offset)
        self._temperatures: set[str] = set()
        """The signals in plain kelvin that have turned out to be no differences."""
        faults = ((name, fault.at) for name, fault in plan.scenario.faults.items() if name in plan.splicer.slaves)
        self._falsified: dict[int | None, str] = {plan.slot(plan.wiring.find(at)): PREFIX + name for name, at in faults}
        """By a signal's place on the bus, what comes out of the last fault on it."""

    def reset(self, *, seed: int | None = None, draw: int | None = None) -> None:
        """Start again from the beginning, with new slaves. This works with any FMU, and also after a failure.

        Args:
            seed: Takes the place of the scenario's seed, until the next reset.
            draw: Takes the place of the draw that the simulation was made with, until the next reset.
        """
        drawn = load(self._stated, None if seed is None else {"seed": seed}, draw=self._draw if draw is None else draw)
        self.document = _with_readers(drawn, self._sensors)
        self._start()

    def snapshot(self) -> Snapshot:
        """Return the present state, in memory. It includes all that `set` has done.

        Raises:
            InputError: If a slave cannot give its state, as a device or some FMUs cannot.
        """
        slaves = [member.slave for member in self._plan.members]
        if reasons := [f"'{slave.name}': {why}" for slave in slaves if (why := slave.why_no_snapshot())]:
            raise InputError(
                f"there can be no snapshot. {'; '.join(reasons)}. Use reset(), and step to that time again."
            )
        if self._closed:
            raise RunError(_CLOSED)
        try:
            return Snapshot(self.time, self.document, self._master.snapshot())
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
            self._start()
        try:
            self._master.rewind(snapshot.state)
            self._is_stale = False
        except BaseException as error:
            raise self._failure(error) from None

    @property
    def pacer(self) -> Pacer | None:
        """In real time, what counts the missed deadlines."""
        return self._master.pacing

    @property
    def time(self) -> float:
        return self._plan.clock.at(self._master.k)  # type: ignore[no-any-return]

    @property
    def finished(self) -> bool:
        """Whether the scenario's end is reached, or an FMU has asked to end."""
        return self._closed or self._master.k >= self._master.last

    def set(self, name: str, value: Any) -> None:
        """Hold one of the scenario's inputs at a value, or change a tunable parameter.

        A parameter changes as it does at the start of a phase. It keeps that value until you or a phase set another,
        except while a fault sets it.

        Args:
            name: One of the scenario's `inputs`, or `slave.parameter`.
            value: A number in its own unit, or a text such as "3600 rpm". None gives an input back to the scenario.
        """
        slot = self._inputs.get(name)
        try:
            if slot is None:
                self._tune(name, plain(value))
            elif isinstance(value, (float, int)) and -_LARGEST < value < _LARGEST:
                self._held[slot] = value
            else:
                unit = self._plan.wiring.used[name].port.unit
                if isinstance(value, str):
                    units.refuse_wrong_scale(value, unit, self._master.buffers.inputs[0, slot])
                self._held[slot] = math.nan if value is None else units.magnitude(plain(value), unit)
        except SettingError as error:
            raise InputError(f"{name}: {error}") from None
        self._is_stale = True

    def _tune(self, name: str, value: Any) -> None:
        if "." not in name:
            raise InputError(f"the scenario has no input '{name}'. {suggest(name, self._inputs)}")
        if value is None:
            raise SettingError("only one of the scenario's inputs can be given back with None. Give a value.")
        self._master.change(name, value)

    def get(self, name: str | Sequence[str], unit: str | None = None) -> Any:
        """Return a signal in its own unit, as `results.csv` has it, or would have it if it were recorded.

        An output stays true under a fault. In a controller's place, use `read`.

        Args:
            name: An input, or `slave.port`. That may be any variable of an FMU, or any named part of a kernel.
                It may also be several names.
            unit: A unit to convert to, such as "bar".

        Returns:
            A float, or the text of an FMU's String variable. For several names, a list of those.
        """
        key: Hashable = name if isinstance(name, str) else tuple(name)
        key = (key, unit, None) if unit else key
        if (getter := self._getters.get(key)) is None:
            getter = self._getters[key] = self._getter(name, unit)
        if self._is_stale and not self._closed:
            self._look_ahead()
        return getter()

    __getitem__ = get

    def read(self, name: str | Sequence[str], unit: str | None = None) -> Any:
        """Return a signal as a controller receives it, with the scenario's faults. A lost sensor is NaN.

        Args:
            name: An input, or `slave.port`, or several of them.
            unit: A unit to convert to, such as "bar".
        """
        if self._falsified:
            name = self.received(name) if isinstance(name, str) else [*map(self.received, name)]
        return self.get(name, unit)

    def received(self, name: str) -> str:
        """Return the signal that `read` gives for a name: the last fault on it, or else that name."""
        return self._falsified.get(self._locate(name)[0], name)

    def _locate(self, name: str) -> tuple[int | None, units.Unit | None]:
        """Return a signal's place on the bus, if it has one, and its unit."""
        plan, (owner, _, port) = self._plan, name.partition(".")
        if owner not in plan.scenario.slaves or name in self._inputs:
            if name not in plan.wiring.used:
                raise InputError(f"there is no signal '{name}'. {suggest(name, plan.wiring.used)}")
            return plan.slot(plan.wiring.used[name]), plan.wiring.used[name].port.unit
        try:
            slot, unit = plan.wiring.slaves[owner].locate(port)
        except SettingError as error:
            raise InputError(f"there is no signal '{name}': {error}") from None
        return slot if slot is None else plan.members[plan.index[owner]].base + slot, unit

    def _getter(self, name: str | Sequence[str], unit: str | None) -> Callable[[], Any]:
        if not isinstance(name, str):
            getters = [self._getter(each, unit) for each in name]
            return lambda: [*map(call, getters)]
        slot, own = self._locate(name)
        gain, offset = units.conversion(own, units.unit(unit) if unit else None)
        fetch = partial(self._fetch, *name.split(".", 1)) if slot is None else self._on_bus(slot)
        if offset and units.is_plain_kelvin(own):
            fetch = partial(self._temperature, name, fetch)
        return _converted(fetch, gain, offset)

    def _on_bus(self, slot: int) -> Callable[[], Any]:
        return self._late.get(slot) or partial(self._plan.bus.data.__getitem__, slot)

    def _temperature(self, name: str, fetch: Callable[[], Any]) -> Any:
        """As in a run, the first value other than zero tells a temperature from a difference."""
        if abs(kelvin := fetch()) > 0 and name not in self._temperatures:
            if kelvin < units.LARGEST_DIFFERENCE:
                raise InputError(
                    f"{name} is {kelvin:g} K and so looks like a difference, but degrees count from 0 °C or 0 °F. "
                    "Read it in K, or give that signal the unit delta_K."
                )
            self._temperatures.add(name)
        return kelvin

    def _fetch(self, owner: str, name: str) -> Any:
        if self._closed:
            raise RunError(_CLOSED)
        try:
            return self._plan.wiring.slaves[owner].fetch(name)
        except SlaveError as error:
            self._stop()
            raise RunError(f"{owner}.{name} cannot be read at t = {self.time:g} s: {error}.") from None

    def cycles(self, count: int | str) -> int:
        """Return how many cycles a time has.

        Args:
            count: A time with its unit, or a whole number of cycles, which is returned as it is.
        """
        if isinstance(count, str):
            return _cycles_in(count, self._plan.clock.step)
        if not isinstance(count, Integral):
            raise _ambiguous(count)
        if int(count) < 0:
            raise InputError(f"a simulation cannot step {count} cycles. To go back, restore a snapshot.")
        return int(count)

    def step(self, count: int | str = 1) -> None:
        """Run some cycles, or as many as are left.

        Args:
            count: The number of cycles, or a time with its unit, such as "2 min".
        """
        master, cycles = self._master, count if type(count) is int and count > 0 else self.cycles(count)
        if self._closed:
            raise RunError(_CLOSED)
        if master.k >= master.last:
            raise RunError(f"the simulation has ended at t = {self.time:g} s. Give the scenario a longer duration.")
        try:
            master.step(cycles)
            self._is_stale = False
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
        try:
            self._master.step(0)
            self._is_stale = False
        except BaseException as error:
            raise self._failure(error) from None

    def _failure(self, error: BaseException) -> BaseException:
        if isinstance(error, SlaveError):
            error = RunError(self._master.describe(error))
        elif isinstance(error, OSError) and is_crash(error):
            error = RunError(self._master.crashed(error))
        self._master.k = self._master.blackbox.status[Field.CYCLE]  # the bus holds that cycle's values
        self._stop()
        return error

    def _stop(self) -> None:
        if not self._closed:
            self._closed = True
            with reuse.using(self._kept):
                self._master.close()

    def close(self) -> None:
        """Free the FMUs, and write the devices' safe values."""
        self._stop()
        self._kept.close_spares()

    def __exit__(self, *exception: object) -> None:
        self.close()
