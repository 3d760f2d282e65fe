"""Writes the rows block by block, so that memory stays flat and results.csv is a valid file at any time."""

import json
import shutil
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from cosim.results.formats import DERIVED, FORMATS, ROWS, SPOOL, STATE
from cosim.results.traces import Floats
from rgpm.support.files import replacing, write_text
from rgpm.support.tables import csv_text

_CHUNK_BYTES = 2**22
"""Of numbers in one of Parquet's row groups, and of a file that is read back."""
_DECIMAL_COMMA = bytes.maketrans(b",.", b";,")


def write_json(path: Path, data: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(data, indent=1, default=str) + "\n")


@dataclass(frozen=True)
class RowPicker:
    """What is recorded of the captured rows: the first `columns`, in every `stride`-th cycle and the last one."""

    columns: int
    stride: int
    time_of: Callable[[Any], Floats]
    scales: Floats | None
    """The columns' gains and offsets."""

    def pick(self, first: int, rows: Floats, last: int) -> Floats:
        """Return the rows to record of the cycles from `first`, with the time in front."""
        cycles = np.arange(first, first + len(rows))
        keep = slice(None) if self.stride == 1 else (cycles % self.stride == 0) | (cycles == last)
        values = rows[keep, : self.columns]
        if self.scales is not None:
            values = values * self.scales[0] + self.scales[1]
        return np.column_stack([self.time_of(cycles[keep]), values])


def _lines(rows: Floats) -> bytes | bytearray:
    """Each number in the fewest digits that read back exactly. orjson does that four times as fast as Arrow."""
    finite = np.isfinite(rows).all()
    if not finite and np.isinf(rows).any():
        return "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist()).encode()
    text = bytearray(memoryview(orjson.dumps(rows.ravel(), option=orjson.OPT_SERIALIZE_NUMPY))[1:])
    characters, width = np.frombuffer(text, np.uint8), rows.shape[1]
    characters[np.flatnonzero(characters == ord(","))[width - 1 :: width]] = characters[-1] = ord("\n")
    return text if finite else text.replace(b"null", b"nan")


class RowWriter:
    """Appends to results.csv, or to the spool, after its first `size` bytes. It streams Parquet beside that."""

    def __init__(self, folder: Path, units: Mapping[str, str], formats: set[str], size: int | None) -> None:
        self._units, self._csv = units, "csv" in formats
        self.path = folder / (ROWS if self._csv else SPOOL)
        self._file = self.path.open("wb" if size is None else "r+b", buffering=0)
        self._file.truncate(size or 0)
        self.size, self._checked = self._file.seek(size or 0), (0, 0)
        if size is None and self._csv:
            self._append(csv_text([list(units)]).encode())
        self._parquet = _Parquet(folder / FORMATS["parquet"], units) if "parquet" in formats else None
        if self._parquet and size:
            for rows in self._read_back():
                self._parquet.write(rows)

    def write(self, rows: Floats) -> None:
        if len(rows):
            self._append(_lines(rows) if self._csv else rows.tobytes())
            if self._parquet:
                self._parquet.write(rows)

    def _append(self, data: bytes | bytearray) -> None:
        done = 0
        try:
            while done < len(data):
                done += self._file.write(memoryview(data)[done:])
        except OSError:
            done = data.rfind(b"\n", 0, done) + 1 if self._csv else 0
            self._file.truncate(self.size + done)
            raise
        finally:
            self.size += done

    def checksum(self) -> int:
        self._checked = (self.size, checksum(self.path, self.size, *self._checked))
        return self._checked[1]

    def _read_back(self) -> Iterator[Floats]:
        width = len(self._units)
        with self.path.open("rb") as file:
            if self._csv:
                file.seek(len(csv_text([list(self._units)]).encode()))
                while lines := file.readlines(_CHUNK_BYTES):
                    yield np.loadtxt(lines, delimiter=",", ndmin=2)
            while data := file.read(8 * width * (1 + _CHUNK_BYTES // (8 * width))):
                yield np.frombuffer(data).reshape(-1, width)

    def close(self) -> None:
        """The spool stays only if a state needs it, or if the Parquet file could not be completed."""
        if not self._file.closed:
            self._file.close()
            if self._parquet:
                self._parquet.close()
            if not self.path.with_name(STATE).exists():
                self.path.with_name(SPOOL).unlink(missing_ok=True)


def checksum(path: Path, size: int, start: int = 0, value: int = 0) -> int:
    """Return the CRC of a file's first `size` bytes, given that of those before `start`."""
    with path.open("rb") as file:
        file.seek(start)
        while data := file.read(min(_CHUNK_BYTES, size - file.tell())):
            value = zlib.crc32(data, value)
    return value


class _Parquet:
    def __init__(self, path: Path, units: Mapping[str, str]) -> None:
        import pyarrow as pa
        from pyarrow import parquet

        self._path, self._draft = path, path.with_name(f".{path.name}")
        self._schema = pa.schema([pa.field(name, pa.float64(), metadata={"unit": u}) for name, u in units.items()])
        self._out = parquet.ParquetWriter(self._draft, self._schema, use_dictionary=False, write_statistics=["time"])
        self._waiting: list[Floats] = []

    def write(self, rows: Floats) -> None:
        self._waiting.append(rows)
        if sum(part.nbytes for part in self._waiting) >= _CHUNK_BYTES:
            self._flush()

    def _flush(self) -> None:
        import pyarrow as pa

        if self._waiting:
            columns, self._waiting = np.concatenate([np.ascontiguousarray(r.T) for r in self._waiting], axis=1), []
            arrays = [pa.Array.from_buffers(pa.float64(), len(x), [None, pa.py_buffer(x)]) for x in columns]
            self._out.write_batch(pa.RecordBatch.from_arrays(arrays, schema=self._schema))

    def close(self) -> None:
        self._flush()
        self._out.close()
        self._draft.replace(self._path)


def write_derived(folder: Path, units: Mapping[str, str], formats: set[str]) -> None:
    """Write results.csv again: with each column headed `name [unit]`, or with semicolons and decimal commas."""
    for name in formats & DERIVED.keys() if "csv" in formats else ():
        with replacing(folder / DERIVED[name]) as draft, (folder / ROWS).open("rb") as rows, draft.open("wb") as out:
            rows.readline()
            if name == "with-units":
                out.write(csv_text([[f"{name} [{unit}]" if unit else name for name, unit in units.items()]]).encode())
                shutil.copyfileobj(rows, out)
            else:
                out.write(csv_text([list(units)], ";", "\r\n").encode("utf-8-sig"))
                while lines := b"".join(rows.readlines(2**20)):
                    out.write(lines.translate(_DECIMAL_COMMA).replace(b"nan", b"").replace(b"\n", b"\r\n"))
