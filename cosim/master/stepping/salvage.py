"""Completes the files of a run whose process has died."""

import pickle
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.master.blackbox import Blackbox, Field
from cosim.results.folder import OutputFolder
from cosim.results.formats import SUMMARY
from cosim.results.learned import MapFiles
from cosim.results.metrics import Tallies
from cosim.results.result import VERSION, Result, Stop
from cosim.results.traces import Floats
from cosim.results.writer import RowPicker, RowWriter, write_json
from cosim.slaves.base import Slave

ExposedMaps = dict[str, tuple[Callable[[Floats], Any], int]]
"""For each learner, what makes a map of its area in the black box, and how many numbers that holds."""


@dataclass(frozen=True)
class Remains:
    """What it takes to read the black box, whose rows have `width` columns. It is sent before the first step."""

    summary: dict[str, Any]
    tallies: Tallies
    maps: ExposedMaps
    folder: Path | None
    formats: set[str]
    picker: RowPicker
    width: int
    steps: int


def exposed_maps(slaves: Sequence[Slave], blackbox: Blackbox) -> ExposedMaps:
    """Move what the slaves learn into the black box, if that outlives this process."""
    maps, size = ExposedMaps(), 0

    def allocate(count: int) -> Floats:
        nonlocal size
        return np.frombuffer(blackbox.area(f"map-{len(maps)}", size := count))

    for slave in slaves if blackbox.is_shared else ():
        if recover := slave.expose_map(allocate):
            maps[slave.name] = (recover, size)
    return maps


def salvage(packed: bytes | None, blackbox: Blackbox, stop: Stop) -> Result:
    """Take the last rows, the metrics and the maps out of the black box. `packed` holds the pickled `Remains`."""
    status = blackbox.status
    ending: dict[str, Any] = stop.as_summary() | {"steps": max(status[Field.CAPTURED] - 1, 0)}
    if packed is None:
        return Result({"version": VERSION, "phases": {}, **ending})
    remains: Remains = pickle.loads(packed)
    first, tallies = status[Field.FIRST_ROW], remains.tallies
    count = max(status[Field.CAPTURED] - first, 0)
    rows = np.frombuffer(blackbox.area("rows", count * remains.width)).reshape(count, remains.width)
    tallies.table = np.array(blackbox.area("tallies", tallies.table.size).cast("d")).reshape(tallies.table.shape)
    tallies.take(first, rows[: max(remains.steps - first, 0)])
    summary, maps = remains.summary | ending, {}
    summary["phases"] = tallies.summary()
    for i, (name, (recover, size)) in enumerate(remains.maps.items()):
        with suppress(InputError):  # a crash may have overwritten anything
            maps[name] = recover(np.array(blackbox.area(f"map-{i}", size).cast("d")))
    if remains.folder is None:
        return Result(summary, maps=maps)
    with OutputFolder(remains.folder) as folder:
        folder.use_reserve()
        with suppress(OSError):
            MapFiles(folder.path, summary["maps"]).final(maps)
        with suppress(OSError):
            write_json(folder.path / SUMMARY, summary)
            with closing(RowWriter(folder.path, summary["units"], remains.formats, status[Field.WRITTEN])) as writer:
                writer.write(remains.picker.pick(first, rows, remains.steps))
    return Result(summary, folder.path, maps=maps)
