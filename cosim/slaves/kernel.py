"""Built-in slaves: a record of named fields on the bus, and two compiled functions that both engines call."""

import ctypes
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numba
import numpy as np

from cosim import units
from cosim.errors import SettingError, suggest
from cosim.fluids.table import table
from cosim.slaves.base import CallKind, Context, NativeCall, Port, Slave
from cosim.units import Unit
from rgpm.native import Floats, Record, compile_cached

_KERNEL = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


@dataclass(frozen=True)
class Input:
    """Without a default it has to be connected, or given a value under `parameters`."""

    name: str
    unit: str | None
    default: float | None = None
    direct: bool = True
    may_drop_out: bool = True


def switch(name: str, default: float, direct: bool = True) -> Input:
    """Return an input that is on from 0.5."""
    return Input(name, "1", default, direct, may_drop_out=False)


@dataclass(frozen=True)
class Output:
    name: str
    unit: str | None
    may_drop_out: bool = False


@dataclass(frozen=True)
class Parameter:
    name: str
    unit: str | None
    default: float | None
    least: float = 0.0
    most: float = math.inf
    positive: bool = False


class Layout:
    """The fields of a slave's record. `dt` is its step; `states`, floats or (name, dtype) pairs, start at 0."""

    def __init__(
        self,
        inputs: Sequence[Input],
        outputs: Sequence[Output],
        parameters: Sequence[Parameter] = (),
        states: Sequence[str | tuple[str, Any]] = (),
    ) -> None:
        self.inputs, self.outputs, self.parameters = inputs, outputs, parameters
        declared: list[Input | Output | Parameter] = [*inputs, *outputs, *parameters]
        self.units = {field.name: field.unit for field in declared}
        fields = [*self.units, "dt", *states]
        self.dtype = np.dtype([(field, np.float64) if isinstance(field, str) else field for field in fields])

    def kernel(self, function: Callable[[Record], None]) -> Any:
        """Compile `function(record)` to a C function."""
        return compile_cached(numba.cfunc, function, numba.void(numba.from_dtype(self.dtype)))

    def slot(self, name: str) -> int:
        return int(self.dtype.fields[name][1]) // 8  # type: ignore[index]


class KernelSlave(Slave):
    """A subclass names its layout and kernels. The output kernel must not change state."""

    layout: ClassVar[Layout]
    output_kernel: ClassVar[Any]
    advance_kernel: ClassVar[Any] = None
    options: ClassVar[Sequence[str]] = ()
    """Parameters that are not numbers in the record; the subclass reads them itself."""

    def __init__(
        self, parameters: Mapping[str, Any], context: Context, own_units: Mapping[str, Unit | None] | None = None
    ) -> None:
        super().__init__(context)
        layout = self.layout
        self._units = {name: units.unit(unit) if unit else None for name, unit in layout.units.items()}
        self._units |= own_units or {}
        self.inputs = {
            f.name: Port(layout.slot(f.name), self._units[f.name], f.direct, f.may_drop_out) for f in layout.inputs
        }
        self.outputs = {
            f.name: Port(layout.slot(f.name), self._units[f.name], False, f.may_drop_out) for f in layout.outputs
        }
        self.values = np.zeros(layout.dtype.itemsize // 8)
        self._fields: dict[str, Input | Parameter] = {f.name: f for f in layout.parameters}
        self._fields |= {f.name: f for f in layout.inputs if f.name not in context.connected}
        self.record["dt"] = context.step
        for field in layout.inputs:
            self.record[field.name] = math.nan if field.default is None else field.default
        for name, value in parameters.items():
            if name not in self.options:
                try:
                    self.record[name] = self._checked(name, value)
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
                self.record[name] = setting.default

    @property
    def record(self) -> Record:
        return self.values.view(self.layout.dtype)[0]

    def _checked(self, name: str, value: Any) -> float:
        if name not in self._fields:
            if name in self.inputs:
                raise SettingError(f"'{name}' is a connected input. Change its source, or remove the connection.")
            raise SettingError(f"'{self.name}' has no such parameter. {suggest(name, [*self._fields, *self.options])}")
        number, field = units.magnitude(value, self._units[name]), self._fields[name]
        if isinstance(field, Parameter) and not (
            field.least <= number <= field.most and (number or not field.positive)
        ):
            lowest = f"above {field.least:g}" if field.positive else f"at least {field.least:g}"
            raise SettingError(
                f"must be {lowest}{f' and at most {field.most:g}' * (field.most < math.inf)}, got {value}."
            )
        return number

    def change(self, name: str, value: Any) -> Callable[[], None]:
        if name in self.options:
            raise SettingError(f"'{name}' cannot change during a run. Set it under the slave's `parameters`.")
        number = self._checked(name, value)
        return lambda: self.values.__setitem__(self.layout.slot(name), number)

    def initial_values(self) -> Floats:
        return self.values

    def open(self) -> None:
        self._address = self.values.ctypes.data
        self._output = _KERNEL(self.output_kernel.address)
        self._advance = _KERNEL(self.advance_kernel.address) if self.advance_kernel else None

    def output(self, time: float) -> None:
        self._output(self._address)

    def advance(self, time: float) -> None:
        if self._advance:
            self._advance(self._address)

    def native_calls(self) -> tuple[list[NativeCall], list[NativeCall]]:
        def calls(kernel: Any) -> list[NativeCall]:
            return [NativeCall(CallKind.KERNEL, "kernel", kernel.address, self._address)] if kernel else []

        return calls(self.output_kernel), calls(self.advance_kernel)


def fluid_of(parameters: Mapping[str, Any]) -> Record:
    try:
        return table(str(parameters.get("fluid", "R134a")))
    except SettingError as error:
        raise SettingError(str(error), "parameters", "fluid") from None
