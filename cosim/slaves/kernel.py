"""Built-in slaves: a C struct on the bus, and two C functions that both engines, and `cosim deploy`, call."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np

from cosim import units
from cosim.errors import SettingError, suggest, under
from cosim.slaves import migration
from cosim.slaves.base import CallKind, Context, NativeCall, NativeCalls, Port, Slave
from cosim.slaves.layout import Input, Layout, Parameter
from cosim.units import Unit
from rgpm.support.native import Block, Floats


class KernelSlave(Slave):
    """A subclass names its layout. The output kernel must not change state. `slave[name]` is a field's value."""

    layout: Layout
    is_plant = False
    options: ClassVar[Mapping[str, str]] = {}
    """Parameters that are not numbers in the record, with what they mean. The subclass reads them itself."""
    differences: ClassVar[Sequence[str]] = ()
    """Ports and parameters that are differences of their unit, and so are converted without an offset."""
    ordered: ClassVar[Sequence[tuple[str, str]]] = ()
    """Pairs of parameters of which the first must not be above the second."""
    retained: ClassVar[Mapping[str, int]] = {}
    """Parameters that the kernel improves itself, and that outlast a restart. Each has the version of the stored block
    that first held it."""
    stored_fields: ClassVar[Sequence[str]] = ()
    """Outputs and counts that a saved state keeps by name, beside the parameters."""
    struct_version: ClassVar[int] = 1
    """Counts up when the struct is rebuilt. A state that was saved with another version is taken over by its names."""
    retired: ClassVar[Sequence[str]] = ()
    """Members that the struct once had, and that a saved state can lose without a warning."""

    role: ClassVar[Literal["control", "block", "simulation"]] = "control"
    """`deploy` takes what controls, and the blocks between two such slaves. It leaves out what only simulates."""
    configured_by: ClassVar[Sequence[str]] = ()
    """Parameters that give learned numbers their meaning. A stored block is refused once one of them differs."""
    status_outputs: ClassVar[Sequence[str]] = ()
    """Outputs that the deployed FMU has even if the scenario does not read them."""
    hands_on: ClassVar[Mapping[str, tuple[str, str]]] = {}
    """For an output that merely repeats an input while a switch is off: that input, and the switch."""
    readme_section: ClassVar[Path | None] = None
    """A Jinja2 template of its part of the deployed README. It gets `slave`, and the outputs' names in C as `out`."""

    def __init__(
        self, parameters: Mapping[str, Any], context: Context, own_units: Mapping[str, Unit | None] | None = None
    ) -> None:
        super().__init__(context)
        layout, self.parameters, self.connected = self.layout, parameters, context.connected
        self._units = {name: units.unit(unit) if unit else None for name, unit in layout.units.items()}
        self._units |= {name: units.unit(str(layout.units[name])).difference() for name in self.differences}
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
        self._fields |= {f.name: f for f in layout.inputs if f.name not in self.connected}
        self["dt"] = context.step
        for field in (*layout.inputs, *self._fields.values()):
            self[field.name] = math.nan if field.default is None else field.default
        for name in (name for name in parameters if name not in self.options):
            with under("parameters", name):
                self[name] = self._checked(name, parameters[name])
        if self.connected <= self.inputs.keys():  # else the plan reports the misspelt one, which explains any gap
            self._check_together()
        self.complete()

    def complete(self) -> None:
        """Read the `options`, check what else has to fit, and fill the rest of the struct. The numbers are set."""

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
        return self._field(name).checked(value, self._units[name])

    def _field(self, name: str) -> Input | Parameter:
        if name not in self._fields:
            if name in self.inputs:
                raise SettingError(f"'{name}' is a connected input. Change its source, or remove the connection.")
            raise SettingError(f"'{self.name}' has no such parameter. {suggest(name, [*self._fields, *self.options])}")
        return self._fields[name]

    def _check_together(self) -> None:
        for name, field in self._fields.items():
            if name not in self.parameters and field.default is None:
                remedy = "Connect it" if isinstance(field, Input) else "Set it under `parameters`"
                raise SettingError(f"'{self.name}.{name}' has no value. {remedy}.")
        for low, high in self.ordered:
            if self[low] > self[high]:
                message = f"`{low}` ({self[low]:g}) is above `{high}` ({self[high]:g}). Swap them, or correct one."
                raise SettingError(message, "parameters", low if low in self.parameters else high)

    def parameter(self, name: str) -> tuple[float, Unit | None]:
        if name in self.options:
            raise SettingError(f"'{name}' is an option of '{self.name}', and no number that could be varied.")
        return self[self._field(name).name], self._units[name]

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

    def configuration(self) -> dict[str, float | str]:
        """Return the values of `configured_by`. A subclass adds such options as text."""
        return {name: self[name] for name in self.configured_by if name in self._fields}

    def state(self) -> dict[str, Any]:
        return self.block.dump() | migration.labels(self.struct_version, self.stored() if self.retained else {})

    def restore(self, state: Mapping[str, Any]) -> None:
        if (version := migration.version_of(state)) > self.struct_version:
            raise ValueError(f"'{self.name}' was saved by a later release")
        if version == self.struct_version:
            state = migration.regrouped(state, members := self.block.dump())
            if lost := [name for name in migration.homeless(state, members) if name not in self.retired]:
                self.warnings.append(f"'{self.name}' no longer has {', '.join(lost)}, whose saved values are dropped.")
            return self.block.restore(state)
        self.warnings.append(
            f"'{self.name}' has been rebuilt since the state was saved. It keeps what it had learned, "
            "and its filters and timers start anew."
        )
        return self.take_stored(migration.stored_in(state, self.layout, self.stored()))

    def snapshot(self) -> Any:
        return self.block.snapshot()

    def rewind(self, kept: Any) -> None:
        self.block.rewind(kept)

    def open(self) -> None:
        self._output = self.layout.library.function(self.layout.kernel("output"))
        self._advance = self.layout.library.function(self.layout.kernel("advance"))

    def output(self, time: float) -> None:
        self._output(self.block.address)

    def advance(self, time: float) -> None:
        self._advance(self.block.address)

    def native_calls(self) -> NativeCalls:
        def call(part: str) -> NativeCall:
            address = self.layout.library.address(self.layout.kernel(part))
            return NativeCall(CallKind.KERNEL, part, address, self.block.address)

        return [call("output")], [call("advance")], [call("output")]
