"""Completes the files of a run whose process has died."""

from contextlib import suppress
from typing import Any

import numpy as np

from cosim.master.supervising.blackbox import Blackbox, Field
from cosim.results.folder import OutputFolder
from cosim.results.result import ROWS, SUMMARY, VERSION, Result, Stop
from cosim.results.writer import RowWriter, recorded_rows, write_json


def salvage(facts: dict[str, Any], blackbox: Blackbox, stop: Stop) -> Result:
    """Append the rows that were still in the black box. Metrics and the final map died with the process."""
    status = blackbox.status
    summary = facts.get("summary", {"version": VERSION, "phases": {}}) | stop.as_summary()
    summary["steps"] = max(status[Field.CAPTURED] - 1, 0)
    if facts.get("folder") is None:
        return Result(summary)
    count, width = max(status[Field.CAPTURED] - status[Field.FIRST_ROW], 0), facts["width"]
    rows = np.frombuffer(blackbox.rows(count * width)).reshape(count, width)[:, : len(summary["units"]) - 1]
    with OutputFolder(facts["folder"]) as folder:
        folder.use_reserve()
        with suppress(OSError):
            write_json(folder.path / SUMMARY, summary)
        writer = RowWriter(folder.path / ROWS, status[Field.WRITTEN])
        with suppress(OSError):
            writer.write(recorded_rows(status[Field.FIRST_ROW], rows, facts["stride"], facts["steps"], facts["clock"]))
        writer.close()
    return Result(summary, folder.path)
