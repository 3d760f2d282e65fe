"""Commands that lead from a model to a working loop."""

from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli import arguments as a
from cosim.cli.terminal import progress_bar, show_frame, show_table
from cosim.export.choices import Backend, Frontend, Interfaces


def inspect(
    fmu: Annotated[
        str, typer.Argument(metavar="FMU", help="An FMU's path, a shipped one's name, or a built-in slave's type.")
    ],
    everything: Annotated[bool, typer.Option("--all", help="List the local variables too.")] = False,
) -> None:
    """Show the ports and parameters of an FMU or a built-in slave. None of an FMU's code runs."""
    frame = cosim.inspect(fmu, everything)
    if name := frame.attrs.pop("File", None):
        show_table([{name: label, "": value} for label, value in frame.attrs.items()])
    else:
        print(f"{frame.attrs['Slave']}\n\n{frame.attrs['Description']}")
    print()
    show_frame(frame)


def export(
    context: typer.Context,
    target: Annotated[str, typer.Argument(metavar="MODEL", help="A .mo file, a package's folder, or a shipped rig.")],
    out: Annotated[Path | None, typer.Option(metavar="PATH", help="The .fmu file, or a folder for it.")] = None,
    model: Annotated[str | None, typer.Option(metavar="CLASS", help="[default: the file's first model]")] = None,
    fmi: Annotated[float, typer.Option(metavar="2|3", help="The FMI version.")] = 2,
    interfaces: Annotated[Interfaces, typer.Option("--type", help="Co-Simulation, Model Exchange or both.")] = "both",
    backend: Annotated[
        Backend, typer.Option(help="Who builds the FMU. auto asks OpenModelica if the built-in one refuses.")
    ] = "auto",
    platforms: a.Platforms = "all",
    libraries: Annotated[
        list[Path] | None, typer.Option("--library", "-L", metavar="PATH", help="A library, beside MODELICAPATH.")
    ] = None,
    frontend: Annotated[
        Frontend, typer.Option(help="Who reads the text. auto takes OpenModelica where it is installed.")
    ] = "auto",
) -> None:
    """Export a Modelica model as an FMU."""
    with progress_bar("exporting"):
        path = cosim.export_fmu(**a.flags(context))
    print(f"Wrote {path}")


def convert(
    source: Annotated[Path, typer.Argument(metavar="SSP", help="An .ssp, .ssd or .fmu file.")],
    out: Annotated[Path | None, typer.Option(metavar="PATH", help="The scenario, or a folder for it.")] = None,
    settings: a.Settings = None,
    overwrite: a.Overwrite = False,
) -> None:
    """Turn an SSP into a scenario, with its FMUs beside it."""
    print(cosim.convert(source, out, a.overrides(settings), overwrite=overwrite))
