"""The commands that put a loop to the test, as functions."""

import logging
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from cosim.errors import RunError
from cosim.results.folder import OutputFolder
from cosim.results.response import Response
from cosim.results.tables import write_table
from cosim.results.writer import write_json
from cosim.scenario.loading import ScenarioLike, load
from cosim.workflows.api import File, Overrides, Progress
from cosim.workflows.pool import refuse_devices
from rgpm.files import write_text

if TYPE_CHECKING:
    import pandas as pd

VERSION = 1
"""Of response.json."""


def verify(
    scenario: ScenarioLike,
    overrides: Overrides = None,
    *,
    variants: Sequence[str] = (),
    seeds: int | None = None,
    draws: int | None = None,
    out: File | None = None,
    numbered: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float = 60.0,
    plots: bool = True,
    progress: Progress = None,
) -> "pd.DataFrame":
    """Run all variants, draws and seeds of a scenario, and judge each run by its requirements.

    Args:
        scenario: A path, a shipped scenario's name, or a mapping. It needs `require`.
        overrides: Dotted keys and their values, for all runs.
        variants: Run only these. `A+B` combines two.
        seeds: Repeat each run with the seeds 1 to this.
        draws: Make the draws 1 to this. With 0, the scenario runs as it is written.
        out: A folder for verify.csv, junit.xml and report.html. Without one, nothing is written.
        numbered: If `out` exists, use OUT-2, OUT-3 and so on.
        workers: How many run at once. By default one for each core.
        scheduler: The address of a Dask cluster to run on.
        timeout: Seconds after which a silent slave counts as hung.
        plots: Write the report.
        progress: Is called with the share that is done.

    Returns:
        A row for each run and requirement, with `passed`, `value` and the `command` that repeats the run.
        `attrs["passed"]` is the verdict, and `attrs["shares"]` has the share that passes with its confidence interval.

    Example:
        >>> assert cosim.verify("bad_days", variants=["ours+stuck_valve"]).passed.all()
    """
    import pandas as pd

    from cosim.workflows.verify import Campaign

    campaign = Campaign(scenario, overrides or {}, variants, seeds, draws)
    with OutputFolder(Path(out), numbered) if out else nullcontext() as folder:
        if folder:  # at once, so that a CI cannot take an earlier verdict for this one
            folder.set_aside(["verify.csv", "junit.xml", "report.html"])
        found = campaign.run(workers, scheduler, timeout, progress)
        if folder:
            write_table(folder.path / "verify.csv", found.rows())
            write_text(folder.path / "junit.xml", found.junit())
        if folder and plots:
            from cosim.results import verification_page

            verification_page.write(folder.path / "report.html", found)
    if found.stopped:
        raise RunError(f"{found.stopped} {found.headline()}")
    for note in found.notes():
        logging.getLogger("cosim").warning("Note: %s", note)
    frame = pd.DataFrame(found.rows())
    frame.attrs = {"passed": found.passed, "verdict": found.headline(), "shares": found.shares()}
    frame.attrs |= {"overview": found.share_table() or found.matrix(), "folder": folder and folder.path}
    frame.attrs["failures"] = [f"{c.label}: {name}. {c.finding(name)}\n  {c.command}" for c, name in found.failures()]
    return frame


def response(
    scenario: ScenarioLike,
    overrides: Overrides = None,
    *,
    input: str,
    output: str | None = None,
    time: str | float | None = None,
    frequencies: Sequence[str | float] | None = None,
    amplitude: str | float | None = None,
    variant: str | None = None,
    draw: int | None = None,
    engine: str = "auto",
    out: File | None = None,
    numbered: bool = False,
    plots: bool = True,
    progress: Progress = None,
) -> Response:
    """Measure gain and phase on the running system, by adding a small sine to one port.

    From `time` on, the scenario's inputs, parameters and faults stay as they are. Every loop stays closed.

    Args:
        scenario: A path, a shipped scenario's name, or a mapping.
        overrides: Dotted keys and their values, as for `run`.
        input: Where the sine is added: a port, or one of the scenario's inputs.
        output: The signal that answers. Without one, or if it feeds `input`, the loop through `input` is measured.
        time: When to measure. By default at the end of the run.
        frequencies: In Hz. By default three decades up to an eighth of the sampling rate.
        amplitude: Of the sine. By default 5 % of the input's value, and 0.5 K for a temperature.
        variant: One of the scenario's variants.
        draw: Take the values of this draw from the scenario's `draws`.
        engine: As for `run`.
        out: A folder for response.csv, response.json and bode.png. Without one, nothing is written.
        numbered: If `out` exists, use OUT-2, OUT-3 and so on.
        plots: Draw bode.png.
        progress: Is called with the share that is done.

    Returns:
        The response from what `input` receives to `output`, with `frame`, `margins`, `warnings` and `plot()`.

    Example:
        >>> cosim.response("working_day", input="plant.EEV_opening", time="9.2 h").margins
    """
    from cosim.workflows.response import measure

    document = load(scenario, overrides, variant, draw)
    refuse_devices(document, "response")
    found = measure(document, (input, output), time, frequencies, amplitude, engine, progress)
    if out:
        with OutputFolder(Path(out), numbered) as folder:
            found.folder = folder.path
            folder.set_aside(["response.csv", "response.json", "bode.png"])
            write_table(folder.path / "response.csv", found.rows())
            facts = {"version": VERSION, "title": found.title, "unit": found.unit, "warnings": found.warnings}
            write_json(folder.path / "response.json", facts | found.margins)
            if plots:
                from rgpm.plots import save

                save(found.plot(), folder.path / "bode.png")
    return found
