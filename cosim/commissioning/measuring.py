"""Runs a calibration's experiment, and keeps its log whatever ends it."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path

from cosim.master.options import Options
from cosim.master.supervising.supervisor import supervised
from cosim.results.result import Result
from cosim.scenario.document import Document
from cosim.workflows.pool import raise_if_failed
from rgpm.files import replacing
from rgpm.tables import heading


def run_experiment(
    document: Document,
    labels: Mapping[str, str],
    log: Path | None,
    progress: Callable[[float], None] | None = None,
    only_where: str | None = None,
) -> Result:
    """Run it, and write the columns that have `labels` to `log`. Raises RunError if it failed.

    Of an experiment that succeeded, only the rows in which the signal `only_where` is on are logged.
    """
    result = supervised(document, Options(plots=False), progress, quiet=True)
    if log and result.rows is not None and len(result.rows):
        frame, units = result.frame, result.summary["units"]
        frame = frame[frame[only_where] > 0] if only_where and result.succeeded else frame
        columns = {"time [s]": frame["time"]}
        for name in (name for name in labels if name in frame):
            is_valve = labels[name] == "u_E"
            columns[heading(labels[name], "%" if is_valve else units[name])] = frame[name] * (100 if is_valve else 1)
        with replacing(log) as draft:
            type(frame)(columns).to_csv(draft, index=False, float_format="%.9g")
    if slow := result.summary.get("realtime", {}).get("advice"):
        logging.getLogger("cosim").warning("Note: %s", slow)
    return raise_if_failed(result, "Calibration stopped")
