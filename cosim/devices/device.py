"""What all devices share: their ports, riding out a lost connection, and the safe values at the end."""

import math
import time as clock
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from cosim import units
from cosim.devices import claims
from cosim.devices.settings import Connection, Point, checked
from cosim.errors import SettingError, SlaveError, suggest, under
from cosim.scenario.model import SlaveSpec
from cosim.slaves.base import Context, Port, Slave
from rgpm.support.native import Floats

HEARTBEAT = ""
"""The name under which it is written."""
_HEARTBEAT_PERIOD, _SAFE_TRIES = 2**15, 3
_STALE = 2.0
"""Seconds after which a reading no longer stands in for one that was missed."""
_LARGEST = 1e30
"""Devices that send floats mark a broken probe with their largest one."""


class Lost(Exception):
    """The device does not answer. That may pass."""


class Unwilling(Lost):
    """It answers, but not with what was asked."""


class Pending(Unwilling):
    """It has accepted a read, and needs time for it. So the request is not repeated at once."""


class Line:
    """A connection. `read` and `write` connect if need be, and take raw numbers by the names of the points."""

    advice = "Check its address, and that it is on"

    def __init__(self, settings: Any) -> None:
        self.settings = settings
        self.written: dict[str, Any] = settings.write | ({HEARTBEAT: settings.heartbeat} if settings.heartbeat else {})

    def addresses(self) -> set[str]:
        """Return a name for each thing that takes only one master."""
        raise NotImplementedError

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
    """Write each value on its own, so that one that fails does not hold back the others."""
    failed: dict[str, Exception] = {}
    waiting = list(safe)
    try:
        for _ in range(_SAFE_TRIES):
            for name in waiting:
                try:
                    line.write({name: fitted(safe[name], line.dtype(name))[0]})
                    failed.pop(name, None)
                except (Lost, SlaveError) as error:
                    failed[name] = error
            waiting = [name for name, error in failed.items() if isinstance(error, Lost)]
    finally:
        line.close()
    if failed:
        trouble = next(iter(failed.values()))
        raise SlaveError(f"the safe values could not be written for {', '.join(failed)} ({trouble}). Check the rig")


@dataclass(frozen=True)
class Levels:
    """Of a point that is written, in its own unit."""

    safe: float
    start: float
    low: float
    high: float

    def allowed(self, wanted: float) -> float:
        """Below a least speed there is only off, which is the safe value."""
        if not math.isfinite(wanted) or wanted <= self.safe < self.low:
            return self.safe
        return min(max(wanted, self.low), self.high)


def _lost_by(point: Point, unit: units.Unit | None) -> tuple[list[float], float]:
    """Return the raw numbers that mean a lost sensor, and the value that a sound one stays above."""
    is_probe = unit is not None and (unit.matches("K") or unit.matches("Pa"))
    codes = point.lost if point.lost is not None else point.probe_codes() if is_probe else []
    if unit and unit.offset and unit.matches("K") and unit.factor > 0:
        return codes, -unit.offset / unit.factor
    return codes, -_LARGEST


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
            with under("parameters", side, name):
                unit = units.unit(text) if (text := stated.get(name, point.unit)) else None
                if not point.scale:
                    raise SettingError("`scale` must not be 0.")
                self.levels |= {name: self._levels(point, unit)} if side == "write" else {}
            ports[name] = Port(slot, unit, may_drop_out=side == "read")
        self._slots = {name: port.slot for name, port in ports.items()}
        own = {theirs: ours for ours, theirs in spec.names.items()}
        self._ports = ports | {ours: ports[theirs] for ours, theirs in spec.names.items()}
        self.inputs = {own.get(name, name): ports[name] for name in self.settings.write}
        self.outputs = {own.get(name, name): ports[name] for name in self.settings.read}
        self._line, self._counts = self.line_type(self.settings), Counter[str]()
        self._lost_since: dict[str, float] = {}
        self._lost_by = {name: _lost_by(point, ports[name].unit) for name, point in self.settings.read.items()}
        self._claims = ExitStack()
        self._on_device: dict[str, float] = {}
        self._beats, self._has_control = 0, False
        self._has_answered = True
        """Whether the last request that failed got an answer. Such a device can still be written to."""
        self._time = self._read_at = self._waited = self._usual_wait = 0.0

    @staticmethod
    def _levels(point: Point, unit: units.Unit | None) -> Levels:
        if point.safe is None:
            raise SettingError("has no `safe` value. Give the one to write whenever the run ends.")
        given = ((point.safe, 0), (point.start, math.nan), (point.min, -math.inf), (point.max, math.inf))
        levels = Levels(*(usual if value is None else units.magnitude(value, unit) for value, usual in given))
        if not (levels.low <= levels.safe <= levels.high or levels.safe == 0 < levels.low <= levels.high):
            raise SettingError("`safe` lies outside `min` to `max`, and is not 0 for off. Correct one.")
        return levels

    def input(self, name: str) -> Port:
        return self._ports[name] if self._ports.get(name) in self.inputs.values() else super().input(name)

    def writable(self, name: str) -> Port | None:
        return self._ports[name] if self._ports.get(name) in self.inputs.values() else None

    def signal(self, name: str) -> Port:
        return self._ports.get(name) or super().signal(name)

    def recorded(self) -> list[str]:
        return [*self.inputs, *self.outputs]

    def initial_values(self) -> Floats:
        """A port that nothing feeds keeps this value."""
        starts = {name: level.safe if math.isnan(level.start) else level.start for name, level in self.levels.items()}
        return np.array([starts.get(name, math.nan) for name in self.points])

    def _raw(self, name: str, value: float) -> float:
        return (value - self.points[name].offset) / self.points[name].scale

    @property
    def safe(self) -> dict[str, float]:
        return {name: self._raw(name, levels.safe) for name, levels in self.levels.items()}

    def last_resort(self) -> Callable[[], None] | None:
        return partial(make_safe, self.line_type(self.settings), self.safe) if self.levels else None

    def open(self) -> None:
        for address in self._line.addresses() if self.levels else ():
            self._claims.callback(claims.claim(address).release)
        try:
            try:
                self._take(self._line.read())
            except Pending:
                clock.sleep(self.settings.timeout)
                self._take(self._line.read())
        except Unwilling as error:
            raise SlaveError(f"{error}. Check its state, and those addresses in its manual") from None
        except Lost as error:
            raise SlaveError(f"the device cannot be reached ({error}). {self._line.advice}") from None

    def _take(self, raw: Mapping[str, float]) -> None:
        for name, point in self.settings.read.items():
            number = raw.get(name, math.nan)
            value, (codes, lowest) = point.scale * number + point.offset, self._lost_by[name]
            is_sound = lowest < value < _LARGEST and number not in codes
            self.values[self._slots[name]] = value if is_sound else math.nan
        self._read_at = clock.monotonic()

    def _attempt(self, what: str, action: Callable[[], None]) -> bool:
        """A request that fails is repeated once at once, and from then on in every cycle."""
        for _ in range(1 if self._lost_since else 2):
            try:
                action()
            except Lost as error:
                trouble, self._has_answered = error, isinstance(error, Unwilling)
                self._counts["failed_requests"] += 1
                if isinstance(error, Pending):
                    break
            else:
                self._lost_since.pop(what, None)
                return True
        if clock.monotonic() - self._lost_since.setdefault(what, clock.monotonic()) > self.settings.give_up:
            state = "failing" if isinstance(trouble, Unwilling) else "out of reach"
            raise SlaveError(f"the device has been {state} for {self.settings.give_up:g} s ({trouble})")
        return False

    def preview(self, time: float) -> None:
        """The device is read once per cycle."""

    def output(self, time: float) -> None:
        """In a cycle that was missed, the last readings hold for as long as they are fresh."""
        started = clock.monotonic()
        if self.missed:
            if (time - self._time) / self.paced > max(_STALE, 3 * self._usual_wait):
                self._take({})
        elif self._attempt("read", lambda: self._take(self._line.read())):
            self._waited, self._time = self._read_at - started, time
        else:
            self._take({})
            self._counts["lost_cycles"] += 1

    def _due(self) -> dict[str, float]:
        """Return the raw numbers to write in this cycle."""
        raw: dict[str, float] = {}
        if self.settings.heartbeat:
            raw[HEARTBEAT] = self._beats % 2 if self._line.dtype(HEARTBEAT).itemsize == 1 else self._beats
        for name, levels in self.levels.items():
            wanted = float(self.values[self._slots[name]])
            value = levels.allowed(wanted)
            number, clamped = fitted(self._raw(name, value), self._line.dtype(name))
            self._counts["clamped_values"] += clamped or value != wanted
            if not self.points[name].only_changes or self._on_device.get(name) != number:
                raw[name] = number
        return raw

    def advance(self, time: float) -> None:
        def write() -> None:
            raw, held, self._on_device = self._due(), self._on_device, {}  # after a failure, nothing is known
            self._has_control = True
            if raw:
                self._line.write(raw)
            self._on_device = held | raw

        if self.missed:
            return
        started, self._beats = clock.monotonic(), (self._beats + 1) % _HEARTBEAT_PERIOD
        if "read" in self._lost_since and not self._has_answered:
            self._on_device = {}
        elif not self._line.written or self._attempt("write", write):
            self._usual_wait += 0.3 * (min(self._waited + clock.monotonic() - started, 2 * _STALE) - self._usual_wait)

    def readings(self) -> list[dict[str, Any]]:
        """Return what was read last, for people."""
        rows = []
        for name in self.settings.read:
            value, unit = float(self.values[self._slots[name]]), self._ports[name].unit
            rows.append(
                {
                    "port": f"{self.name}.{name}",
                    "value": "lost" if math.isnan(value) else value,
                    "unit": str(unit or ""),
                }
            )
        return rows

    def why_no_state(self) -> str | None:
        return "it is hardware"

    def counts(self) -> dict[str, int]:
        return {name: self._counts[name] for name in ("failed_requests", "lost_cycles", "clamped_values")}

    def close(self) -> None:
        """A run that has never written leaves the machine as it found it."""
        has_control, self._has_control = self._has_control, False
        with self._claims:
            make_safe(self._line, self.safe) if has_control else self._line.close()
