"""Runs a scenario from Python."""

import logging
import signal
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from cosim.api.arguments import File, Overrides
from cosim.api.request import Request
from cosim.errors import InputError, RunError
from cosim.master.blackbox import Blackbox, Field
from cosim.master.options import Options
from cosim.master.stepping.runner import execute
from cosim.master.supervising.interrupts import catching_signals
from cosim.master.supervising.supervisor import Supervisor
from cosim.results.result import Result
from cosim.scenario.loading import ScenarioLike


def run(
    scenario: ScenarioLike,
    overrides: Overrides = None,
    *,
    out: File | None = None,
    variant: str | None = None,
    engine: str = "auto",
    plots: bool = True,
    formats: Sequence[str] = (),
    overwrite: bool = False,
    realtime: bool = False,
    csv: bool = True,
    until: str | float | None = None,
    checkpoint: str | float | None = None,
    resume: File | None = None,
    isolated: bool = False,
    timeout: float = Options.timeout,
    draw: int | None = None,
    yes: bool = False,
) -> Result:
    """Run a scenario, an FMU or an SSP, or repeat the run in a folder.

    Args:
        scenario: A path, a shipped scenario's name, a mapping with a scenario's keys, or a result's folder.
        overrides: Dotted keys and their values, such as `{"inputs.u_C": "60 Hz"}`.
        out: A folder for the files of `cosim run`. Without one the rows stay in memory.
        variant: One of the scenario's `variants`.
        engine: "compiled", which "auto" takes, or "fmpy" for the plain Python loop.
        plots: Draw the figures and the report into `out`.
        formats: Also write the rows as "with-units", "excel-de" or "parquet".
        overwrite: Delete earlier results in `out`, instead of moving them aside.
        realtime: Keep in step with the clock.
        csv: Without it, results.parquet takes the place of results.csv.
        until: Stop at this time, such as "20 s", and leave the state in `out`.
        checkpoint: Keep the state this often, such as "10 min".
        resume: The folder whose state to go on from.
        isolated: Run in a child process, as the command does, so that an FMU's crash or hang is a RunError too.
        timeout: With `isolated`, the seconds after which a silent slave counts as hung.
        draw: Take the values of this draw from the scenario's `draws`.
        yes: Inject the scenario's faults into a device without asking.

    Returns:
        The result, with `metrics`, `frame`, `maps` and `plot()`. An unmet requirement raises nothing: see `passed`.
        After a repeat, `summary["repeat"]` tells whether the rows are the `same`, and what has `changed`.

    Raises:
        InputError: For bad input. The message names the file, the line and the remedy.
        RunError: If the run fails. Its `result` holds the rows so far.

    Example:
        >>> cosim.run("paper_experiment", {"seed": 2}).metrics
    """
    out = resume if out is None else out
    if out is None and (until, checkpoint) != (None, None):
        raise InputError("a run's state needs a folder. Give `out`.")
    options = Options(
        out=None if out is None else Path(out).absolute(),
        overwrite=overwrite,
        engine=engine,
        plots=plots and out is not None,
        formats=tuple(formats),
        realtime=realtime,
        csv=csv,
        until=until,
        checkpoint=checkpoint,
        resume=None if resume is None else Path(resume).absolute(),
        timeout=timeout,
    )
    request = Request(scenario, overrides, variant, draw, options.resume, yes)
    document, options, blackbox = request.document, request.options(options), Blackbox()

    def stop(number: int) -> None:
        if supervisor:
            supervisor.stop(number)
        elif blackbox.status[Field.STOP]:
            raise KeyboardInterrupt  # asked twice: a slave is not returning
        blackbox.status[Field.STOP] = number

    with Supervisor() if isolated else nullcontext() as supervisor, catching_signals(stop):
        result = supervisor.run_in_memory(document, options) if supervisor else execute(document, options, blackbox)
    if blackbox.status[Field.STOP]:
        signal.raise_signal(blackbox.status[Field.STOP])  # the files are safe, so the caller's own handling may follow
    if verdict := request.conclude(result, options):
        logging.getLogger("cosim").log(logging.INFO if result.summary["repeat"]["same"] else logging.WARNING, verdict)
    if not result.succeeded:
        raise RunError(result.summary["stop"]["message"], result)
    return result
