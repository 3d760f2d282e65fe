"""Where a value lies on a Modbus device, how it is coded, and how such a device is reached."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from cosim import units
from cosim.devices.settings import Connection, Point
from cosim.scenario.model import Switch

AREAS = {"coil": "coils", "discrete": "discrete_inputs", "holding": "holding_registers", "input": "input_registers"}
Order = Annotated[
    Literal["high_first", "low_first"],
    BeforeValidator(lambda text: {"big": "high_first", "little": "low_first"}.get(str(text), text)),
]


class Register(Point):
    coil: int | None = Field(default=None, ge=0, le=65535)
    """The address on the wire, from 0. Give one of coil, discrete, holding and input."""
    discrete: int | None = Field(default=None, ge=0, le=65535)
    holding: int | None = Field(default=None, ge=0, le=65535)
    input: int | None = Field(default=None, ge=0, le=65535)
    type: Literal["bool", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"] | None = None
    """A register's type, such as int16, uint32 or float32."""
    unit_id: int | None = Field(default=None, ge=0, le=255)
    word_order: Order | None = None
    byte_order: Order | None = None
    """These three overrule the connection's."""

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if sum(getattr(self, area) is not None for area in AREAS) != 1:
            raise ValueError(f"give exactly one of {', '.join(AREAS)}")
        if self.is_bit != (self.type in (None, "bool")):
            raise ValueError(
                "a coil or a discrete input is a bool; a register needs a `type`, such as int16 or float32"
            )
        if self.stop > 65536:
            raise ValueError("the value does not fit below address 65536")
        return self

    @property
    def area(self) -> str:
        return next(area for area in AREAS if getattr(self, area) is not None)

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

    def probe_codes(self) -> list[float]:
        """The ends of the type's range, which is how most devices report an open or a shorted probe."""
        if self.dtype.kind not in "iu":
            return []
        limits = np.iinfo(self.dtype)
        return [limits.max, *([limits.min, limits.min + 1] if limits.min else [])]

    @property
    def _wire(self) -> tuple[str, int]:
        return "<u2" if self.byte_order == "low_first" else ">u2", -1 if self.word_order == "low_first" else 1

    def encode(self, raw: float) -> list[Any]:
        if self.is_bit:
            return [bool(raw)]
        word, direction = self._wire
        return list(np.array([raw], self.dtype.newbyteorder(">")).view(word).tolist()[::direction])

    def decode(self, words: list[Any]) -> float:
        if self.is_bit:
            return float(words[0])
        word, direction = self._wire
        return float(np.array(words[::direction], word).view(self.dtype.newbyteorder(">"))[0])


class Settings(Connection):
    host: str | None = None
    port: int = Field(502, ge=1, le=65535)
    serial: str | None = None
    """In place of `host`: the serial port, such as /dev/ttyUSB0 or COM3."""
    baudrate: int = Field(19200, gt=0)
    parity: Literal["E", "N", "O"] = "E"
    """E, N or O."""
    stopbits: Literal[1, 2] = 1
    bytesize: Literal[7, 8] = 8
    """The data bits of a character. Modbus ASCII commonly has 7, and RTU always 8."""
    framer: Literal["tcp", "rtu", "ascii"] | None = None
    """By default tcp with a `host`, and rtu on a serial port. A transparent gateway needs rtu."""
    unit_id: int = Field(1, ge=0, le=255)
    word_order: Order = "high_first"
    """high_first or low_first."""
    byte_order: Order = "high_first"
    """Of the two bytes in a register."""
    most_registers: int = Field(120, ge=1, le=123)
    """In one request."""
    widest_gap: int = Field(32, ge=0)
    """So many unused addresses between two ports are read along."""
    pause: Annotated[float, BeforeValidator(units.seconds), Field(ge=0)] = 0.0
    """Between an answer and the next request."""
    single_writes: Switch = False
    """Use the functions 5 and 6, which write one address, in place of 15 and 16."""
    read: dict[str, Register] = Field(default_factory=dict)
    """The device's outputs, by name."""
    write: dict[str, Register] = Field(default_factory=dict)
    """The device's inputs, by name."""
    heartbeat: Register | None = None
    """A value that changes for as long as we run."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.host is None) == (self.serial is None):
            raise ValueError("give either `host` or `serial`")
        if self.serial and self.framer == "tcp":
            raise ValueError("a serial line has the framer rtu or ascii")
        if self.bytesize == 7 and self.framer != "ascii":
            raise ValueError("only the framer ascii can have a `bytesize` of 7")
        ids = {self.unit_id if p.unit_id is None else p.unit_id for p in (*self.read.values(), *self.write.values())}
        if (self.serial or self.framer in ("rtu", "ascii")) and 0 in ids:
            raise ValueError("on a serial line the unit_id 0 addresses every device at once. Give the device's own")
        return self

    def completed(self, point: Register) -> Register:
        """Return a point with the connection's value for each key that it leaves open."""
        keys = [key for key in ("unit_id", "word_order", "byte_order") if getattr(point, key) is None]
        return point.model_copy(update={key: getattr(self, key) for key in keys})
