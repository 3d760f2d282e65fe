"""What Co-Simulation and Model Exchange FMUs share as slaves: ports, parameters and initialisation."""

import json
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np
from fmpy.fmi1 import FMICallException
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

from cosim import shipped, units
from cosim.errors import SettingError, SlaveError, suggest, under
from cosim.fmi import process_sharing
from cosim.fmi.archive import Archive
from cosim.fmi.instance import Batch, Instance
from cosim.fmi.variables import NOT_NUMBERS, Variable, Variables, flattened
from cosim.scenario.model import SlaveSpec
from cosim.slaves.base import CallKind, Context, NativeCall, Port, Signalled, Slave
from cosim.units import Unit

SEED = "cosim_seed"
"""An FMU's parameter of this name gets a number that is made from the scenario's seed."""
EVENTS = "extra/rgpm-cosim/events.json"
"""The file in which a deployed controller says what its outputs signal, as a list of `Signalled`."""
_TUNABLE = ("parameter", "tunable")
_REALS = ("Real", "Float32", "Float64")
_BITS = {"Integer": 32, "Boolean": 1} | {f"{sign}Int{n}": n for sign in ("", "U") for n in (8, 16, 32, 64)}
_IS_A_DAE = "declares algebraic equations for the importer to solve, which cosim does not do."


def first_few(names: Collection[str]) -> str:
    return ", ".join(islice(names, 5)) + (", ..." if len(names) > 5 else "")


def _overlaid(values: Iterable[Any], changes: list[Any]) -> list[Any]:
    return [value if change is None else change for value, change in zip(values, changes, strict=True)]


class FmuSlave(Slave):
    """A variable gets a place on the bus only when the scenario uses it."""

    yields_in_loops = True
    instance: Instance

    def __init__(self, archive: Archive, spec: SlaveSpec, context: Context) -> None:
        super().__init__(context)
        self.archive, self.spec = archive, spec
        self.interface = archive.interface(spec.interface)
        self.variables = Variables(archive, spec.names, spec.units, spec.parameters)
        self._refuse_clocks()
        about = archive.description
        self._dependencies: dict[str, set[str] | None] = {
            known.variable.name: None if known.dependencies is None else {v.name for v in known.dependencies}
            for known in (*about.outputs, *about.derivatives)
        }
        self._dependencies |= {d.variable.derivative.name: set() for d in about.derivatives if d.variable.derivative}
        self.pending: dict[Variable, list[Any]] = {}
        """New values of parameters, which the FMU gets with its next inputs. None leaves an element as it is."""
        self._connected = {self.variables.find(name) for name in context.connected if name in self.variables}
        self._first_slot: dict[Variable, int] = {}
        self._lagging: dict[str, None] = {}
        self._by_slot: list[Variable] = []
        self._starts: list[float] = []
        self._feeding: set[Variable] = set()
        self._written: set[Variable] = set()
        self._parameters: dict[Variable, list[Any]] = {}
        spelt: dict[tuple[Variable, int | None], str] = {}
        for key, given in spec.parameters.items():
            with under("parameters", key):
                for name, value in self.variables.spread(key, given).items():
                    variable, values = self._assignment(name, value)
                    twin = spelt.setdefault((variable, self.variables.find(name)[1]), name)
                    if twin != name and values != self._parameters[variable]:
                        raise SettingError(f"is the same variable as '{twin}', which has another value. Remove one.")
                    self._parameters[variable] = values
        if SEED in self.variables and (seed := self.variables.find(SEED)[0]).settable:
            self._parameters.setdefault(seed, [float(context.seed % 2**31)])
        if (switch := self._dae_switch()) is not None:
            self._refuse_dae(switch, self._parameters.get(switch, switch.start), "parameters", switch.name)
        elif archive.dae is not False and self.interface is about.modelExchange:
            raise SettingError(f"{archive.path.name} {_IS_A_DAE} Export it as an ODE, or for Co-Simulation.", "fmu")

    def _dae_switch(self) -> Variable | None:
        reference = self.archive.dae
        known = () if isinstance(reference, bool) else self.variables.all
        return next((variable for variable in known if variable.source.valueReference == reference), None)

    def _refuse_dae(self, variable: Variable, values: list[Any], *key: str) -> None:
        if variable is self._dae_switch() and any(values):
            raise SettingError(
                f"With this on, the FMU {_IS_A_DAE} Set it to `no`, so that the FMU does that itself.", *key
            )

    def _refuse_clocks(self) -> None:
        for clock in (v.source for v in self.variables.all if v.source.type == "Clock"):
            if clock.causality == "input" and clock.intervalVariability != "triggered":
                raise SettingError(
                    f"{self.archive.path.name} has the time-based clock '{clock.name}', which cosim does not tick. "
                    "Export the FMU so that it keeps its own time events.",
                    "fmu",
                )

    def given(self) -> dict[str, Any]:
        """Return the scenario's parameters, by the FMU's names and in its units."""
        return {name: x for v, values in self._parameters.items() for name, x in zip(v.elements, values, strict=True)}

    def can(self, capability: str) -> bool:
        return bool(getattr(self.interface, capability, False))

    def names(self) -> list[str]:
        numbers = [v for v in self.variables.all if v.source.type not in NOT_NUMBERS]
        return [*self.recorded(), *(n for v in numbers if v.source.causality == "local" for n in v.elements)]

    def changing(self) -> list[str]:
        derived = [v for v in self.variables.all if v.source.causality in ("calculatedParameter", "independent")]
        numbers = [v for v in derived if v.source.variability != "fixed" and v.source.type not in NOT_NUMBERS]
        return [*self.names(), *(name for v in numbers for name in v.elements)]

    def own_units(self) -> Mapping[str, Unit]:
        return self.variables.units

    def passes(self, source: Port, target: Port) -> bool | None:
        given, taken = self._by_slot[source.slot].source, self._by_slot[target.slot].source
        if taken.name in self._dependencies:
            needs = self._dependencies[taken.name]
            return None if needs is None else given.name in needs
        return given is taken or (None if taken.causality == "local" else False)

    def feeds_through(self, variable: Variable) -> list[str]:
        """Return the outputs that depend directly on an input."""
        needs = {out.variable.name: self._dependencies[out.variable.name] for out in self.archive.description.outputs}
        return [name for name, sources in needs.items() if sources is None or variable.name in sources]

    def _element(self, name: str, refused: Collection[str] = NOT_NUMBERS) -> tuple[Variable, int]:
        variable, index = self.variables.find(name)
        if variable.source.type in refused:
            raise SettingError(f"'{name}' is a {variable.source.type} variable. Only numbers can be signals.")
        if index is None:
            raise SettingError(f"'{name}' is an array. Name one element, such as {variable.elements[0]}.")
        return variable, index

    def _port(self, name: str, direct: bool = False) -> Port:
        variable, index = self._element(name)
        if variable not in self._first_slot:
            self._first_slot[variable] = len(self._starts)
            self._starts += self._parameters.get(variable, variable.start)
            self._by_slot += [variable] * (len(self._starts) - len(self._by_slot))
        return Port(self._first_slot[variable] + index, self.variables.unit(variable), direct)

    def is_direct(self, name: str, variable: Variable) -> bool:
        raise NotImplementedError

    def late_inputs(self) -> list[Variable]:
        """Return the inputs that are set only after the FMU is read."""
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

    def writable(self, name: str) -> Port | None:
        return self.input(name) if self._follows_signals(name) else None

    def signal(self, name: str) -> Port:
        if name not in self.variables:
            outputs = self.variables.with_causality("output")
            raise self._lacks(
                "variable", name, [*outputs, *(v.name for v in self.variables.all if v.name not in outputs)]
            )
        port = self._port(name)
        if self._by_slot[port.slot].source.causality == "local":
            self._note_lag(name, port)
        return port

    def locate(self, name: str) -> tuple[int | None, Unit | None]:
        """A parameter that nothing feeds is fetched, since the bus shows its new value only after a step."""
        variable, index = self._element(name, refused=NOT_NUMBERS[1:])
        is_shown = variable in self._written or (
            variable in self._first_slot and variable.source.causality != "parameter"
        )
        return self._first_slot[variable] + index if is_shown else None, self.variables.unit(variable)

    def fetch(self, name: str) -> Any:
        """Nothing has been set since the FMU's last step or event, so FMI allows reading it."""
        variable, index = self.variables.find(name)
        if variable in self.pending and (waiting := self.pending[variable][index or 0]) is not None:
            return waiting
        try:
            return self.instance.get(variable)[index or 0]
        except FMICallException as error:
            raise self.failed(error.function, error.status, math.nan) from None

    def _note_lag(self, name: str, port: Port) -> None:
        """Warn of a local variable that may depend on inputs which are set only after it is read."""
        if any(self.passes(Port(self._first_slot[given], None), port) is not False for given in self.late_inputs()):
            self._lagging[name] = None
            listed = first_few(self._lagging)
            # What the shipped plants show of themselves is meant to be read so.
            told = self.notes if self.archive.path.is_relative_to(shipped.FMUS) else self.warnings
            lead = f"{self.name} is read before its inputs are set."
            told[:] = [text for text in told if not text.startswith(lead)]
            told.append(
                f"{lead} Where its local variables ({listed}) depend directly on an input, they lag it by one step."
            )

    def _lacks(self, kind: str, name: str, known: list[str]) -> SettingError:
        advice = "" if self.spec.names else " For a plant with names of its own, start with `cosim init --plant`."
        return SettingError(f"{self.archive.path.name} has no {kind} '{name}'. {suggest(name, known)}{advice}")

    def recorded(self) -> list[str]:
        return [*self.variables.with_causality("input"), *self.variables.with_causality("output")]

    def _settable(self, name: str) -> tuple[Variable, int | None]:
        variable, index = self.variables.find(name)
        if not variable.settable and (shadowed := self.variables.own(name)) and shadowed[0].settable:
            variable, index = shadowed
        if not variable.settable and f"{variable.name}_set" in self.variables:
            variable, index = self.variables.find(f"{variable.name}_set")
        if not variable.settable or variable.source.type in NOT_NUMBERS[1:]:
            raise SettingError(self._why_not_settable(name, variable))
        if self.variables.find(name) in self._connected:
            raise SettingError(f"'{name}' is a connected input. Change its source, or remove the connection.")
        return variable, index

    def _assignment(self, name: str, value: Any, alone: bool = False) -> tuple[Variable, list[Any]]:
        """Return a variable with all of its values, after `name` is set. With `alone`, the others are None."""
        variable, index = self._settable(name)
        given = flattened(value, variable.shape if index is None else ())
        if variable.source.type == "String":
            return variable, [str(item) for item in given]
        values: list[Any] = [None] * len(variable.start) if alone else [*self._parameters.get(variable, variable.start)]
        values[index or 0 : (index or 0) + len(given)] = [self._number(variable, item) for item in given]
        return variable, values

    def _why_not_settable(self, name: str, variable: Variable) -> str:
        if variable.source.causality == "calculatedParameter":
            known = next((u for u in self.archive.description.initialUnknowns if u.variable is variable.source), None)
            if sources := [v.name for v in (known and known.dependencies) or ()]:
                return f"'{name}' is derived from {', '.join(sources[:6])}. Set what it depends on."
            if variable.source.variability == "fixed":
                return (
                    f"'{name}' is fixed in this FMU: it is final, or its value has shaped the equations. "
                    "Change it in the model, and export that again."
                )
        settable = [v.name for v in self.variables.all if v.settable]
        return f"the FMU does not let '{name}' be set. {suggest(name, settable)}"

    def _number(self, variable: Variable, value: Any) -> float:
        items = {item.name: item.value for item in getattr(variable.source.declaredType, "items", [])}
        if items and isinstance(value, str):
            if value not in items:
                raise SettingError(f"'{value}' is not an item of this enumeration. {suggest(value, items)}")
            return float(items[value])
        number, unit = units.split(value, self.variables.units)
        if variable.unit_name == "K" and len(variable.start):
            units.refuse_wrong_scale(value, self.variables.unit(variable), float(variable.start[0]))
        number = units.magnitude(value, self.variables.unit(variable), self.variables.units) if unit else number
        if items and number not in map(float, items.values()):
            raise SettingError(f"{value} is not an item of this enumeration. Choose from: {', '.join(items)}.")
        low, high = float(variable.attribute("min") or -math.inf), float(variable.attribute("max") or math.inf)
        if not low <= number <= high:
            raise SettingError(f"the FMU allows {low:g} to {high:g} {variable.unit_name or ''}, got {value}.")
        if variable.source.type not in _REALS and not number.is_integer():
            raise SettingError(f"must be a whole number, got {value}.")
        if bits := _BITS.get(variable.source.type):
            least = 0 if variable.source.type.startswith(("U", "B")) else -(2 ** (bits - 1))
            if not max(least, 1 - 2**53) <= number < min(least + 2**bits, 2**53):  # beyond that, floats skip integers
                raise SettingError(
                    f"{value} does not fit the {variable.source.type} variable. Choose a smaller number."
                )
        return number

    def parameter(self, name: str) -> tuple[float, Unit | None]:
        for element in self.variables.scalarised(name).values():
            raise SettingError(f"'{name}' is an array. Name one element, such as {element}.")
        variable, index = self._settable(name)
        if variable.source.type not in _REALS or variable.source.causality == "structuralParameter":
            raise SettingError(f"'{name}' is of the type {variable.source.type}. Only a real number can be varied.")
        if index is None:
            raise SettingError(f"'{name}' is an array. Name one element, such as {variable.elements[0]}.")
        return self._parameters.get(variable, variable.start)[index], self.variables.unit(variable)

    def vary(self, values: Mapping[str, float]) -> None:
        """Give parameters other values before the FMU is opened again."""
        for name, value in values.items():
            variable, self._parameters[variable] = self._assignment(name, value)
            if (first := self._first_slot.get(variable)) is not None:
                self.values[first : first + len(self._parameters[variable])] = self._parameters[variable]

    def _changing(self, given: Mapping[str, Any]) -> Callable[[], None]:
        changed = []
        for name, value in given.items():
            variable, values = self._assignment(name, value, alone=True)
            if (variable.source.causality, variable.source.variability) != _TUNABLE:
                remedy = "Set it under the slave's `parameters`"
                if variable.source.causality == "input":
                    remedy = "It is an input, so connect it to one of the scenario's `inputs`"
                raise SettingError(f"the FMU does not declare '{name}' tunable. {remedy}.")
            self._refuse_dae(variable, values)
            changed.append((variable, values))
        return lambda: self._queue(changed)

    def _queue(self, changes: Iterable[tuple[Variable, list[Any]]]) -> None:
        for variable, values in changes:
            self.pending[variable] = _overlaid(self.pending.get(variable, values), values)

    def change(self, name: str, value: Any) -> Callable[[], None]:
        return self._changing(self.variables.spread(name, value))

    def change_back(self, name: str) -> Callable[[], None]:
        starts = {}
        for element in self.variables.scalarised(name).values() or [name]:
            variable, index = self.variables.find(self.input_name(element))
            start = list(self._parameters.get(variable, variable.start))
            starts[element] = start if index is None else start[index]
        return self._changing(starts)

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

    def exchanges(self, kind: CallKind) -> list[NativeCall]:
        fmu = self.instance
        batches = self.reads if kind == CallKind.GET else self.writes
        return [NativeCall(kind, b.function, fmu.address(b.function), fmu.fmu.component, fmu.fmi, b) for b in batches]

    def joins_process(self) -> bool:
        is_alone = process_sharing.shares_nothing(self.archive, self.interface)
        self.thread_safe = is_alone and not self.can("needsExecutionTool")
        return process_sharing.admit(self, self.archive, self.interface)

    def prepare(self) -> None:
        self.pending.clear()  # a plan may run again
        self.instance = Instance(self.archive, self.interface, self.name)

    def open(self) -> None:
        self.instance.load(self.spec.logging)
        fmu = self.instance.fmu
        structural = [v for v in self._parameters if v.source.causality == "structuralParameter"]
        inputs = [v for v in self._parameters if v.source.causality == "input"]
        with self.calling(self.span[0]):
            if structural:
                fmu.enterConfigurationMode()
                self._set(structural)
                fmu.exitConfigurationMode()
            self._set([v for v in self._parameters if v not in structural and v not in inputs])
            self.instance.enter_initialisation(self.spec.tolerance, *self.span)
            self._set(inputs)
        self.writes = self._batches("Set", [v for v in self._first_slot if v in self._written])
        read = [v for v in self._first_slot if v.source.causality != "input" and v not in self._written]
        self.reads = self._batches("Get", read)
        self._first_reads = self._batches("Get", [v for v in self._first_slot if v.source.causality == "output"])
        self._first_locals = self._batches(
            "Get", [v for v in read if v in self._feeding and v.source.causality != "output"]
        )

    def _set(self, variables: list[Variable]) -> None:
        for variable in variables:
            self.instance.set(variable, self._parameters[variable])

    def write(self) -> None:
        for variable, values in self.pending.items():
            if None in values:  # first, since FMI forbids reading once anything is set
                self.pending[variable] = _overlaid(self.instance.get(variable), values)
        for batch in self.writes:
            batch.write(self.values)
        while self.pending:
            self.instance.set(*self.pending.popitem())

    def read(self) -> None:
        for batch in self.reads:
            batch.read(self.values)

    def settle(self) -> None:
        with self.calling(self.span[0]):
            self.write()
            for batch in self._first_reads:
                batch.read(self.values)
        try:  # most FMUs give their local variables in initialisation mode, though the standard does not promise it
            for batch in self._first_locals:
                batch.read(self.values)
        except FMICallException:
            raise SlaveError(
                "a local variable of it feeds another slave, but cannot be read before the start. Make it an output"
            ) from None

    def feeds(self, port: Port) -> None:
        self._feeding.add(self._by_slot[port.slot])

    def start(self) -> None:
        with self.calling(self.span[0]):
            self.write()
            self.instance.exit_initialisation()

    def signals_of_events(self) -> list[Signalled]:
        if EVENTS not in self.archive.entries:
            return []
        try:
            return TypeAdapter(list[Signalled]).validate_json(self.archive.read(EVENTS, 2**20))
        except ValidationError:
            raise self.archive.error(f"has a damaged {EVENTS}. Deploy it again.") from None

    def why_no_state(self) -> str | None:
        able = self.can("canGetAndSetFMUstate") and self.can("canSerializeFMUstate")
        return None if able else f"{self.archive.path.name} cannot serialise its state"

    def state(self) -> dict[str, Any]:
        with self.calling(math.nan):
            data = np.frombuffer(self.instance.serialised(), np.uint8)
        pending = json.dumps({variable.name: values for variable, values in self.pending.items()})
        return {"values": self.values.copy(), "fmu": data, "pending": np.array(pending)}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.values[:] = state["values"]
        self.pending.clear()
        self.take_pending(json.loads(str(state["pending"])))
        with self.calling(math.nan):
            self.instance.deserialise(state["fmu"].tobytes())

    def take_pending(self, by_name: Mapping[str, list[Any]]) -> None:
        self._queue(((v, by_name[v.name]) for v in self.variables.all if v.name in by_name) if by_name else ())

    def close(self) -> None:
        process_sharing.release(self)
        if hasattr(self, "instance"):
            self.instance.close()
