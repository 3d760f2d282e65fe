"""Commands that lead from a plant to a working loop."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import cosim
from cosim.cli import arguments as a
from cosim.cli.terminal import progress_bar

Controller = Literal["auto", "self_tuning", "map_pid", "partial_iol"]


def init(
    context: typer.Context,
    plant: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="An FMU, a data sheet, a device or a log.  [default: Evaporator]"),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: the FMU's name, with .yaml]")] = None,
    input: Annotated[
        str | None, typer.Option(metavar="NAME[=LOW..HIGH]", help="For a loop on any FMU: the input that it moves.")
    ] = None,
    output: Annotated[str | None, typer.Option(metavar="NAME", help="The output that this loop holds.")] = None,
    setpoint: Annotated[str | None, typer.Option(metavar="VALUE", help="Such as '45 degC', or a range.")] = None,
    disturbances: Annotated[
        list[str] | None, typer.Option("--disturbance", metavar="NAME=LOW..HIGH", help="A measured input of that FMU.")
    ] = None,
    parameters: Annotated[
        list[str] | None, typer.Option("--parameter", metavar="NAME=VALUE", help="Set a parameter of that FMU.")
    ] = None,
    map: Annotated[list[str] | None, typer.Option("--map", metavar="OURS=THEIRS", help="Overrule the guess.")] = None,
    units: Annotated[
        list[str] | None, typer.Option("--unit", metavar="OURS=UNIT", help="State a unit, such as u_E=0..480.")
    ] = None,
    fluid: Annotated[str | None, typer.Option(help="The refrigerant, if the FMU does not name it.")] = None,
    controller: Annotated[
        Controller, typer.Option(help="auto takes the paper's only for a plant that reports superheat as an enthalpy.")
    ] = "auto",
    draw: Annotated[int | None, typer.Option(min=0, metavar="SEED", help="Rehearse on a random Machine.")] = None,
    sheet: a.Sheet = None,
    overwrite: a.Overwrite = False,
) -> None:
    """Write a commented scenario: a learning loop on any FMU, or superheat control on a refrigeration machine."""
    values = {
        name: a.value_of(text, f"--parameter {name}") for name, text in a.pairs("--parameter", parameters).items()
    }
    named = {"map": a.pairs("--map", map), "units": a.pairs("--unit", units), "parameters": values}
    print(cosim.init(**a.flags(context, **named, disturbances=a.pairs("--disturbance", disturbances))))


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
