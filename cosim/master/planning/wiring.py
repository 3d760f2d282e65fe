"""Resolves a scenario's names to ports, its connections to conversions, and its slaves to an order."""

import re
import zlib
from collections import defaultdict
from dataclasses import replace

from cosim import reuse, units
from cosim.errors import SettingError, suggest
from cosim.master.planning.ends import PREFIX, Connection, End
from cosim.master.planning.order import Order, Treatment
from cosim.master.planning.timing import Clock
from cosim.scenario.document import Document
from cosim.scenario.model import Scenario, SignalSpec
from cosim.scenario.signals import Signal, SignalFactory
from cosim.slaves import factory
from cosim.slaves.base import Context, Port, Slave
from cosim.units import Unit


class _SourceFirst(BaseException):
    """Interrupts the making of a slave that asks for the unit of one which is not made yet."""

    def __init__(self, source: str) -> None:
        self.source = source


class Wiring:
    def __init__(self, document: Document, scenario: Scenario, clock: Clock) -> None:
        self.signals = SignalFactory(scenario.seed)
        self.document, self.scenario, self.clock = document, scenario, clock
        self._slaves: dict[str, Slave] = {}
        self._cache = reuse.cache()
        """Slaves of one FMU share its description, also outside a study."""
        self._building: dict[str, None] = {}
        """The slaves that are being made. Each waits for the next."""
        self.every: dict[str, int] = {}
        self.used: dict[str, End] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._check_names()
        self._readers: dict[str, list[str]] = defaultdict(list)
        self._connected: dict[str, list[str]] = defaultdict(list)
        for target, source in scenario.connect.items():
            self._readers[source.strip()].append(target)
            self._connected[target.partition(".")[0]].append(target.partition(".")[2])
        self._input_slots = {name: slot for slot, name in enumerate(scenario.inputs)}
        self._input_units: dict[str, Unit | None] = {}
        for name, spec in scenario.inputs.items():
            fed = [self._split(target)[0] for target in self._readers[name]]
            own = {k: v for fmu in fed if scenario.slaves[fmu].fmu for k, v in self._slave(fmu).own_units().items()}
            with document.at("inputs", name):
                self._input_units[name] = self.signals.unit_of(name, spec, own)
        self.slaves = {name: self._slave(name) for name in scenario.slaves}
        targets: dict[str, End] = {}
        places: dict[tuple[str, int], str] = {}
        for target in scenario.connect:
            with document.at("connect", target):
                owner, port = self._split(target)
                port = self.slaves[owner].input_name(port)
                targets[target] = self._use(
                    End(f"{owner}.{port}", owner, self._marked(owner, port, self.slaves[owner].input(port)))
                )
                place = (owner, targets[target].port.slot)
                if (twin := places.setdefault(place, target)) != target:
                    raise SettingError(f"is the same input as {twin}, which is connected too. Remove one.")
        self._infer_input_units(targets)
        self.connections = [self._connect(targets[target], source) for target, source in scenario.connect.items()]
        for c in self.connections:
            if c.source.owner and scenario.slaves[str(c.target.owner)].fmu:
                self.slaves[c.source.owner].feeds(c.source.port)

    def arrange(self) -> None:
        """Find the order of the slaves and their loops, once the faults have their places."""
        self._bypass_late_inputs()
        order = Order(self.slaves, self.every, self.connections)
        self.order, self.loops = order.names, order.loops
        for loop in self.loops:
            if loop.treatment in (Treatment.INSTANT, Treatment.STEPPED):
                self.notes.append(f"{loop}, which is solved by iteration.")
            else:
                self.warnings.append(f"{loop}, so it takes one step. Check that a shorter step changes little.")

    def _bypass_late_inputs(self) -> None:
        """An input without feed-through is written last in a cycle. So its readers take its source, to be on time."""
        late = {
            (c.target.owner, c.target.port.slot): c
            for c in self.connections
            if not c.target.port.direct and self.every[str(c.target.owner)] == 1
        }
        for i, c in enumerate(self.connections):
            passed = set()
            while (place := (c.source.owner, c.source.port.slot)) in late and place not in passed:
                passed.add(place)
                first = late[place]
                c = Connection(first.source, c.target, c.gain * first.gain, c.gain * first.offset + c.offset)
            self.connections[i] = c
            if (own := (c.target.owner, c.target.port.slot)) in late:
                late[own] = c

    def _check_names(self) -> None:
        for section in ("slaves", "inputs"):
            for name in getattr(self.scenario, section):
                if not name or name == "time" or re.search(r"[.\x00-\x1f]", name):
                    raise self.document.error(
                        (section, name), "a name cannot be empty, be 'time' or hold a dot. Rename it."
                    )
        for target in self.scenario.connect:
            with self.document.at("connect", target):
                self._split(target)

    def _split(self, name: str) -> tuple[str, str]:
        owner, dot, port = name.strip().partition(".")
        if not dot:
            known = [*self.scenario.inputs, *(f"{slave}.{name}" for slave in self.scenario.slaves)]
            if name in self.scenario.inputs:
                raise SettingError(
                    f"'{name}' is an input of the scenario, so it is a source. Write `slave.input: {name}`."
                )
            raise SettingError(f"'{name}' is neither an input nor slave.port. {suggest(name, known)}")
        if owner not in self.scenario.slaves:
            raise SettingError(f"there is no slave '{owner}'. {suggest(owner, self.scenario.slaves)}")
        return owner, port

    def context(self, name: str, every: int) -> Context:
        """Make the place of a slave that is stepped in each `every`-th cycle."""
        self.every[name] = every
        return Context(
            name=name,
            step=float(self.clock.time(every)),
            seed=zlib.crc32(f"{self.scenario.seed} {name}".encode()),
            connected=frozenset(self._connected[name]),
            source_unit=lambda port: self._source_unit(f"{name}.{port}"),
        )

    def _slave(self, name: str) -> Slave:
        """Make a slave, after those whose units it takes on. A chain of them may be too long for recursion."""
        if name not in self._slaves:
            self._building[name] = None
        while self._building:
            try:
                self._make(next(reversed(self._building)))
                self._building.popitem()
            except _SourceFirst as interruption:
                self._building[interruption.source] = None
        return self._slaves[name]

    def _make(self, name: str) -> None:
        spec = self.scenario.slaves[name]
        with self.document.at("slaves", name, "step"):
            context = self.context(name, 1 if spec.step is None else self.clock.steps_in(spec.step))
        with self.document.at("slaves", name), reuse.using(self._cache):
            self._slaves[name] = slave = factory.create(spec, context)
        for port in spec.dropouts:
            with self.document.at("slaves", name, "dropouts"):
                slave.signal(port)

    def _source_unit(self, target: str) -> Unit | None:
        source = self.scenario.connect.get(target, "").strip()
        if not source or source in self._input_units:
            return self._input_units.get(source)
        with self.document.at("connect", target):
            owner, port = self._split(source)
            if owner in self._building:
                return None
            if owner not in self._slaves:
                raise _SourceFirst(owner)
            return self._slaves[owner].signal(port).unit

    def _infer_input_units(self, targets: dict[str, End]) -> None:
        """Give an input without a unit that of the ports it feeds. One that feeds a difference is a difference."""
        for name, own in self._input_units.items():
            fed = [unit for target in self._readers[name] if (unit := targets[target].port.unit)]
            known = {(unit.exponents, unit.factor, unit.offset): unit for unit in fed}
            if own is None and len(known) > 1:
                listed = " and ".join(map(str, known.values()))
                raise self.document.error(("inputs", name), f"has no unit, but feeds ports in {listed}. Give it one.")
            own = own or next(iter(known.values()), None)
            is_difference = any(unit.relative for unit in fed) and all(unit.relative or not unit.offset for unit in fed)
            self._input_units[name] = own.difference() if own and is_difference else own

    def _use(self, end: End) -> End:
        return self.used.setdefault(end.name, end)

    def find(self, name: str) -> End:
        """Return a signal by its name, and give it a place on the bus."""
        name = name.strip()
        if name.startswith(PREFIX) and name in self.used:
            return self.used[name]
        if name in self._input_units:
            slot = self._input_slots[name]
            return self._use(End(name, None, Port(slot, self._input_units[name], may_drop_out=True)))
        owner, port_name = self._split(name)
        return self._use(End(name, owner, self._marked(owner, port_name, self.slaves[owner].signal(port_name))))

    def signal(self, name: str, spec: SignalSpec, cycles: int) -> Signal:
        """Return an input's values over so many cycles, in its unit. A fit's measurement may have gaps."""
        fit = self.scenario.fit
        if fit and name in fit.match.values() and not self._readers[name]:
            spec = spec.model_copy(update={"gaps": True})
        return self.signals.build(name, spec, self.find(name).port.unit, self.clock.time(cycles))

    def _marked(self, owner: str, name: str, port: Port) -> Port:
        return replace(port, may_drop_out=True) if name in self.scenario.slaves[owner].dropouts else port

    def _connect(self, target: End, source_name: str) -> Connection:
        with self.document.at("connect", target.name):
            source = self.find(source_name)
            try:
                gain, offset = units.conversion(source.port.unit, target.port.unit)
            except SettingError as error:
                if source.owner is None and not self.document.is_shipped(("inputs", source.name)):
                    raise self.document.error(("inputs", source.name), f"feeds {target.name}, but {error}") from None
                raise SettingError(f"from {source.name}: {error}") from None
        known = source.port.unit or target.port.unit
        if (source.port.unit is None) != (target.port.unit is None) and known and known.name != "1":
            self.notes.append(
                f"{target.name} <- {source.name}: only one end has a unit ({known}), so nothing is converted."
            )
        return Connection(source, target, gain, offset)

    def matching(self, pattern: str) -> list[str]:
        """Return the signals that a name with * or ? stands for."""
        names = [*self.scenario.inputs, *(f"{s.name}.{port}" for s in self.slaves.values() for port in s.names())]
        wild = re.escape(pattern.strip()).replace(r"\*", ".*").replace(r"\?", ".")
        found = [pattern] if pattern in names else [name for name in names if re.fullmatch(wild, name)]
        if not found:
            raise SettingError(f"no signal matches '{pattern}'. `cosim inspect FMU --all` lists an FMU's variables.")
        return found
