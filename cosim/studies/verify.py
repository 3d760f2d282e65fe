"""Puts a loop to the test."""

import logging
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

import pandas as pd

from cosim.api.arguments import File, Overrides, Progress
from cosim.errors import RunError
from cosim.results import repeats
from cosim.results.folder import OutputFolder
from cosim.results.junit import junit
from cosim.results.page import write_page
from cosim.results.tables import write_table
from cosim.scenario.loading import ScenarioLike
from cosim.studies.campaign import Campaign
from rgpm.support.files import write_text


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
) -> pd.DataFrame:
    """Run a scenario and its variants with all draws and seeds, and judge each run by its requirements.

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
        `attrs["notes"]` names the variants that were left out, and the draws and seeds that changed nothing.

    Example:
        >>> assert cosim.verify("bad_days", variants=["ours+stuck_valve"]).passed.all()
    """
    campaign = Campaign(scenario, overrides or {}, variants, seeds, draws)
    with OutputFolder(Path(out), numbered) if out else nullcontext() as folder:
        if folder:  # at once, so that a CI cannot take an earlier verdict for this one
            folder.set_aside(["verify.csv", "junit.xml", "report.html"])
        found = campaign.run(workers, scheduler, timeout, progress)
        notes, shares = repeats.notes(found), repeats.share_table(found)
        if folder:
            write_table(folder.path / "verify.csv", found.rows())
            write_text(folder.path / "junit.xml", junit(found))
        if folder and plots:
            from cosim.results.figures.events import worst_moment

            shown = {"found": found, "notes": notes, "shares": shares, "worst_moment": worst_moment}
            write_page(folder.path / "report.html", "results/templates/verification.html", found.name, **shown)
    if found.stopped:
        raise RunError(f"{found.stopped} {found.headline()}")
    for note in notes:
        logging.getLogger("cosim").warning("Note: %s", note)
    frame = pd.DataFrame(found.rows())
    frame.attrs = {"passed": found.passed, "verdict": found.headline(), "shares": repeats.shares(found), "notes": notes}
    frame.attrs |= {"overview": shares or found.matrix(), "folder": folder and folder.path}
    frame.attrs["failures"] = [f"{c.label}: {name}. {c.finding(name)}\n  {c.command}" for c, name in found.failures()]
    return frame
