"""Runs a scenario from Python."""

import signal
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from cosim.errors import RunError
from cosim.master.options import Options
from cosim.master.stepping.runner import execute
from cosim.master.supervising.blackbox import Blackbox, Field
from cosim.master.supervising.interrupts import catching_signals
from cosim.results.result import Result
from cosim.scenario.loading import ScenarioLike, load


def run(
    scenario: ScenarioLike,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | PathLike[str] | None = None,
    variant: str | None = None,
    engine: str = "auto",
    plots: bool = True,
    formats: Sequence[str] = (),
    overwrite: bool = False,
    realtime: bool = False,
) -> Result:
    """Run a scenario, given as a path, a shipped name or a mapping, in this process.

    With `out` the files of `cosim run` are written there; without, the rows stay in memory. `overrides` takes the
    dotted keys of `--set`. Raises InputError for bad input, and RunError, with the result so far, if the run fails.
    """
    options = Options(
        out=None if out is None else Path(out).absolute(),
        overwrite=overwrite,
        engine=engine,
        plots=plots and out is not None,
        formats=tuple(formats),
        realtime=realtime,
    )
    document, blackbox = load(scenario, overrides, variant), Blackbox()

    def stop(number: int) -> None:
        if blackbox.status[Field.STOP]:
            raise KeyboardInterrupt  # asked twice: a slave is not returning
        blackbox.status[Field.STOP] = number

    with catching_signals(stop):
        result = execute(document, options, blackbox)
    if blackbox.status[Field.STOP]:
        signal.raise_signal(blackbox.status[Field.STOP])  # the files are safe, so the caller's own handling may follow
    if not result.succeeded:
        raise RunError(result.summary["stop"]["message"], result)
    return result
