"""Built-in slaves: a C struct on the bus, and two C functions that both engines, and `cosim deploy`, call."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from cosim import units
from cosim.errors import SettingError, suggest
from cosim.slaves.base import CallKind, Context, NativeCall, Port, Slave
from cosim.slaves.layout import Input, Layout, Parameter
from cosim.units import Unit
from rgpm.support.native import Block, Floats

_VERSION, _STORED = "inside", "stored "


class KernelSlave(Slave):
    """A subclass names its layout. The output kernel must not change state. `slave[name]` is a field's value."""

    layout: Layout
    is_plant = False
    role: ClassVar[Literal["control", "block", "simulation"]] = "control"
    """`deploy` takes what controls, and the blocks between two such slaves. It leaves out what only simulates."""
    options: ClassVar[Mapping[str, str]] = {}
    """Parameters that are not numbers in the record, with what they mean. The subclass reads them itself."""
    ordered: ClassVar[Sequence[tuple[str, str]]] = ()
    """Pairs of parameters of which the first must not be above the second."""
    retained: ClassVar[Mapping[str, int]] = {}
    """Parameters that the kernel improves itself, and that outlast a restart. Each has the version of the stored block
    that first held it."""
    stored_fields: ClassVar[Sequence[str]] = ()
    """Outputs and counts that a saved state keeps by name, beside the parameters."""
    struct_version: ClassVar[int] = 1
    """Counts up when the struct is rebuilt. A state that was saved with another version is taken over by its names."""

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
        return {name: np.array(self[name]) for name in (*self._fields, *self.stored_fields)}

    def take_stored(self, stored: Mapping[str, Any]) -> None:
        """Filters and timers start anew, as after a power cut."""
        for name in stored.keys() & {*self._fields, *self.stored_fields}:
            self[name] = stored[name]

    def _stored_by_fields(self, state: Mapping[str, Any]) -> dict[str, Any]:
        """Read a state from before there were names. A parameter's place in the struct is public, so it has stayed."""
        found = {}
        for name in (*self._fields, *self.stored_fields):
            member, _, inner = self.layout.field(name).partition(".")
            if (value := state.get(f".{member}")) is not None and (not inner or inner in (value.dtype.names or ())):
                found[name] = (value[inner] if inner else value).item()
        return found

    def state(self) -> dict[str, Any]:
        named = {f"{_STORED}{name}": value for name, value in self.stored().items()} if self.retained else {}
        return self.block.dump() | named | {_VERSION: np.array(self.struct_version)}

    def restore(self, state: Mapping[str, Any]) -> None:
        if (version := int(state.get(_VERSION, 1))) > self.struct_version:
            raise ValueError(f"'{self.name}' was saved by a later release")
        if version == self.struct_version:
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
        self._output, self._advance = (
            self.layout.library.function(f"{self.layout.name}_{part}") for part in ("output", "advance")
        )

    def output(self, time: float) -> None:
        self._output(self.block.address)

    def advance(self, time: float) -> None:
        self._advance(self.block.address)

    def native_calls(self) -> tuple[list[NativeCall], list[NativeCall]]:
        output, advance = (
            [
                NativeCall(
                    CallKind.KERNEL, part, self.layout.library.address(f"{self.layout.name}_{part}"), self.block.address
                )
            ]
            for part in ("output", "advance")
        )
        return output, advance
