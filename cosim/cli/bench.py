"""Commands that put a loop to the test."""

from pathlib import Path
from typing import Annotated

import typer

from cosim.cli import arguments as a
from cosim.cli.running import AUTO, Engine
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
    """Run all variants, seeds and draws of a scenario, and judge each run by its requirements."""
    from cosim.workflows import bench

    with progress_bar("verifying") as progress:
        found = bench.verify(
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


def response(
    scenario: a.Scenario,
    port: Annotated[str, typer.Option("--input", metavar="PORT", help="Where the sine is added.")],
    output: Annotated[
        str | None, typer.Option(metavar="SIGNAL", help="What answers. Without it, the loop is opened at the input.")
    ] = None,
    time: Annotated[str | None, typer.Option(metavar="TIME", help="When to measure.  [default: at the end]")] = None,
    frequencies: Annotated[
        list[str] | None, typer.Option("--frequency", metavar="HZ", help="Measure at this one; repeat for more.")
    ] = None,
    amplitude: Annotated[
        str | None, typer.Option(metavar="VALUE", help="Of the sine.  [default: 5 % of the input, or 0.5 K]")
    ] = None,
    settings: a.Settings = None,
    plant: a.Plant = None,
    variant: a.Variant = None,
    draw: a.Draw = None,
    engine: Annotated[Engine, typer.Option(help="As for run.")] = AUTO,
    out: a.Out = None,
    plots: a.Plots = True,
) -> None:
    """Measure gain and phase on the running system, and for a loop its margins."""
    from cosim.workflows import bench

    with progress_bar("measuring") as progress:
        found = bench.response(
            scenario,
            a.overrides(settings, plant),
            input=port,
            output=output,
            time=time,
            frequencies=frequencies,
            amplitude=amplitude,
            variant=variant,
            draw=draw,
            engine=engine.value,
            out=out or a.RESULTS / f"{Path(scenario).stem}-response",
            numbered=out is None,
            plots=plots,
            progress=progress,
        )
    print(found)
    if found.folder:
        show_files(found.folder)
