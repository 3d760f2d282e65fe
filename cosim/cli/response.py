"""The command that measures a frequency response."""

from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli import arguments as a
from cosim.cli.running import AUTO, Engine
from cosim.cli.terminal import UNMET, progress_bar, show_files
from cosim.errors import RunError


def response(
    scenario: a.Scenario,
    port: Annotated[str, typer.Option("--input", metavar="PORT", help="Where steps and sines are added.")],
    output: Annotated[
        str | None, typer.Option(metavar="SIGNAL", help="What answers. Without it, the loop is opened at the input.")
    ] = None,
    time: Annotated[str | None, typer.Option(metavar="TIME", help="When to measure.  [default: at the end]")] = None,
    frequencies: Annotated[
        list[str] | None, typer.Option("--frequency", metavar="HZ", help="Measure at this one; repeat for more.")
    ] = None,
    amplitude: Annotated[
        str | None, typer.Option(metavar="VALUE", help="Of what is added.  [default: 5 % of the input, or 0.5 K]")
    ] = None,
    settings: a.Settings = None,
    plant: a.Plant = None,
    variant: a.Variant = None,
    draw: a.Draw = None,
    engine: Annotated[Engine, typer.Option(help="As for run.")] = AUTO,
    out: a.Out = None,
    plots: a.Plots = True,
) -> None:
    """Measure gain and phase on the running system, and for a loop its margins.

    The exit status is 3 if the loop is unstable, and 1 if the measurement cannot tell.
    """
    with progress_bar("measuring") as progress:
        found = cosim.response(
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
    if found.stable is False:
        raise typer.Exit(UNMET)
    if found.reason:
        raise RunError("the measurement could not tell whether the loop is stable.")
