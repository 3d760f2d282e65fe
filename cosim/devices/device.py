"""What all devices share: their ports, riding out a lost connection, and the safe values at the end."""

import math
import time as clock
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from cosim import units
from cosim.devices.settings import Connection, Point, checked
from cosim.errors import SettingError, SlaveError, suggest
from cosim.scenario.model import SlaveSpec
from cosim.slaves.base import Context, Port, Slave
from rgpm.native import Floats

HEARTBEAT = ""
"""The name under which it is written."""
_HEARTBEAT_PERIOD, _SAFE_TRIES = 2**15, 3


class Lost(Exception):
    """The device does not answer. That may pass."""


class Line:
    """A connection. `read` and `write` connect if need be, and take raw numbers by the names of the points."""

    def __init__(self, settings: Any) -> None:
        self.settings = settings
        self.written: dict[str, Any] = settings.write | ({HEARTBEAT: settings.heartbeat} if settings.heartbeat else {})

    def read(self) -> dict[str, float]:
        raise NotImplementedError

    def write(self, raw: Mapping[str, float]) -> None:
        raise NotImplementedError

    def dtype(self, name: str) -> np.dtype[Any]:
        """Return the type of a point that is written."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError


def fitted(raw: float, dtype: np.dtype[Any]) -> tuple[float, bool]:
    """Return the nearest number that the type holds, and whether that meant clamping."""
    if dtype.kind == "b":
        return raw >= 0.5, False
    limits: Any = (np.finfo if dtype.kind == "f" else np.iinfo)(dtype)
    kind = float if dtype.kind == "f" else int
    wanted = raw if dtype.kind == "f" or math.isinf(raw) else round(raw)
    held = min(max(wanted, kind(limits.min)), kind(limits.max))
    return held, held != wanted


def make_safe(line: Line, safe: Mapping[str, float]) -> None:
    """Each value is tried alone if all together fail, so that one refusal does not hold back the others."""
    trouble: Exception | None = None
    try:
        for _ in range(_SAFE_TRIES):
            try:
                return line.write({name: fitted(raw, line.dtype(name))[0] for name, raw in safe.items()})
            except Lost as error:
                trouble = error
            except SlaveError as error:
                trouble = error
                for name, raw in safe.items():
                    try:
                        line.write({name: fitted(raw, line.dtype(name))[0]})
                    except (Lost, SlaveError):
                        continue
                break
    finally:
        line.close()
    raise SlaveError(f"the safe values could not be written ({trouble}). Check the rig")


def _make_safe_anew(kind: type[Line], settings: Any, safe: Mapping[str, float]) -> None:
    make_safe(kind(settings), safe)


@dataclass(frozen=True)
class Levels:
    """Of a point that is written, in its own unit."""

    safe: float
    start: float
    low: float
    high: float


class Device(Slave):
    settings_type: ClassVar[type[Connection]]
    line_type: ClassVar[type[Line]]
    settings: Any

    def __init__(self, spec: SlaveSpec, context: Context) -> None:
        super().__init__(context)
        self.settings = checked(self.settings_type, spec.parameters)
        self.paced = self.settings.speed
        self.points: dict[str, Point] = self.settings.write | self.settings.read
        if (
            len(self.points) < len(self.settings.write) + len(self.settings.read)
            or not self.points
            or "" in self.points
        ):
            raise SettingError("give ports under `read` and `write`, each with a name of its own.", "parameters")
        for ours, theirs in spec.names.items():
            if theirs not in self.points:
                raise SettingError(f"there is no port '{theirs}'. {suggest(theirs, self.points)}", "names", ours)
        stated = {spec.names.get(name, name): unit for name, unit in spec.units.items()}
        self.levels: dict[str, Levels] = {}
        ports = {}
        for slot, (name, point) in enumerate(self.points.items()):
            side = "write" if name in self.settings.write else "read"
            try:
                unit = units.unit(text) if (text := stated.get(name, point.unit)) else None
                if not point.scale:
                    raise SettingError("`scale` must not be 0.")
                self.levels |= {name: self._levels(point, unit)} if side == "write" else {}
            except SettingError as error:
                raise SettingError(str(error), "parameters", side, name) from None
            ports[name] = Port(slot, unit, may_drop_out=side == "read")
        self._slots = {name: port.slot for name, port in ports.items()}
        own = {theirs: ours for ours, theirs in spec.names.items()}
        self._ports = ports | {ours: ports[theirs] for ours, theirs in spec.names.items()}
        self.inputs = {own.get(name, name): ports[name] for name in self.settings.write}
        self.outputs = {own.get(name, name): ports[name] for name in self.settings.read}
        self._line, self._counts = self.line_type(self.settings), Counter[str]()
        self._lost_since: dict[str, float] = {}
        self._beats, self._open = 0, False

    @staticmethod
    def _levels(point: Point, unit: units.Unit | None) -> Levels:
        if point.safe is None:
            raise SettingError("has no `safe` value. Give the one to write whenever the run ends.")
        given = ((point.safe, 0), (point.start, math.nan), (point.min, -math.inf), (point.max, math.inf))
        levels = Levels(*(usual if value is None else units.magnitude(value, unit) for value, usual in given))
        if not levels.low <= levels.safe <= levels.high:
            raise SettingError("`safe` lies outside `min` to `max`. Correct one.")
        return levels

    def input(self, name: str) -> Port:
        return self._ports[name] if self._ports.get(name) in self.inputs.values() else super().input(name)

    def signal(self, name: str) -> Port:
        return self._ports.get(name) or super().signal(name)

    def recorded(self) -> list[str]:
        return [*self.inputs, *self.outputs]

    def initial_values(self) -> Floats:
        return np.array([self.levels[name].safe if name in self.levels else math.nan for name in self.points])

    def _raw(self, name: str, value: float) -> float:
        return (value - self.points[name].offset) / self.points[name].scale

    @property
    def safe(self) -> dict[str, float]:
        return {name: self._raw(name, levels.safe) for name, levels in self.levels.items()}

    def last_resort(self) -> Callable[[], None] | None:
        return partial(_make_safe_anew, self.line_type, self.settings, self.safe) if self.levels else None

    def open(self) -> None:
        self._open = True
        try:
            self._take(self._line.read())
        except Lost as error:
            raise SlaveError(f"the device cannot be reached ({error}). Check its address, and that it is on") from None

    def _take(self, raw: Mapping[str, float]) -> None:
        for name, point in self.settings.read.items():
            value = point.scale * raw.get(name, math.nan) + point.offset
            self.values[self._slots[name]] = value if math.isfinite(value) else math.nan

    def _attempt(self, what: str, action: Callable[[], None]) -> bool:
        """A request that fails is repeated once at once, and from then on in every cycle."""
        for _ in range(1 if self._lost_since else 2):
            try:
                action()
            except Lost as error:
                trouble = error
                self._counts["failed_requests"] += 1
            else:
                self._lost_since.pop(what, None)
                return True
        if clock.monotonic() - self._lost_since.setdefault(what, clock.monotonic()) > self.settings.give_up:
            raise SlaveError(f"the device has been out of reach for {self.settings.give_up:g} s ({trouble})")
        return False

    def preview(self, time: float) -> None:
        """The device is read once per cycle."""

    def output(self, time: float) -> None:
        if not self._attempt("read", lambda: self._take(self._line.read())):
            self._take({})
            self._counts["lost_cycles"] += 1

    def advance(self, time: float) -> None:
        def write() -> None:
            raw: dict[str, float] = {HEARTBEAT: self._beats} if self.settings.heartbeat else {}
            for name, levels in self.levels.items():
                wanted = float(self.values[self._slots[name]])
                value = min(max(wanted, levels.low), levels.high) if math.isfinite(wanted) else levels.safe
                raw[name], clamped = fitted(self._raw(name, value), self._line.dtype(name))
                self._counts["clamped_values"] += clamped or value != wanted
            if raw.get(HEARTBEAT) and self._line.dtype(HEARTBEAT).itemsize == 1:
                raw[HEARTBEAT] %= 2
            self._line.write(raw)

        self._beats = (self._beats + 1) % _HEARTBEAT_PERIOD
        if self._line.written and "read" not in self._lost_since:
            self._attempt("write", write)

    def why_no_state(self) -> str | None:
        return "it is hardware"

    def counts(self) -> dict[str, int]:
        return {name: self._counts[name] for name in ("failed_requests", "lost_cycles", "clamped_values")}

    def close(self) -> None:
        if self._open:
            self._open = False
            make_safe(self._line, self.safe) if self.levels else self._line.close()
