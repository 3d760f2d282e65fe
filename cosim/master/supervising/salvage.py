"""Completes the files of a run whose process has died."""

import pickle
from contextlib import suppress

import numpy as np

from cosim.errors import InputError
from cosim.master.blackbox import Blackbox, Field
from cosim.master.stepping.state import FILE
from cosim.results.folder import OutputFolder
from cosim.results.formats import SPOOL
from cosim.results.outputs import MapFiles
from cosim.results.result import SUMMARY, VERSION, Result, Stop
from cosim.results.writer import RowWriter, recorded_rows, write_json


def salvage(packed: bytes | None, blackbox: Blackbox, stop: Stop) -> Result:
    """Take the last rows, the metrics and the maps out of the black box."""
    status = blackbox.status
    ending = stop.as_summary() | {"steps": max(status[Field.CAPTURED] - 1, 0)}
    if packed is None:
        return Result({"version": VERSION, "phases": {}, **ending})
    facts, first = pickle.loads(packed), status[Field.FIRST_ROW]
    count, width, tallies = max(status[Field.CAPTURED] - first, 0), facts["width"], facts["tallies"]
    rows = np.frombuffer(blackbox.area("rows", count * width)).reshape(count, width)
    tallies.table = np.array(blackbox.area("tallies", tallies.table.size).cast("d")).reshape(tallies.table.shape)
    tallies.take(first, rows[: max(facts["steps"] - first, 0)])
    summary, maps = facts["summary"] | ending | {"phases": tallies.summary()}, {}
    for i, (name, (recover, size)) in enumerate(facts["learners"].items()):
        with suppress(InputError):  # a crash may have overwritten anything
            maps[name] = recover(np.array(blackbox.area(f"map-{i}", size).cast("d")))
    if facts["folder"] is None:
        return Result(summary, maps=maps)
    with OutputFolder(facts["folder"]) as folder:
        folder.use_reserve()
        with suppress(OSError):
            MapFiles(folder.path, summary["maps"]).final(maps)
        with suppress(OSError):
            write_json(folder.path / SUMMARY, summary)
            writer = RowWriter(folder.path, summary["units"], size=status[Field.WRITTEN], **facts["kinds"])
            recorded = rows[:, : len(summary["units"]) - 1]
            writer.write(
                recorded_rows(first, recorded, facts["stride"], facts["steps"], facts["clock"], facts["scales"])
            )
            writer.close()
            if not (folder.path / FILE).exists():
                (folder.path / SPOOL).unlink(missing_ok=True)
    return Result(summary, folder.path, maps=maps)
