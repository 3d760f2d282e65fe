"""Commands on the way to a real rig."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import cosim
from cosim.cli import arguments as a
from cosim.cli.terminal import progress_bar, show_files

Precision = Literal["double", "single"]
Machine = Annotated[str, typer.Option(metavar="NAME", help="Ties stored blocks to this name, and not to the plant.")]


def deploy(
    context: typer.Context,
    scenario: a.Scenario,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="[default: deployed/NAME]")] = None,
    slaves: Annotated[
        list[str] | None, typer.Option("--slave", metavar="NAME", help="Deploy these.  [default: the control slaves]")
    ] = None,
    map: Annotated[Path | None, typer.Option(metavar="FILE", help="Let the learner start from this.")] = None,
    plant: a.Plant = None,
    settings: a.Settings = None,
    variant: a.Variant = None,
    platforms: a.Platforms = "all",
    overwrite: a.Overwrite = False,
    prefix: Annotated[str, typer.Option(metavar="NAME", help="Goes before each public name in the C.")] = "",
    precision: Annotated[Precision, typer.Option(help="single is float throughout.")] = "double",
    machine: Machine = "",
) -> None:
    """Write the controller and its learner as C and as an FMU, and prove them against the simulation."""
    with progress_bar("deploying"):
        written = cosim.deploy_controller(**a.flags(context))
    print(written)
    show_files(written.path)


def learned(
    context: typer.Context,
    scenario: a.Scenario,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Bytes read from a unit, or a learned.yaml.")],
    out: Annotated[Path | None, typer.Option(metavar="PATH", help="[default: named after FILE]")] = None,
    settings: a.Settings = None,
    precision: Annotated[Precision | None, typer.Option(help="Of the block to write.")] = None,
    machine: Machine = "",
    serial: Annotated[int, typer.Option(metavar="N", help="The one unit that may take the block.")] = 0,
    overwrite: a.Overwrite = False,
) -> None:
    """Turn a deployed controller's stored block into learned.yaml and a report, or back."""
    print(cosim.learned(**a.flags(context)))


def serve(
    context: typer.Context,
    scenario: a.Scenario,
    protocol: Literal["modbus", "rtu", "opcua"] = "modbus",
    host: Annotated[str, typer.Option(help="Anyone who can reach this address can move the plant.")] = "127.0.0.1",
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="[default: 5020, or 4840 for opcua]")] = None,
    slave: Annotated[str | None, typer.Option(metavar="NAME", help="The FMU to serve.  [default: plant]")] = None,
    speed: Annotated[float, typer.Option(min=0.01, max=1e4, help="Simulated seconds in one second.")] = 1.0,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a scenario that runs against it.")] = None,
    plant: a.Plant = None,
    settings: a.Settings = None,
    overwrite: a.Overwrite = False,
    serial: Annotated[str | None, typer.Option(metavar="PORT", help="Serve Modbus RTU on this serial port.")] = None,
    packaged: Annotated[
        bool, typer.Option("--packaged", help="It runs its day by itself; only the valve is written.")
    ] = False,
) -> None:
    """Put the scenario's plant behind Modbus or OPC UA, until Ctrl-C."""
    cosim.serve(**a.flags(context))
