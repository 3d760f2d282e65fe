"""The block in which a deployed controller keeps what it has learned: its layout, and its bytes.

It is two words of 64 bits, `layout` and `checksum`, and then numbers in the controller's precision. Each version adds
numbers behind those of the one before. A whole number has at most 24 bits, so that a float holds it.
"""

import hashlib
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cosim.deploy.selection import Selection
from cosim.errors import InputError
from cosim.slaves.served_map import FIXED_BY_A_MAP, STORED, ServedMap
from rgpm.support.native import Floats

VERSION = 3
OWN = ("machine", "configuration", "serial_high", "serial_low", "sequence")
"""What version 3 says about the block itself."""
TYPES: dict[str, Any] = {"double": np.float64, "single": np.float32}


@dataclass(frozen=True)
class Entry:
    """`name` is one by which a slave stores, or one of OWN if there is no slave."""

    slave: str | None
    name: str
    at: int
    size: int
    since: int


def _mark(facts: object) -> int:
    return int.from_bytes(hashlib.sha256(repr(facts).encode()).digest()[:3])


def _checksum(data: bytes) -> int:
    """FNV-1a"""
    total = 0xCBF29CE484222325
    for byte in data:
        total = (total ^ byte) * 0x100000001B3 % 2**64
    return total


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return sorted((str(key), _plain(item)) for key, item in value.items())
    return [*map(_plain, value)] if isinstance(value, list) else str(value).removesuffix(".0")


def _plant(selection: Selection) -> list[Any]:
    """An FMU counts by its file's name and its parameters, and a device by the names of its values."""
    found = []
    for spec in selection.plan.scenario.slaves.values():
        if spec.fmu is not None:
            found.append([Path(spec.fmu).stem, _plain(spec.parameters)])
        elif points := [*spec.parameters.get("read", ()), *spec.parameters.get("write", ())]:
            found.append([sorted(points)])
    return sorted(found, key=repr)


def _configuration(selection: Selection) -> list[Any]:
    """A text counts by itself, and a number with its name and four digits."""
    pairs = {pair for slave in selection.slaves.values() for pair in slave.configuration().items()}
    numbers = {(name, f"{value:.4g}") for name, value in pairs if not isinstance(value, str)}
    return [sorted({value for _, value in pairs if isinstance(value, str)}), sorted(numbers)]


class StoredBlock:
    """`versions` has each version's `layout` word and its count of numbers. `machine` names the type of machine."""

    def __init__(self, selection: Selection, precision: str, machine: str) -> None:
        if precision not in TYPES:
            raise InputError(f"there is no precision '{precision}'. Choose from: {', '.join(TYPES)}.")
        self.dtype = np.dtype(TYPES[precision]).newbyteorder("<")
        self.marks = {"machine": _mark(machine or _plant(selection)), "configuration": _mark(_configuration(selection))}
        self.entries: list[Entry] = []
        self.versions: list[tuple[int, int]] = []
        self.count, layout = 1, hashlib.sha256(b"single" if precision == "single" else b"")
        for version in range(1, VERSION + 1):
            for slave in selection.slaves.values():
                if isinstance(slave, ServedMap) and version == 1:
                    layout.update(repr([slave.model.settings[key] for key in FIXED_BY_A_MAP]).encode())
                    for part in STORED:
                        self._add(slave.name, f"map {part}", np.size(slave.model.state[part]), version)
                for name in (name for name, since in slave.retained.items() if since == version):
                    layout.update(name.encode())
                    self._add(slave.name, name, 1, version)
            for name in OWN if version == 3 else ():
                layout.update(name.encode())
                self._add(None, name, 1, version)
            self.versions.append((int(layout.hexdigest()[:16], 16), self.count))
        self.size = -(-(16 + self.count * self.dtype.itemsize) // 8) * 8
        """In bytes, as C's `sizeof` has it."""

    def _add(self, slave: str | None, name: str, size: int, since: int) -> None:
        self.entries.append(Entry(slave, name, self.count, size, since))
        self.count += size

    def packed(self, values: Mapping[tuple[str | None, str], Any]) -> bytes:
        """Return the block that holds `values`, which are by each entry's slave and name."""
        numbers = np.concatenate([[VERSION], *(np.ravel(values[entry.slave, entry.name]) for entry in self.entries)])
        data = numbers.astype(self.dtype).tobytes()
        return (struct.pack("<QQ", self.versions[-1][0], _checksum(data)) + data).ljust(self.size, b"\0")

    def starts_in(self, data: bytes) -> list[int]:
        """Return where blocks begin in a copy of a unit's memory."""
        words = np.frombuffer(data[: len(data) // 8 * 8], "<u8")
        return [8 * int(i) for i in np.flatnonzero(np.isin(words, np.array([v[0] for v in self.versions], "<u8")))]

    def unpacked(self, data: bytes) -> dict[tuple[str | None, str], Floats] | None:
        """Return the values of the block with which `data` begins, or None if it is damaged."""
        layout, checksum = struct.unpack("<QQ", data[:16].ljust(16))
        count = dict(self.versions).get(layout, 0)
        body = data[16 : 16 + count * self.dtype.itemsize]
        if not count or _checksum(body) != checksum:
            return None
        numbers = np.frombuffer(body, self.dtype).astype(float)
        return {(e.slave, e.name): numbers[e.at : e.at + e.size] for e in self.entries if e.at < count}
