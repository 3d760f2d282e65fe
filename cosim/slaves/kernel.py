"""Built-in slaves: a C struct on the bus, and two C functions that both engines, and `cosim deploy`, call."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from cosim import units
from cosim.errors import SettingError, suggest
from cosim.native import LIBRARY
from cosim.slaves.base import CallKind, Context, NativeCall, Port, Slave
from cosim.units import Unit
from rgpm.native import Block, Floats

_INSIDE, _STORED = "inside", "stored "


@dataclass(frozen=True)
class Input:
    """Without a default it has to be connected, or given a value under `parameters`."""

    name: str
    unit: str | None
    default: float | None = None
    direct: bool = True
    may_drop_out: bool = True
    about: str = ""
    least: float = -math.inf


def switch(name: str, default: float, direct: bool = True, about: str = "") -> Input:
    """Return an input that is on from 0.5."""
    return Input(name, "1", default, direct, may_drop_out=False, about=about)


@dataclass(frozen=True)
class Output:
    name: str
    unit: str | None
    may_drop_out: bool = False
    recorded: bool = True
    """Whether it is among the columns unless the scenario chooses."""
    about: str = ""


@dataclass(frozen=True)
class Parameter:
    name: str
    unit: str | None
    default: float | None
    least: float = 0.0
    most: float = math.inf
    positive: bool = False
    about: str = ""

    def allows(self, number: float) -> bool:
        """The default may lie outside the range, where it means off."""
        return number == self.default or (self.least <= number <= self.most and bool(number or not self.positive))

    def range(self) -> str:
        ends = [f"{'above' if self.positive and not self.least else 'at least'} {self.least:g}"] * (
            self.least > -math.inf
        )
        return " and ".join(ends + [f"at most {self.most:g}"] * (self.most < math.inf)) or "any number"


def _slots(dtype: np.dtype[Any], start: int = 0, only_doubles: bool = False) -> Iterator[tuple[str, int]]:
    """Yield each field's name and place. One inside a member is `member.name`, and an element is `name[i]`."""
    for name, (kind, offset, *_) in (dtype.fields or {}).items():
        if kind == np.float64 or not only_doubles:
            yield name, (start + offset) // 8
        yield from ((f"{name}.{inner}", slot) for inner, slot in _slots(kind, start + offset, only_doubles))
        if kind.shape and (kind.base == np.float64 or not only_doubles):
            yield from ((f"{name}[{i}]", (start + offset) // 8 + i) for i in range(kind.shape[0]))


class Layout:
    """The ports and parameters of the kernel `name`, which is the header NAME.h.

    That holds the struct Name, with the step `dt`, and NAME_output and NAME_advance. A port is the field of its name,
    also inside a member, where the first counts; `fields` names any that is not.
    """

    def __init__(
        self,
        name: str,
        inputs: Sequence[Input],
        outputs: Sequence[Output],
        parameters: Sequence[Parameter] = (),
        fields: Mapping[str, str] | None = None,
    ) -> None:
        self.name, self.inputs, self.outputs, self.parameters = name, inputs, outputs, parameters
        declared: list[Input | Output | Parameter] = [*inputs, *outputs, *parameters]
        self.units = {field.name: field.unit for field in declared}
        self.struct = LIBRARY.structs[name.title().replace("_", "")]
        self._slots = dict(_slots(self.struct.dtype))
        inner = {path.rpartition(".")[2]: path for path in reversed(self._slots) if "." in path}
        self._fields = {name: path for name, path in inner.items() if name not in self._slots} | dict(fields or {})
        doubles = {path for path, _ in _slots(self.struct.dtype, only_doubles=True)}
        self.numbers = doubles | {name for name, path in self._fields.items() if path in doubles}
        """The names of all that can be recorded."""

    def field(self, name: str) -> str:
        """Return how C names a port or a parameter."""
        return self._fields.get(name, name)

    def slot(self, name: str) -> int:
        return self._slots[self.field(name)]


class KernelSlave(Slave):
    """A subclass names its layout. The output kernel must not change state. `slave[name]` is a field's value."""

    layout: Layout
    is_plant = False
    options: ClassVar[Mapping[str, str]] = {}
    """Parameters that are not numbers in the record, with what they mean. The subclass reads them itself."""
    ordered: ClassVar[Sequence[tuple[str, str]]] = ()
    """Pairs of parameters of which the first must not be above the second."""
    retained: ClassVar[Mapping[str, int]] = {}
    """Parameters that the kernel improves itself, and that outlast a restart. Each has the version of the stored block
    that first held it."""
    carried: ClassVar[Sequence[str]] = ()
    """Outputs and counts that a saved state keeps by name, beside the parameters."""
    inside: ClassVar[int] = 1
    """Counts up when the struct is rebuilt. A state that was saved with another inside is taken over by its names."""

    def __init__(
        self, parameters: Mapping[str, Any], context: Context, own_units: Mapping[str, Unit | None] | None = None
    ) -> None:
        super().__init__(context)
        layout = self.layout
        self._units = {name: units.unit(unit) if unit else None for name, unit in layout.units.items()}
        self._units |= own_units or {}
        self.inputs = {
            f.name: Port(layout.slot(f.name), self._units[f.name], f.direct, f.may_drop_out, f.least)
            for f in layout.inputs
        }
        self.outputs = {
            f.name: Port(layout.slot(f.name), self._units[f.name], False, f.may_drop_out) for f in layout.outputs
        }
        self.block = Block(layout.struct)
        self.values = self.block.memory
        self._fields: dict[str, Input | Parameter] = {f.name: f for f in layout.parameters}
        self._fields |= {f.name: f for f in layout.inputs if f.name not in context.connected}
        self["dt"] = context.step
        for field in layout.inputs:
            self[field.name] = math.nan if field.default is None else field.default
        for name, value in parameters.items():
            if name not in self.options:
                try:
                    self[name] = self._checked(name, value)
                except SettingError as error:
                    raise SettingError(str(error), "parameters", name) from None
        for name in context.connected:
            try:
                self.input(name)
            except SettingError:
                return  # the plan reports the misspelt connection, which explains whatever is missing here
        for name, setting in self._fields.items():
            if name not in parameters and setting.default is None:
                remedy = "Connect it" if isinstance(setting, Input) else "Set it under `parameters`"
                raise SettingError(f"'{self.name}.{name}' has no value. {remedy}.")
            if name not in parameters:
                self[name] = setting.default
        for low, high in (pair for pair in self.ordered if self[pair[0]] > self[pair[1]]):
            message = f"`{low}` ({self[low]:g}) is above `{high}` ({self[high]:g}). Swap them, or correct one."
            raise SettingError(message, "parameters", low if low in parameters else high)

    def __getitem__(self, name: str) -> float:
        return float(self.values[self.layout.slot(name)])

    def __setitem__(self, name: str, value: Any) -> None:
        self.values[self.layout.slot(name)] = value

    def signal(self, name: str) -> Port:
        """Beside the ports, a parameter or any other field of the struct can be read."""
        if name in self.inputs or name in self.outputs or name not in self.layout.numbers:
            return super().signal(name)
        return Port(self.layout.slot(name), self._units.get(name), may_drop_out=True)

    def writable(self, name: str) -> Port | None:
        if name in self.retained:
            raise SettingError(f"'{self.name}' changes '{name}' itself as it learns. Only the kind `set` applies.")
        is_parameter = isinstance(self._fields.get(name), Parameter)
        return Port(self.layout.slot(name), self._units[name], True, True) if is_parameter else self.inputs.get(name)

    def recorded(self) -> list[str]:
        return [output.name for output in self.layout.outputs if output.recorded]

    def learned_parameters(self) -> dict[str, float]:
        return {name: self[name] for name in self.retained}

    def tunable(self) -> list[str]:
        """Return what `change` accepts."""
        return list(self._fields)

    def unit_of(self, name: str) -> Unit | None:
        return self._units[name]

    def _checked(self, name: str, value: Any) -> float:
        if name not in self._fields:
            if name in self.inputs:
                raise SettingError(f"'{name}' is a connected input. Change its source, or remove the connection.")
            raise SettingError(f"'{self.name}' has no such parameter. {suggest(name, [*self._fields, *self.options])}")
        number, field = units.magnitude(value, self._units[name]), self._fields[name]
        if isinstance(field, Input) and number < field.least:
            raise SettingError(f"must be at least {field.least:g}, got {value}.")
        if isinstance(field, Parameter) and not field.allows(number):
            unit = self._units[name]
            advice = " Write the number with its unit." * bool(
                unit and unit.name != "1" and units.split(value)[1] is None
            )
            unit_name = f" {unit}" * bool(unit and unit.name != "1")
            advice += " A percentage needs its % sign." * bool(
                unit and unit.name == "1" and field.most < number <= 100 * field.most
            )
            raise SettingError(f"must be {field.range()}{unit_name}, got {value}.{advice}")
        return number

    def change(self, name: str, value: Any) -> Callable[[], None]:
        if name in self.options:
            raise SettingError(f"'{name}' cannot change during a run. Set it under the slave's `parameters`.")
        number = self._checked(name, value)
        return lambda: self.__setitem__(name, number)

    def change_back(self, name: str) -> Callable[[], None]:
        number = self[name]
        return lambda: self.__setitem__(name, number)

    def initial_values(self) -> Floats:
        return self.values

    def place(self, values: Floats) -> None:
        self.values = values
        self.block.move_to(values)

    def stored(self) -> dict[str, Any]:
        """Return what a later release needs to go on, under names that do not depend on the struct."""
        return {name: np.array(self[name]) for name in (*self._fields, *self.carried)}

    def take_stored(self, stored: Mapping[str, Any]) -> None:
        """Filters and timers start anew, as after a power cut."""
        for name in stored.keys() & {*self._fields, *self.carried}:
            self[name] = stored[name]

    def _stored_by_fields(self, state: Mapping[str, Any]) -> dict[str, Any]:
        """Read a state from before there were names. A parameter's place in the struct is public, so it has stayed."""
        found = {}
        for name in (*self._fields, *self.carried):
            member, _, inner = self.layout.field(name).partition(".")
            if (value := state.get(f".{member}")) is not None and (not inner or inner in (value.dtype.names or ())):
                found[name] = (value[inner] if inner else value).item()
        return found

    def state(self) -> dict[str, Any]:
        named = {f"{_STORED}{name}": value for name, value in self.stored().items()} if self.retained else {}
        return self.block.dump() | named | {_INSIDE: np.array(self.inside)}

    def restore(self, state: Mapping[str, Any]) -> None:
        if (inside := int(state.get(_INSIDE, 1))) > self.inside:
            raise ValueError(f"'{self.name}' was saved by a later release")
        if inside == self.inside:
            return self.block.restore(state)
        self.warnings.append(
            f"'{self.name}' has been rebuilt since the state was saved. It keeps what it had learned, "
            "and its filters and timers start anew."
        )
        named = {name.removeprefix(_STORED): value for name, value in state.items() if name.startswith(_STORED)}
        return self.take_stored(named or self._stored_by_fields(state))

    @cached_property
    def _changing(self) -> list[tuple[Any, Any]]:
        return self.block.memories()

    def snapshot(self) -> Any:
        return [memory.copy() for memory, _ in self._changing]

    def rewind(self, kept: Any) -> None:
        for (memory, numbers), earlier in zip(self._changing, kept, strict=True):
            np.copyto(memory, earlier, where=numbers)

    def open(self) -> None:
        self._output, self._advance = (LIBRARY.function(f"{self.layout.name}_{part}") for part in ("output", "advance"))

    def output(self, time: float) -> None:
        self._output(self.block.address)

    def advance(self, time: float) -> None:
        self._advance(self.block.address)

    def native_calls(self) -> tuple[list[NativeCall], list[NativeCall]]:
        output, advance = (
            [NativeCall(CallKind.KERNEL, part, LIBRARY.address(f"{self.layout.name}_{part}"), self.block.address)]
            for part in ("output", "advance")
        )
        return output, advance
