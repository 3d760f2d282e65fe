"""A rig on Modbus: TCP, RTU on a serial line, or RTU over TCP. Addresses are those on the wire, from 0."""

import logging
import os
import time
from collections.abc import Callable, Mapping
from functools import partial
from itertools import chain, pairwise, repeat
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException, ModbusIOException

from cosim.devices.claims import canonical
from cosim.devices.device import Device, Line, Lost, Pending, Unwilling, fitted
from cosim.devices.registers import AREAS, Register, Settings
from cosim.errors import SettingError, SlaveError
from cosim.scenario.model import SlaveSpec
from cosim.slaves.base import Context

LOG = logging.getLogger("cosim")
Batch = dict[str, Register]
_NO_SUCH_FUNCTION, _ACCEPTED, _BUSY, _NO_PATH, _NO_TARGET = 1, 5, 6, 10, 11
"""Exception codes. Only the busy device wants the request again, and the last two come from a gateway."""
_REFUSALS = {1: "does not offer that function", 2: "has no such address", 3: "does not take that value"}
_PAUSES = (0.025, 0.05, 0.1, 0.2)
"""Seconds between requests, tried in turn on a device that ignores a request which follows another too closely."""
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it would report every failed request itself


class _Refused(SlaveError):
    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class _Silent(Lost):
    """The line is up, but no answer came."""


class _Busy(Unwilling):
    """That says nothing about the request."""


class _Unreachable(Lost):
    """There is no line."""


def _failure(code: int, place: str) -> Exception:
    """Return what an exception code means."""
    if code in _REFUSALS:
        return _Refused(f"the device {_REFUSALS[code]}: {place}", code)
    if code == _NO_PATH:
        return _Unreachable(f"the gateway answers with exception {code}, that it has no path to the device")
    if code == _NO_TARGET:
        return _Silent(f"the gateway answers with exception {code}, that the device is silent")
    kind, meaning = {_ACCEPTED: (Pending, "needs more time"), _BUSY: (_Busy, "is busy")}.get(
        code, (Unwilling, "has failed")
    )
    return kind(f"the device answers with exception {code}, that it {meaning}: {place}")


def _address(settings: Settings) -> str:
    """Return one name for a line, however it was spelt."""
    if settings.serial:
        return os.path.realpath(settings.serial) if os.path.exists(settings.serial) else settings.serial.upper()
    return canonical(str(settings.host), settings.port)


class _Link:
    """A socket or a serial port, which all slaves at its address share."""

    open_links: ClassVar["WeakValueDictionary[tuple[str, str], _Link]"] = WeakValueDictionary()

    def __init__(self, s: Settings) -> None:
        self.name, self.pause = s.serial or f"{s.host}:{s.port}", s.pause
        self._answered_at, self._strikes = -1.0, 0
        common = {"timeout": s.timeout, "retries": 0}
        if s.serial:
            import serial  # noqa: F401  (so that a missing extra is named)

            line = {"baudrate": s.baudrate, "parity": s.parity, "stopbits": s.stopbits, "bytesize": s.bytesize}
            self.client = ModbusSerialClient(s.serial, framer=FramerType(s.framer or "rtu"), **line, **common)
            self.pause = max(s.pause, 3.5 * 11 / s.baudrate, 0.00175)  # the silence that ends an RTU frame
        else:
            framer = FramerType({"tcp": "socket", None: "socket"}.get(s.framer, s.framer))
            self.client = ModbusTcpClient(s.host, port=s.port, framer=framer, **common)

    @classmethod
    def to(cls, settings: Settings) -> "_Link":
        key = (_address(settings), str(settings.framer))
        link = cls.open_links.get(key) or cls(settings)
        link.pause = max(link.pause, settings.pause)
        return cls.open_links.setdefault(key, link)

    def _once(self, request: Callable[[], Any]) -> Any:
        """After a failure the connection is dropped, so that a late answer cannot pass for the next one."""
        time.sleep(max(self._answered_at + self.pause - time.monotonic(), 0))
        try:
            if not self.client.connect():
                raise _Unreachable(f"no connection to {self.name}")
            answer = request()
        except (ModbusException, OSError) as error:
            self.client.close()
            silent = isinstance(error, ModbusIOException)
            raise (_Silent if silent else _Unreachable)(
                f"{'no answer from' if silent else 'lost'} {self.name}"
            ) from None
        self._answered_at = time.monotonic()
        return answer

    def ask(self, request: Callable[[], Any]) -> Any:
        """A request that was ignored right after another is repeated. If that helps twice, the pause grows."""
        is_first = self._answered_at < 0  # it may meet the rest of somebody else's frame
        hasty = is_first or time.monotonic() - self._answered_at < _PAUSES[-1]
        try:
            answer = self._once(request)
        except _Silent:
            if not hasty or (self.pause >= _PAUSES[-1] and not is_first):
                raise
            answer = self._once(request)
            if (strikes := self._strikes + 1) == 2:
                self.pause = next(pause for pause in _PAUSES if pause > self.pause)
            self._strikes = strikes % 2
        else:
            self._strikes = 0 if hasty else self._strikes
        return answer


def _batches(points: Mapping[str, Register], gap: int, most: int) -> list[Batch]:
    batches: list[Batch] = []
    for name, point in sorted(points.items(), key=lambda item: (item[1].unit_id, item[1].area, item[1].address)):
        last = list(batches[-1].values()) if batches else []
        alike = last and (last[0].unit_id, last[0].area) == (point.unit_id, point.area)
        if not alike or point.address > max(other.stop for other in last) + gap or point.stop - last[0].address > most:
            batches.append({})
        batches[-1][name] = point
    return batches


def _halves(batch: Batch) -> tuple[Batch, Batch]:
    """Split at the widest gap, else in the middle."""
    items = list(batch.items())
    gaps = [after[1].address - before[1].stop for before, after in pairwise(items)]
    cut = 1 + gaps.index(max(gaps)) if max(gaps) > 0 else len(items) // 2
    return dict(items[:cut]), dict(items[cut:])


class ModbusLine(Line):
    """Finds out at the first requests how much the device takes at once, and which functions it writes with."""

    advice = "Check its address and unit_id, the line's settings, and whether a gateway needs `framer: rtu`"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.written = {name: settings.completed(point) for name, point in self.written.items()}
        self._read = {name: settings.completed(point) for name, point in settings.read.items()}
        self._reads = _batches(self._read, settings.widest_gap, settings.most_registers)
        self._proven: set[tuple[str, ...]] = set()
        """The requests that have worked. If one of them fails, the device is lost, and not fussy."""
        self._writes_singly = {point.unit_id for point in self.written.values() if settings.single_writes}
        self._most_written = settings.most_registers
        self._link: _Link | None = None

    def addresses(self) -> set[str]:
        line = _address(self.settings)
        return (
            {line} if self.settings.serial else {f"unit {point.unit_id} at {line}" for point in self.written.values()}
        )

    def _request(self, method: str, batch: Batch, address: int, *arguments: Any, **options: Any) -> Any:
        link = self._link = self._link or _Link.to(self.settings)
        first = next(iter(batch.values()))
        request = partial(getattr(link.client, method), address, *arguments, device_id=first.unit_id, **options)
        patience, answer = time.monotonic() + self.settings.timeout, link.ask(request)
        for pause in chain(_PAUSES, repeat(_PAUSES[-1])):
            if not (answer.isError() and answer.exception_code == _BUSY) or time.monotonic() + pause > patience:
                break
            time.sleep(pause)
            answer = link.ask(request)
        if answer.isError() and not (answer.exception_code == _ACCEPTED and method.startswith("write")):
            names = ", ".join(name or "the heartbeat" for name in batch)
            raise _failure(answer.exception_code, f"{first.area} {address}, for {names}")
        return answer

    def _may_be_fussy(self, error: Exception, request: tuple[str, ...]) -> bool:
        is_untried = request not in self._proven and not isinstance(error, _Unreachable | _Busy | Pending)
        return is_untried or isinstance(error, _Refused)

    def _read_batch(self, batch: Batch, raw: dict[str, float]) -> list[Batch]:
        """Read into `raw`, and return the requests that it took."""
        first = next(iter(batch.values()))
        count = max(point.stop for point in batch.values()) - first.address
        try:
            answer = self._request(f"read_{AREAS[first.area]}", batch, first.address, count=count)
            if len(words := answer.bits if first.is_bit else answer.registers) < count:
                raise Lost("the answer is too short")
        except (Lost, _Refused) as error:
            if len(batch) == 1 or not self._may_be_fussy(error, tuple(batch)):
                raise
            return [part for half in _halves(batch) for part in self._read_batch(half, raw)]
        self._proven.add(tuple(batch))
        raw |= {name: p.decode(words[p.address - first.address : p.stop - first.address]) for name, p in batch.items()}
        return [batch]

    def read(self) -> dict[str, float]:
        raw: dict[str, float] = {}
        self._reads = [part for batch in self._reads for part in self._read_batch(batch, raw)]
        return raw

    def _write_singly(self, batch: Batch, raw: Mapping[str, float]) -> None:
        for name, point in batch.items():
            for address, word in enumerate(point.encode(raw[name]), point.address):
                self._request("write_coil" if point.is_bit else "write_register", {name: point}, address, word)

    def _write_batch(self, batch: Batch, raw: Mapping[str, float]) -> None:
        first = next(iter(batch.values()))
        if first.unit_id in self._writes_singly:
            return self._write_singly(batch, raw)
        words = [word for name, point in batch.items() for word in point.encode(raw[name])]
        request = ("write", str(first.unit_id), first.area)
        try:
            self._request("write_coils" if first.is_bit else "write_registers", batch, first.address, words)
        except (Lost, _Refused) as error:
            lacks_function = isinstance(error, _Refused) and error.code == _NO_SUCH_FUNCTION
            if not self._may_be_fussy(error, request) or not (lacks_function or len(batch) > 1):
                raise
            if lacks_function:
                for name in (name for name, point in self.written.items() if point.stop - point.address > 1):
                    LOG.warning("Note: the device takes one register at a time, so it may see half of a new %s.", name)
                self._write_singly(batch, raw)
                return self._writes_singly.add(first.unit_id)
            for half in _halves(batch):
                self._write_batch(half, raw)
            self._most_written = min(self._most_written, len(words) - 1)
        return self._proven.add(request)

    def write(self, raw: Mapping[str, float]) -> None:
        """A request that fails does not hold back the others, unless there is no line at all."""
        trouble: Exception | None = None
        for batch in _batches({name: self.written[name] for name in raw}, 0, self._most_written):
            try:
                self._write_batch(batch, raw)
            except _Unreachable:
                raise
            except (Lost, _Refused) as error:
                trouble = trouble or error
        if isinstance(trouble, _Silent) and not any(request[0] == "write" for request in self._proven):
            raise _Silent(f"{trouble}; if it never answers a write of several registers, set `single_writes: yes`")
        if trouble:
            raise trouble

    def dtype(self, name: str) -> np.dtype[Any]:
        return np.dtype(self.written[name].dtype)

    def close(self) -> None:
        if self._link:
            self._link.client.close()
        self._link = None


class Modbus(Device):
    settings_type, line_type = Settings, ModbusLine

    def __init__(self, spec: SlaveSpec, context: Context) -> None:
        if isinstance(beat := spec.parameters.get("heartbeat"), dict) and "holding" in beat:
            spec = spec.model_copy(update={"parameters": spec.parameters | {"heartbeat": {"type": "uint16"} | beat}})
        super().__init__(spec, context)
        taken: dict[tuple[int, str, int], str] = {}
        for name, point in self._line.written.items():
            key = ("parameters", "write", name) if name else ("parameters", "heartbeat")
            if point.area not in ("coil", "holding"):
                raise SettingError(f"{point.area} addresses cannot be written. Use `holding` or `coil`.", *key)
            if name and fitted(self.safe[name], point.dtype)[1]:
                raise SettingError(f"`safe` does not fit the type {point.type}. Correct it, or the scale.", *key)
            for address in range(point.address, point.stop):
                if (other := taken.setdefault((point.unit_id, point.area, address), name)) != name:
                    raise SettingError(f"shares address {address} with '{other}'. Move one.", *key)
