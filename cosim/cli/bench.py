"""Commands that put a loop to the test."""

from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli import arguments as a
from cosim.cli.studies import Variants
from cosim.cli.terminal import UNMET, progress_bar, show_files, show_table
from cosim.errors import RunError
from cosim.master.options import Options

_SHOWN_FAILURES = 10


def verify(
    scenario: a.Scenario,
    out: a.Out = None,
    variants: Variants = None,
    seeds: a.Seeds = None,
    draws: Annotated[int | None, typer.Option(min=0, metavar="N", help="Make the draws 1 to N.")] = None,
    settings: a.Settings = None,
    plant: a.Plant = None,
    workers: a.Workers = None,
    scheduler: a.Scheduler = None,
    timeout: a.Timeout = Options.timeout,
    plots: a.Plots = True,
) -> None:
    """Run a scenario and its variants with all seeds and draws, and judge each run by its requirements."""
    with progress_bar("verifying") as progress:
        found = cosim.verify(
            scenario,
            a.overrides(settings, plant),
            variants=variants or (),
            seeds=seeds,
            draws=draws,
            out=out or a.RESULTS / f"{Path(scenario).stem}-verify",
            numbered=out is None,
            workers=workers,
            scheduler=scheduler,
            timeout=timeout,
            plots=plots,
            progress=progress,
        )
    show_table(found.attrs["overview"])
    for text in found.attrs["failures"][:_SHOWN_FAILURES]:
        print(f"\n{text}")
    if (more := len(found.attrs["failures"]) - _SHOWN_FAILURES) > 0:
        print(f"\nverify.csv lists {more} more failures.")
    print(f"\n{found.attrs['verdict']}")
    show_files(found.attrs["folder"])
    if broken := found[~found["status"].isin(["done", "ended"])]["run"].nunique():
        raise RunError(f"{broken} of the runs did not finish.")
    if not found.attrs["passed"]:
        raise typer.Exit(UNMET)
