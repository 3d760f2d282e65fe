"""Commands that lead from a plant to a working loop."""

from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli import arguments as a
from cosim.cli.terminal import progress_bar


def init(
    context: typer.Context,
    plant: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="An FMU, a data sheet, a device or a log.  [default: Evaporator]"),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: the FMU's name, with .yaml]")] = None,
    map: Annotated[list[str] | None, typer.Option("--map", metavar="OURS=THEIRS", help="Overrule the guess.")] = None,
    units: Annotated[
        list[str] | None, typer.Option("--unit", metavar="OURS=UNIT", help="State a unit, such as u_E=0..480.")
    ] = None,
    fluid: Annotated[str | None, typer.Option(help="The refrigerant, if the FMU does not name it.")] = None,
    controller: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="self_tuning, or partial_iol for the paper's. auto takes that only if the plant reports an enthalpy.",
        ),
    ] = "auto",
    draw: Annotated[int | None, typer.Option(min=0, metavar="SEED", help="Rehearse on a random Machine.")] = None,
    sheet: a.Sheet = None,
    overwrite: a.Overwrite = False,
) -> None:
    """Write a commented scenario for a machine, with a proposed mapping of its names."""
    print(cosim.init(**a.flags(context, map=a.pairs("--map", map), units=a.pairs("--unit", units))))


def calibrate(
    context: typer.Context,
    scenario: a.Scenario,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="Fit to this log instead of an experiment.")] = None,
    columns: a.Columns = None,
    gaps: a.Gaps = False,
    sheet: a.Sheet = None,
    plant: a.Plant = None,
    travel: Annotated[
        float | None,
        typer.Option(min=0.5, metavar="STROKES", help="The most that the valve may travel in an hour."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: SCENARIO_calibrated.yaml]")] = None,
    plots: a.Plots = True,
    overwrite: a.Overwrite = False,
    yes: Annotated[bool, typer.Option("--yes", help="Move hardware without asking.")] = False,
) -> None:
    """Give the controller a head start, from an experiment or a log, and write that as a scenario."""
    with progress_bar("calibrating", waits=True) as progress:
        written = cosim.calibrate(**a.flags(context, columns=a.pairs("--column", columns)), progress=progress)
    print(written)
