"""What Co-Simulation and Model Exchange FMUs share as slaves: ports, parameters and initialisation."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from fmpy.fmi1 import FMICallException
from numpy.typing import NDArray

from cosim import units
from cosim.errors import SettingError, suggest
from cosim.fmi.archive import Archive
from cosim.fmi.instance import Batch, Instance
from cosim.fmi.variables import NOT_NUMBERS, Variable, Variables
from cosim.scenario.model import SlaveSpec
from cosim.slaves.base import Context, Port, Slave

_TUNABLE = ("parameter", "tunable")


class FmuSlave(Slave):
    """A variable gets a place on the bus only when the scenario uses it."""

    yields_in_loops = True
    instance: Instance

    def __init__(self, archive: Archive, spec: SlaveSpec, context: Context) -> None:
        super().__init__(context)
        self.archive, self.spec = archive, spec
        self.variables = Variables(archive, spec.names, spec.units, spec.parameters)
        self.pending: dict[Variable, list[Any]] = {}
        self._connected = context.connected
        self._first_slot: dict[Variable, int] = {}
        self._starts: list[float] = []
        self._written: set[Variable] = set()
        self._parameters: dict[Variable, list[Any]] = {}
        for name, value in spec.parameters.items():
            try:
                variable, values = self._assignment(name, value)
            except SettingError as error:
                raise SettingError(str(error), "parameters", name) from None
            self._parameters[variable] = values
        self._latest = dict(self._parameters)

    def feeds_through(self, variable: Variable) -> list[str]:
        """Return the outputs that depend directly on an input."""
        outputs = self.archive.description.outputs
        return [out.variable.name for out in outputs if out.dependencies is None or variable.source in out.dependencies]

    def _port(self, name: str, direct: bool = False) -> Port:
        variable, index = self.variables.find(name)
        if variable.source.type in NOT_NUMBERS:
            raise SettingError(f"'{name}' is a {variable.source.type} variable. Only numbers can be signals.")
        if index is None:
            raise SettingError(f"'{name}' is an array. Name one element, such as {variable.elements[0]}.")
        if variable not in self._first_slot:
            self._first_slot[variable] = len(self._starts)
            self._starts += self._parameters.get(variable, variable.start)
        return Port(self._first_slot[variable] + index, self.variables.unit(variable), direct)

    def is_direct(self, name: str, variable: Variable) -> bool:
        raise NotImplementedError

    def _follows_signals(self, name: str) -> bool:
        source = name in self.variables and self.variables.find(name)[0].source
        return bool(source and (source.causality == "input" or (source.causality, source.variability) == _TUNABLE))

    def input_name(self, name: str) -> str:
        return f"{name}_set" if not self._follows_signals(name) and self._follows_signals(f"{name}_set") else name

    def input(self, name: str) -> Port:
        if not self._follows_signals(name):
            raise self._lacks("input", name, self.variables.with_causality("input"))
        variable = self.variables.find(name)[0]
        self._written.add(variable)
        return self._port(name, self.is_direct(name, variable))

    def signal(self, name: str) -> Port:
        if name not in self.variables:
            outputs = self.variables.with_causality("output")
            raise self._lacks(
                "variable", name, [*outputs, *(v.name for v in self.variables.all if v.name not in outputs)]
            )
        return self._port(name)

    def _lacks(self, kind: str, name: str, known: list[str]) -> SettingError:
        advice = "" if self.spec.names else " For a plant with names of its own, start with `cosim init --plant`."
        return SettingError(f"{self.archive.path.name} has no {kind} '{name}'. {suggest(name, known)}{advice}")

    def recorded(self) -> list[str]:
        return [*self.variables.with_causality("input"), *self.variables.with_causality("output")]

    def _assignment(
        self, name: str, value: Any, earlier: dict[Variable, list[Any]] | None = None
    ) -> tuple[Variable, list[Any]]:
        """Return a variable with all of its values, after `name` is set."""
        variable, index = self.variables.find(name)
        if not variable.settable and (shadowed := self.variables.own(name)) and shadowed[0].settable:
            variable, index = shadowed
        if not variable.settable and f"{variable.name}_set" in self.variables:
            variable, index = self.variables.find(f"{variable.name}_set")
        if not variable.settable or variable.source.type in NOT_NUMBERS[1:]:
            settable = [v.name for v in self.variables.all if v.settable]
            raise SettingError(f"the FMU does not let '{name}' be set. {suggest(name, settable)}")
        if name in self._connected:
            raise SettingError(f"'{name}' is a connected input. Change its source, or remove the connection.")
        given = np.array(value, object).ravel().tolist()
        count = math.prod(variable.shape)
        if len(given) != (count if index is None else 1):
            raise SettingError(f"expected {count if index is None else 1} value(s), got {len(given)}.")
        if variable.source.type == "String":
            return variable, [str(item) for item in given]
        values = list((self._parameters if earlier is None else earlier).get(variable, variable.start))
        values[index or 0 : (index or 0) + len(given)] = [self._number(variable, item) for item in given]
        return variable, values

    def _number(self, variable: Variable, value: Any) -> float:
        items = {item.name: item.value for item in getattr(variable.source.declaredType, "items", [])}
        if items and isinstance(value, str):
            if value not in items:
                raise SettingError(f"'{value}' is not an item of this enumeration. {suggest(value, items)}")
            return float(items[value])
        number, unit = units.split(value)
        number = units.magnitude(value, self.variables.unit(variable)) if unit else number
        low, high = float(variable.attribute("min") or -math.inf), float(variable.attribute("max") or math.inf)
        if not low <= number <= high:
            raise SettingError(f"the FMU allows {low:g} to {high:g} {variable.unit_name or ''}, got {value}.")
        if variable.source.type not in ("Real", "Float32", "Float64") and not number.is_integer():
            raise SettingError(f"must be a whole number, got {value}.")
        return number

    def change(self, name: str, value: Any) -> Callable[[], None]:
        variable, values = self._assignment(name, value, self._latest)
        if (variable.source.causality, variable.source.variability) != _TUNABLE:
            raise SettingError(f"the FMU does not declare '{name}' tunable. Set it under the slave's `parameters`.")
        self._latest[variable] = values
        return lambda: self.pending.update({variable: values})

    def initial_values(self) -> NDArray[np.float64]:
        return np.array(self._starts, float)

    @contextmanager
    def calling(self, time: float) -> Iterator[None]:
        try:
            yield
        except FMICallException as error:
            raise self.failed(error.function, error.status, time) from None

    def failed(self, call: str, status: int, time: float) -> Exception:
        return self.instance.failure(call, status)

    def _batches(self, verb: str, variables: list[Variable]) -> list[Batch]:
        kinds: dict[str, list[Variable]] = {}
        for variable in variables:
            kinds.setdefault(variable.source.type, []).append(variable)
        return [
            Batch(
                self.instance, verb, group, [self._first_slot[v] + i for v in group for i in range(math.prod(v.shape))]
            )
            for group in kinds.values()
        ]

    def prepare(self) -> None:
        self.instance = Instance(self.archive, self.archive.interface(self.spec.interface), self.name)

    def open(self) -> None:
        self.instance.load(self.spec.logging)
        fmu = self.instance.fmu
        structural = [v for v in self._parameters if v.source.causality == "structuralParameter"]
        inputs = [v for v in self._parameters if v.source.causality == "input"]
        with self.calling(0.0):
            if structural:
                fmu.enterConfigurationMode()
                self._set(structural)
                fmu.exitConfigurationMode()
            self._set([v for v in self._parameters if v not in structural and v not in inputs])
            self.instance.enter_initialisation(self.spec.tolerance)
            self._set(inputs)
        self.writes = self._batches("Set", [v for v in self._first_slot if v in self._written])
        read = [v for v in self._first_slot if v.source.causality != "input" and v not in self._written]
        self.reads = self._batches("Get", read)
        # In initialisation mode the standard lets outputs be read, but not local variables.
        self._first_reads = self._batches("Get", [v for v in self._first_slot if v.source.causality == "output"])

    def _set(self, variables: list[Variable]) -> None:
        for variable in variables:
            self.instance.set(variable, self._parameters[variable])

    def write(self) -> None:
        for batch in self.writes:
            batch.write(self.values)
        while self.pending:
            self.instance.set(*self.pending.popitem())

    def read(self) -> None:
        for batch in self.reads:
            batch.read(self.values)

    def settle(self) -> None:
        with self.calling(0.0):
            self.write()
            for batch in self._first_reads:
                batch.read(self.values)

    def start(self) -> None:
        with self.calling(0.0):
            self.write()
            self.instance.exit_initialisation()

    def close(self) -> None:
        if hasattr(self, "instance"):
            self.instance.close()
