"""Commands that lead from a model to a working loop."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from cosim.cli import arguments as a
from cosim.cli.terminal import progress_bar, show_table
from cosim.errors import InputError
from cosim.export.api import Backend, export_fmu
from cosim.export.source import Interfaces

_SHOWN = ("input", "output", "parameter", "structuralParameter")
_CAPABILITIES = {
    "canHandleVariableCommunicationStepSize": "variable step",
    "canGetAndSetFMUstate": "get and set state",
    "canSerializeFMUstate": "serialise state",
    "providesDirectionalDerivative": "directional derivatives",
    "hasEventMode": "event mode",
    "needsExecutionTool": "needs its tool to run",
    "canBeInstantiatedOnlyOncePerProcess": "one instance per process",
}


class Platforms(StrEnum):
    all = "all"
    native = "native"


def inspect(
    fmu: Annotated[str, typer.Argument(metavar="FMU", help="An FMU's path, or a shipped one's name.")],
    everything: Annotated[bool, typer.Option("--all", help="List the local variables too.")] = False,
) -> None:
    """Show an FMU's ports, parameters, units, platforms and capabilities. None of its code runs."""
    from cosim.fmi.archive import Archive
    from cosim.fmi.variables import Variables

    archive = Archive(fmu)
    about = archive.description
    facts = {
        "Model": about.modelName,
        "Description": about.description,
        "FMI": about.fmiVersion,
        "Tool": about.generationTool,
    }
    facts["Platforms"] = ", ".join(archive.platforms + ["C sources"] * archive.has_sources) or "none"
    for label, interface in (("Co-Simulation", about.coSimulation), ("Model Exchange", about.modelExchange)):
        if interface:
            facts[label] = ", ".join(
                ["yes", *(text for flag, text in _CAPABILITIES.items() if getattr(interface, flag, False))]
            )
    try:
        archive.interface("auto")
    except InputError as error:
        facts["Cannot run here"] = str(error)
    show_table([{archive.path.name: label, "": value} for label, value in facts.items() if value])
    print()
    variables = [v for v in Variables(archive).all if everything or v.source.causality in _SHOWN]
    show_table(
        [
            {"causality": v.source.causality + " (tunable)" * (v.source.variability == "tunable"), "name": v.name}
            | {"type": v.source.type + (str(list(v.shape)) if v.shape else ""), "unit": v.unit_name}
            | {"start": str(v.source.start or "")[:30], "description": v.source.description}
            for v in sorted(variables, key=lambda v: (*_SHOWN, v.source.causality).index(v.source.causality))
        ]
    )


def export(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A .mo file, a package's folder, or a shipped rig.")],
    out: Annotated[Path | None, typer.Option(metavar="PATH", help="The .fmu file, or a folder for it.")] = None,
    name: Annotated[
        str | None, typer.Option("--model", metavar="CLASS", help="[default: the file's first model]")
    ] = None,
    fmi: Annotated[float, typer.Option(metavar="2|3", help="The FMI version.")] = 2,
    interfaces: Annotated[
        Interfaces, typer.Option("--type", help="Co-Simulation, Model Exchange or both.")
    ] = Interfaces.cs,
    backend: Annotated[
        Backend, typer.Option(help="auto asks OpenModelica only if the built-in one refuses.")
    ] = Backend.auto,
    platforms: Annotated[
        Platforms, typer.Option(help="The first build for all takes about two minutes.")
    ] = Platforms.all,
    libraries: Annotated[
        list[Path] | None, typer.Option("--library", "-L", metavar="PATH", help="A library, beside MODELICAPATH.")
    ] = None,
) -> None:
    """Export a Modelica model as an FMU."""
    with progress_bar("exporting"):
        path = export_fmu(
            model,
            out,
            model=name,
            fmi=fmi,
            interfaces=interfaces,
            backend=backend,
            all_platforms=platforms == Platforms.all,
            libraries=libraries or (),
        )
    print(f"Wrote {path}")


def convert(
    source: Annotated[Path, typer.Argument(metavar="SSP", help="An .ssp, .ssd or .fmu file.")],
    out: Annotated[Path | None, typer.Option(metavar="PATH", help="The scenario, or a folder for it.")] = None,
    settings: a.Settings = None,
    overwrite: a.Overwrite = False,
) -> None:
    """Turn an SSP into a scenario, with its FMUs beside it."""
    from cosim.workflows import api

    print(api.convert(source, out, a.overrides(settings), overwrite=overwrite))
