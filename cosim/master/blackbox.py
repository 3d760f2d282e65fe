"""Where a run stands, and its latest rows, in memory that another process can read after a crash."""

import mmap
from enum import IntEnum
from pathlib import Path


class Field(IntEnum):
    CYCLE = 0
    SLAVE = 1  # the index of the slave whose code is running, or NOBODY
    CAPTURED = 2  # the cycle after the last one whose row is in `rows`
    FIRST_ROW = 3  # the cycle that the first of `rows` belongs to
    WRITTEN = 4  # bytes of results.csv that are whole
    STOP = 5  # the number of the signal that asks the run to stop


NOBODY = -1


def _shared(path: Path | None, size: int) -> memoryview:
    if path is None:
        return memoryview(bytearray(size))
    with path.open("r+b" if path.exists() else "w+b") as file:
        if path.stat().st_size < size:
            file.write(bytes(size))  # real blocks: touching a hole on a full disk would kill the process
            file.flush()
        return memoryview(mmap.mmap(file.fileno(), size))


class Blackbox:
    """Backed by files in `folder`, or by ordinary memory."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder, self.is_shared = folder, folder is not None
        self.status = _shared(folder and folder / "status", 8 * len(Field)).cast("q")

    def area(self, name: str, size: int) -> memoryview:
        """Return room for `size` float64 values."""
        return _shared(self._folder and self._folder / name, 8 * max(size, 1))[: 8 * size]

    def reset(self) -> None:
        for field in Field:
            if field != Field.STOP:
                self.status[field] = NOBODY if field == Field.SLAVE else 0
