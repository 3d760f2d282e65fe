"""Commands that lead from a model to a working loop."""

import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from cosim.cli import arguments as a
from cosim.cli.terminal import progress_bar, show_table
from cosim.errors import InputError
from cosim.export.api import Backend, export_fmu
from cosim.export.source import Interfaces
from rgpm.files import write_text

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


def init(
    plant: Annotated[str, typer.Option(metavar="FMU", help="Your rig's FMU.")] = "Evaporator",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: the FMU's name, with .yaml]")] = None,
    roles: Annotated[list[str] | None, typer.Option("--map", metavar="OURS=THEIRS", help="Overrule the guess.")] = None,
    fluid: Annotated[str | None, typer.Option(help="The refrigerant, if the FMU does not name it.")] = None,
    overwrite: a.Overwrite = False,
) -> None:
    """Write a commented scenario for an FMU, with a proposed mapping of its names."""
    from cosim.commissioning.init import draft
    from cosim.commissioning.naming import ROLES

    path = out or Path(f"{Path(plant).stem}.yaml")
    a.refuse_to_replace(path, overwrite)
    written = draft(plant, path.parent, a.pairs("--map", roles), fluid)
    write_text(path, written.text)
    show_table(
        [
            {"ours": ours, "the FMU's": v.name, "unit": v.unit_name, "taken as": ROLES[ours].meaning}
            for ours, v in written.mapping.items()
        ]
    )
    print("", *written.doubts, f"Wrote {path}. Check its mapping, then run: cosim calibrate {path}", sep="\n")


def calibrate(
    scenario: a.Scenario,
    log: Annotated[Path | None, typer.Option(metavar="CSV", help="Fit to this log instead of an experiment.")] = None,
    columns: a.Columns = None,
    gaps: a.Gaps = False,
    plant: a.Plant = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: SCENARIO_calibrated.yaml]")] = None,
    plots: a.Plots = True,
    overwrite: a.Overwrite = False,
) -> None:
    """Fit the controller's parameters to the plant, and write them as a scenario."""
    from cosim.commissioning import calibrate as job
    from cosim.scenario.loading import load
    from cosim.scenario.writer import path_from
    from cosim.workflows.logs import Log

    document = load(scenario, a.overrides(None, plant))
    path, extends = a.derived_scenario(scenario, "calibrated", out, overwrite)
    with progress_bar("calibrating"):
        found = job.calibrate(document, Log(log, a.pairs("--column", columns), gaps) if log else None)
    fmu = plant and (path_from(path.parent, Path(plant)) if os.path.isfile(plant) else plant)
    write_text(path, job.scenario_text(found, extends, fmu))
    show_table([{"signal": signal, "from": source} for signal, source in found.mapping.items()])
    show_table([{"parameter": name, "value": job.with_unit(name, value)} for name, value in found.parameters.items()])
    fit = found.fit
    print(
        f"\nRMS error of the predicted superheat: {fit.rmse_before:.3g} kJ/kg before, "
        f"{fit.rmse:.3g} after; R2 = {fit.r_squared:.3f}."
    )
    if fit.r_squared < 0.8:
        print("The fit is poor. Check the mapping, the units and the fluid before you rely on it.", file=sys.stderr)
    if plots:
        job.draw(path.with_suffix(".png"), found)
    print(f"Wrote {path}{f' and {path.stem}.png' * plots}. Next: cosim run {path}")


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
    backend: Annotated[Backend, typer.Option(help="auto takes OpenModelica if omc is on the PATH.")] = Backend.auto,
    platforms: Annotated[
        Platforms, typer.Option(help="The first build for all takes about two minutes.")
    ] = Platforms.all,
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
        )
    print(f"Wrote {path}")
