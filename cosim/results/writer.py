"""results.csv, written block by block so that it is a valid file at any time, and its copies in other formats."""

import codecs
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from cosim.results.traces import Floats
from rgpm.files import replacing, write_text
from rgpm.tables import csv_text

COPIES = {"parquet": "results.parquet", "excel-de": "results.excel-de.csv"}


def write_json(path: Path, data: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(data, indent=1, default=str) + "\n")


def recorded_rows(first: int, rows: Floats, stride: int, last: int, clock: tuple[float, float]) -> Floats:
    """Return every `stride`-th cycle and the last one, with the time in front."""
    cycles = np.arange(first, first + len(rows))
    keep = slice(None) if stride == 1 else (cycles % stride == 0) | (cycles == last)
    return np.column_stack([cycles[keep] * clock[0] / clock[1], rows[keep]])


class RowWriter:
    """Appends to a file after its first `size` bytes. Numbers are written in full, so they read back exactly."""

    def __init__(self, path: Path, size: int = 0) -> None:
        self._file = path.open("r+b" if size else "wb", buffering=0)
        self._file.truncate(size)
        self.size = self._file.seek(size)

    def write_header(self, names: Sequence[str]) -> None:
        self._append(csv_text([names]).encode())

    def write(self, rows: Floats) -> None:
        if len(rows):
            columns = np.ascontiguousarray(rows.T)
            arrays = [
                pa.Array.from_buffers(pa.float64(), len(rows), [None, pa.py_buffer(column)]) for column in columns
            ]
            sink = pa.BufferOutputStream()
            table = pa.RecordBatch.from_arrays(arrays, names=[""] * len(arrays))
            pyarrow.csv.write_csv(table, sink, pyarrow.csv.WriteOptions(include_header=False))
            self._append(sink.getvalue().to_pybytes())

    def _append(self, data: bytes) -> None:
        done = 0
        try:
            while done < len(data):
                done += self._file.write(memoryview(data)[done:])
        except OSError:
            done = data.rfind(b"\n", 0, done) + 1
            self._file.truncate(self.size + done)
            raise
        finally:
            self.size += done

    def close(self) -> None:
        self._file.close()


def write_copy(kind: str, source: Path, units: Mapping[str, str]) -> Path:
    """Write results.csv again as Parquet, or with semicolons and decimal commas."""
    target = source.with_name(COPIES[kind])
    with replacing(target) as draft:
        if kind == "parquet":
            from pyarrow import parquet

            schema = pa.schema([pa.field(name, pa.float64(), metadata={"unit": unit}) for name, unit in units.items()])
            reading = pyarrow.csv.ReadOptions(column_names=schema.names, skip_rows_after_names=1, block_size=2**23)
            converting = pyarrow.csv.ConvertOptions(column_types=schema)
            with (
                pyarrow.csv.open_csv(source, reading, convert_options=converting) as batches,
                parquet.ParquetWriter(draft, schema) as out,
            ):
                for batch in batches:
                    out.write_batch(batch)
        else:
            with source.open("rb") as rows, draft.open("wb") as out:
                rows.readline()
                out.write(codecs.BOM_UTF8 + csv_text([list(units)], ";", "\r\n").encode())
                while lines := b"".join(rows.readlines(2**20)):
                    out.write(
                        lines.translate(bytes.maketrans(b",.", b";,")).replace(b"nan", b"").replace(b"\n", b"\r\n")
                    )
    return target
