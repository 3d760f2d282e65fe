"""A rig on Modbus TCP. Addresses are those on the wire, from 0."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

from cosim.devices.device import Device, Line, Lost, fitted
from cosim.devices.settings import Connection, Point
from cosim.errors import SettingError, SlaveError
from cosim.scenario.model import SlaveSpec
from cosim.slaves.base import Context

_READERS = {"coil": "coils", "discrete": "discrete_inputs", "holding": "holding_registers", "input": "input_registers"}
_MOST_WORDS, _WIDEST_GAP = 120, 32
"""In one request. Unused addresses between two points are read along, if the device allows that."""
_REFUSALS = {1: "does not offer that function", 2: "has no such address", 3: "does not take that value"}
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it would report every failed request itself


class Register(Point):
    coil: int | None = Field(default=None, ge=0, le=65535)
    discrete: int | None = Field(default=None, ge=0, le=65535)
    holding: int | None = Field(default=None, ge=0, le=65535)
    input: int | None = Field(default=None, ge=0, le=65535)
    type: Literal["bool", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"] | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if sum(getattr(self, area) is not None for area in _READERS) != 1:
            raise ValueError(f"give exactly one of {', '.join(_READERS)}")
        if self.is_bit != (self.type in (None, "bool")):
            raise ValueError(
                "a coil or a discrete input is a bool; a register needs a `type`, such as int16 or float32"
            )
        if self.stop > 65536:
            raise ValueError("the value does not fit below address 65536")
        return self

    @property
    def area(self) -> str:
        return next(area for area in _READERS if getattr(self, area) is not None)

    @property
    def is_bit(self) -> bool:
        return self.area in ("coil", "discrete")

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.type or "bool")

    @property
    def address(self) -> int:
        return int(getattr(self, self.area))

    @property
    def stop(self) -> int:
        return self.address + max(self.dtype.itemsize // 2, 1)

    def encode(self, raw: float, high_first: bool = True) -> list[Any]:
        if self.is_bit:
            return [bool(raw)]
        return list(np.array([raw], self.dtype.newbyteorder(">")).view(">u2").tolist()[:: 1 if high_first else -1])

    def decode(self, words: list[Any], high_first: bool = True) -> float:
        if self.is_bit:
            return float(words[0])
        return float(np.array(words[:: 1 if high_first else -1], ">u2").view(self.dtype.newbyteorder(">"))[0])


class Settings(Connection):
    host: str
    port: int = Field(502, ge=1, le=65535)
    unit_id: int = Field(1, ge=0, le=255)
    word_order: Literal["high_first", "low_first"] = "high_first"
    read: dict[str, Register] = Field(default_factory=dict)
    write: dict[str, Register] = Field(default_factory=dict)
    heartbeat: Register | None = None


def _batches(points: Mapping[str, Register], gap: int) -> list[dict[str, Register]]:
    batches: list[dict[str, Register]] = []
    for name, point in sorted(points.items(), key=lambda item: (item[1].area, item[1].address)):
        last = list(batches[-1].values()) if batches else []
        near = last and last[0].area == point.area and point.address <= max(other.stop for other in last) + gap
        if not near or point.stop - last[0].address > _MOST_WORDS:
            batches.append({})
        batches[-1][name] = point
    return batches


class _Refused(SlaveError):
    pass


class ModbusLine(Line):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._client = ModbusTcpClient(settings.host, port=settings.port, timeout=settings.timeout, retries=0)
        self._reads, self._high_first = _batches(settings.read, _WIDEST_GAP), settings.word_order == "high_first"

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """After a failure the connection is dropped, so that a late answer cannot pass for the next one."""
        try:
            if not self._client.connect():
                raise Lost(f"no connection to {self.settings.host}:{self.settings.port}")
            yield
        except (ModbusException, OSError, Lost) as error:
            self._client.close()
            raise Lost(str(error).removeprefix("Modbus Error: ")[:100]) from None

    def _request(self, method: str, batch: Mapping[str, Register], *arguments: Any, **options: Any) -> Any:
        first = next(iter(batch.values()))
        answer = getattr(self._client, method)(first.address, *arguments, device_id=self.settings.unit_id, **options)
        if answer.isError() and answer.exception_code in _REFUSALS:
            names = ", ".join(name or "the heartbeat" for name in batch)
            raise _Refused(f"the device {_REFUSALS[answer.exception_code]}: {first.area} {first.address}, for {names}")
        if answer.isError():
            raise Lost(f"the device answers with exception {answer.exception_code}")
        return answer

    def _read(self, batch: Mapping[str, Register]) -> dict[str, float]:
        first = next(iter(batch.values()))
        count = max(point.stop for point in batch.values()) - first.address
        answer = self._request(f"read_{_READERS[first.area]}", batch, count=count)
        if len(words := answer.bits if first.is_bit else answer.registers) < count:
            raise Lost("the answer is too short")
        parts = {name: words[p.address - first.address : p.stop - first.address] for name, p in batch.items()}
        return {name: batch[name].decode(part, self._high_first) for name, part in parts.items()}

    def read(self) -> dict[str, float]:
        with self._connected():
            try:
                return {name: raw for batch in self._reads for name, raw in self._read(batch).items()}
            except _Refused:
                if self._reads == (tight := _batches(self.settings.read, 0)):
                    raise
                self._reads = tight
        return self.read()

    def write(self, raw: Mapping[str, float]) -> None:
        with self._connected():
            for batch in _batches({name: self.written[name] for name in raw}, 0):
                words = [word for name, point in batch.items() for word in point.encode(raw[name], self._high_first)]
                self._request("write_coils" if next(iter(batch.values())).is_bit else "write_registers", batch, words)

    def dtype(self, name: str) -> np.dtype[Any]:
        return np.dtype(self.written[name].dtype)

    def close(self) -> None:
        self._client.close()


class Modbus(Device):
    settings_type, line_type = Settings, ModbusLine

    def __init__(self, spec: SlaveSpec, context: Context) -> None:
        if isinstance(beat := spec.parameters.get("heartbeat"), dict) and "holding" in beat:
            spec = spec.model_copy(update={"parameters": spec.parameters | {"heartbeat": {"type": "uint16"} | beat}})
        super().__init__(spec, context)
        taken: dict[tuple[str, int], str] = {}
        for name, point in self._line.written.items():
            key = ("parameters", "write", name) if name else ("parameters", "heartbeat")
            if point.area not in ("coil", "holding"):
                raise SettingError(f"{point.area} addresses cannot be written. Use `holding` or `coil`.", *key)
            if name and fitted(self.safe[name], point.dtype)[1]:
                raise SettingError(f"`safe` does not fit the type {point.type}. Correct it, or the scale.", *key)
            for address in range(point.address, point.stop):
                if (other := taken.setdefault((point.area, address), name)) != name:
                    raise SettingError(f"shares address {address} with '{other}'. Move one.", *key)
