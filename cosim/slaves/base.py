"""The protocol between the master and a slave."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.errors import SettingError, suggest
from cosim.units import Unit


@dataclass(frozen=True)
class Port:
    """A signal of a slave, at index `slot` of its values."""

    slot: int
    unit: Unit | None
    direct: bool = False
    """For an input: outputs of the same cycle depend on it."""
    may_drop_out: bool = False
    """NaN here is a missing measurement, not a fault."""
    least: float = -math.inf
    """A scenario's input that feeds it must not go below this."""


@dataclass(frozen=True)
class Context:
    """What a slave is told about its place in the scenario."""

    name: str
    step: float
    seed: int
    connected: frozenset[str]
    source_unit: Callable[[str], Unit | None]
    """Gives the unit of what feeds an input, for slaves that take on their source's unit."""


@dataclass(frozen=True)
class Known:
    """Something that a slave has found out. It lies between `low` and `high` with a probability of about 95 %."""

    what: str
    value: float
    unit: str = ""
    low: float | None = None
    high: float | None = None

    @classmethod
    def around(cls, what: str, mean: float, unit: str, deviation: float) -> "Known":
        return cls(what, mean, unit, mean - 2 * deviation, mean + 2 * deviation)


@dataclass(frozen=True)
class Signalled:
    """Something that goes on while an output has one of `values`, or with `bit` while that bit of it is set."""

    kind: str
    """Either protection or alarm."""
    name: str
    advice: str
    port: str
    values: tuple[int, ...] = ()
    bit: int | None = None
    part: str | None = None
    """The slave that it comes from, if this one stands for several."""


class CallKind(IntEnum):
    KERNEL = 0
    GET = 1
    SET = 2
    DO_STEP = 3
    CALL = 4
    """int function(instance, time), which returns an FMI status."""


@dataclass(frozen=True)
class NativeCall:
    """A C function that the compiled engine calls in place of a slave's `output` or `advance`."""

    kind: CallKind
    name: str
    function: int
    instance: int
    fmi: int = 0
    detail: Any = None
    """The batch of variables to get or set, the place for a step's outcome, or a Python function of the time."""
    rescue: Callable[[float], None] | None = None
    """Repeats a step that was discarded."""
    saving: tuple[int, int, int] = (0, 0, 0)
    """If that needs the FMU's state: the addresses of the functions that get and free it, and its own."""


NativeCalls = tuple[list[NativeCall], list[NativeCall], list[NativeCall]]
"""What stands for a slave's `output`, for its `advance`, and for its `preview`."""


class Slave:
    """The master calls, in this order:

    1. `input`, `signal` and `change`, while it resolves names; then `initial_values` and `place`;
    2. `prepare`, `open`, `settle` a few times while start values travel along the connections, and `start`;
    3. in each cycle `output`, once its direct inputs are set, and `advance`, once all inputs are;
    4. `close`, whatever happened before.

    A slave exchanges values only through `values`, its part of the bus. It raises `SlaveError` if it cannot go on.
    """

    inputs: Mapping[str, Port]
    outputs: Mapping[str, Port]
    values: NDArray[np.float64]

    yields_in_loops = False
    """In a loop of direct feed-through, delay this slave's inputs rather than another's."""

    command: str | None = None
    """The output by which it acts on what follows. A controller whose command reaches no plant has been bypassed."""
    other_commands: tuple[str, ...] = ()
    """Outputs that give the same command in another form."""
    obeys: str | None = None
    """The one input whose command it passes on. With None, any input may move its own."""
    is_controller = False
    learns = False
    is_plant = True
    """A command that arrives here has had its effect."""
    sees_truth = False
    """It reads only for scoring, so a fault on the output that feeds it does not reach it."""

    algebraic = False
    """It has no clock of its own, so that `trial` may be called over and over to solve a loop."""
    delays_feed_through = False
    """Its outputs may follow its inputs directly, but show that only after a step."""
    rolls_back = False
    """It has `save` and `roll_back`, so that a step can be repeated."""
    thread_safe = False
    """Its native calls may run on another thread."""
    paced = 0.0
    """For hardware, which the run has to keep in step with: the simulated seconds in one second."""
    missed = False
    """Set for hardware while the run passes a cycle whose time is over. Nothing is read or written then."""

    def __init__(self, context: Context) -> None:
        self.name, self.step = context.name, context.step
        self.span: tuple[float, float | None] = (0.0, None)
        """The times at which it starts and stops. The plan sets them."""
        self.notes: list[str] = []
        self.warnings: list[str] = []
        """Notes that a run prints, and not only `cosim check`."""

    def input(self, name: str) -> Port:
        if name not in self.inputs:
            raise SettingError(f"'{self.name}' has no input '{name}'. {suggest(name, self.inputs)}")
        return self.inputs[name]

    def writable(self, name: str) -> Port | None:
        """Return an input or a tunable parameter as a port that a fault can write, or None for any other signal."""
        return self.inputs.get(name)

    def input_name(self, name: str) -> str:
        """Return the input that is meant where a connection's target has this name."""
        return name

    def signal(self, name: str) -> Port:
        """Return anything that can be read: an output, or an input."""
        if (port := self.outputs.get(name) or self.inputs.get(name)) is None:
            raise SettingError(f"'{self.name}' has no port '{name}'. {suggest(name, self.names())}")
        return port

    def names(self) -> list[str]:
        """Return all that `signal` accepts."""
        return list({**self.inputs, **self.outputs})

    def changing(self) -> list[str]:
        """Return the signals that a step may change."""
        return self.names()

    def locate(self, name: str) -> tuple[int | None, Unit | None]:
        """Return a variable's slot and its unit, once the bus is laid out. One without a slot has to be fetched."""
        port = self.signal(name)
        return port.slot, port.unit

    def fetch(self, name: str) -> Any:
        """Return the value of a variable that is not on the bus, between two cycles."""
        raise NotImplementedError

    def own_units(self) -> Mapping[str, Unit]:
        """Return the units that the slave defines itself, by name."""
        return {}

    def passes(self, source: Port, target: Port) -> bool | None:
        """Tell whether the signal `target` depends directly on the input `source`. None means that it may."""
        return source.direct

    def feeds(self, port: Port) -> None:
        """Learn that another FMU's start value comes from this signal."""

    def recorded(self) -> list[str]:
        """Return the ports that are recorded unless the scenario chooses."""
        return list(self.outputs)

    def parameter(self, name: str) -> tuple[float, Unit | None]:
        """Return the value and the unit of a parameter that can be any real number in some range."""
        raise SettingError(f"'{self.name}' has no parameter that could be varied.")

    def change(self, name: str, value: Any) -> Callable[[], None]:
        """Check a parameter's new value, and return the action that sets it between two cycles."""
        raise SettingError(f"the parameters of '{self.name}' cannot change during a run. Use an input.")

    def change_back(self, name: str) -> Callable[[], None]:
        """Return the action that gives a parameter, which `change` has accepted, the value that it starts with."""
        raise NotImplementedError

    def initial_values(self) -> NDArray[np.float64]:
        raise NotImplementedError

    def place(self, values: NDArray[np.float64]) -> None:
        """Take this part of the bus, which holds the initial values."""
        self.values = values

    def joins_process(self) -> bool:
        """Take a place in this process. An FMU that cannot share it gets one of its own."""
        return True

    def prepare(self) -> None:
        """Do slow work that runs none of the user's code, and so is not timed."""

    def open(self) -> None: ...

    def settle(self) -> None:
        """Compute the outputs at the start."""
        self.preview(self.span[0])

    def start(self) -> None: ...

    def output(self, time: float) -> None:
        raise NotImplementedError

    def preview(self, time: float) -> None:
        """Compute the outputs ahead of their cycle. A slave whose `output` changes its state overrides this."""
        self.output(time)

    def trial(self, time: float) -> None:
        """Compute the outputs for inputs that may yet be taken back."""
        self.preview(time)

    def advance(self, time: float) -> None:
        """Move from `time` to one step later, with the inputs held."""

    def native_calls(self) -> NativeCalls:
        """By default the compiled engine calls the methods themselves."""
        methods = (self.output, self.advance, self.preview)
        output, advance, preview = ([NativeCall(CallKind.CALL, "", 0, 0, detail=method)] for method in methods)
        return output, advance, preview

    def failed(self, call: str, status: int, time: float) -> Exception:
        """Return the exception for a native call that did not succeed."""
        raise NotImplementedError

    def save(self) -> None:
        raise NotImplementedError

    def roll_back(self) -> None:
        raise NotImplementedError

    def why_no_state(self) -> str | None:
        """Return the reason if `state` and `restore` are not possible."""
        return None

    def state(self) -> dict[str, Any]:
        """Return, as NumPy arrays, all that it takes to go on from between two cycles."""
        raise NotImplementedError

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take on a state, after `start`. Raises KeyError or ValueError if it does not fit."""
        raise NotImplementedError

    def why_no_snapshot(self) -> str | None:
        return self.why_no_state()

    def snapshot(self) -> Any:
        """As `state`, but it stays in this process, and so may take any form that is quick."""
        return self.state()

    def rewind(self, kept: Any) -> None:
        self.restore(kept)

    def maps(self) -> dict[str, Any]:
        """Return what the slave has learned, by label. The label "" is the map itself."""
        return {}

    def knowledge(self) -> list[Known]:
        """Return what the slave has found out, for people to read."""
        return []

    def summary_entries(self) -> dict[str, Any]:
        """Return further keys for summary.json, which an application draws. The first slave to give a key has it."""
        return {}

    def learned_parameters(self) -> dict[str, float]:
        """Return the parameters with which a later run goes on from what this one has learned, beside its map."""
        return {}

    def expose_map(self, allocate: Callable[[int], NDArray[np.float64]]) -> Callable[[Any], Any] | None:
        """Move what is learned into memory that outlives a crash. Return what makes a map of that memory."""
        return None

    def last_resort(self) -> Callable[[], None] | None:
        """Return what another process has to call if this one dies."""
        return None

    def freeze(self) -> None:
        """Stop adapting and probing, so that a response can be measured of the loop as it is now."""

    def signals_of_events(self) -> list[Signalled]:
        """Return what the run's time line should show of this slave."""
        return []

    def counts(self) -> dict[str, int]:
        """Return how often each thing has happened that the run's summary should tell."""
        return {}

    def remarks(self) -> list[str]:
        """Return what the user has to be told once the run is done."""
        return []

    def close(self) -> None: ...
