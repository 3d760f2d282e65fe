"""Commands that lead from a plant to a working loop."""

import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cosim.cli import arguments as a
from cosim.cli.terminal import progress_bar, show_table
from cosim.errors import InputError, RunError
from rgpm.files import write_text

if TYPE_CHECKING:
    from cosim.scenario.document import Document
    from cosim.workflows.logs import Log

_POOREST_R2 = 0.5


class Controller(StrEnum):
    auto = "auto"
    map_pid = "map_pid"
    partial_iol = "partial_iol"


def init(
    plant: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Your rig's FMU, or a scenario with its device.  [default: Evaporator]"),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: the FMU's name, with .yaml]")] = None,
    roles: Annotated[list[str] | None, typer.Option("--map", metavar="OURS=THEIRS", help="Overrule the guess.")] = None,
    units: Annotated[
        list[str] | None, typer.Option("--unit", metavar="OURS=UNIT", help="State a unit, such as u_E=0..480.")
    ] = None,
    fluid: Annotated[str | None, typer.Option(help="The refrigerant, if the FMU does not name it.")] = None,
    controller: Annotated[
        Controller, typer.Option(help="auto takes the paper's only for a plant that reports superheat as an enthalpy.")
    ] = Controller.auto,
    draw: Annotated[
        int | None, typer.Option(min=0, metavar="SEED", help="Rehearse on a random rig of the shipped family.")
    ] = None,
    overwrite: a.Overwrite = False,
) -> None:
    """Write a commented scenario for an FMU, with a proposed mapping of its names."""
    from cosim.commissioning import family, iol_init
    from cosim.commissioning import init as job
    from cosim.commissioning.naming import ROLES
    from cosim.commissioning.rig import Rig

    plant = plant or ("Evaporator" if draw is None else family.MODEL)
    if draw is not None and Path(plant).stem != family.MODEL:
        raise InputError(f"--draw picks a rig of the family {family.MODEL}. Leave out --plant.")
    is_device = Path(plant).suffix.lower() in (".yaml", ".yml")
    path = out or Path(f"{Path(plant).stem}{'_loop' * is_device}.yaml")
    if is_device and path.resolve() == Path(plant).resolve():
        raise InputError(f"{path}: describes the device. Choose another --out.")
    a.refuse_to_replace(path, overwrite)
    described = job.device_plant(plant) if is_device else job.fmu_plant(plant, path.parent, draw)
    rig = Rig(described, a.pairs("--map", roles), a.pairs("--unit", units), fluid)
    papers = controller == Controller.partial_iol or (controller == Controller.auto and rig.superheat == "dh_SH")
    write_text(path, (iol_init if papers else job).scenario_text(rig))
    show_table(
        [
            {"ours": ours, "the plant's": port.name, "unit": rig.unit(ours).name, "taken as": ROLES[ours].meaning}
            for ours, port in rig.mapping.items()
        ]
    )
    print("", *rig.doubts, f"Wrote {path}. Check its mapping, then run: cosim calibrate {path}", sep="\n")


def calibrate(
    scenario: a.Scenario,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="Fit to this log instead of an experiment.")] = None,
    columns: a.Columns = None,
    gaps: a.Gaps = False,
    plant: a.Plant = None,
    travel: Annotated[
        float | None,
        typer.Option(
            min=0.5, metavar="STROKES", help="Valve travel in an hour with eight changes of speed.  [default: 6]"
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: SCENARIO_calibrated.yaml]")] = None,
    plots: a.Plots = True,
    overwrite: a.Overwrite = False,
) -> None:
    """Identify the plant from its sensors, design the controller on that model, and write both as a scenario."""
    from cosim.scenario.loading import load
    from cosim.scenario.model import validate
    from cosim.scenario.writer import path_from
    from cosim.workflows.logs import Log

    document = load(scenario, a.overrides(None, plant))
    path, extends = a.derived_scenario(scenario, "calibrated", out, overwrite)
    fmu = plant and (path_from(path.parent, Path(plant)) if os.path.isfile(plant) else plant)
    given = Log(log, a.pairs("--column", columns), gaps) if log else None
    figure = path.with_suffix(".png") if plots else None
    if any(spec.type == "partial_iol" for spec in validate(document).slaves.values()):
        text = _calibrate_iol(document, given, figure, extends, fmu)
    else:
        kept = None if log else _free_name(path.with_suffix(".csv"), overwrite)
        text = _calibrate_loop(document, given, kept, figure, travel, extends, fmu)
    write_text(path, text)
    print(f"Wrote {path}{f' and {path.stem}.png' * plots}. Next: cosim run {path}")


def _free_name(path: Path, overwrite: bool) -> Path:
    """An earlier experiment may have taken hours, so its log stays."""
    names = (path if n == 1 else path.with_stem(f"{path.stem}-{n}") for n in range(1, 10**6))
    return next(name for name in names if overwrite or not name.exists())


def _calibrate_loop(
    document: "Document",
    log: "Log | None",
    kept: Path | None,
    figure: Path | None,
    travel: float | None,
    extends: str,
    fmu: str | None,
) -> str:
    from cosim.commissioning import calibrate as job
    from cosim.commissioning import design, identify, measuring

    loop = measuring.Loop(document)
    with progress_bar("measuring"):
        measured = measuring.from_log(loop, log) if log else measuring.from_plant(loop, kept)
    show_table([{"signal": signal, "from": source} for signal, source in measured.mapping.items()])
    if kept:
        print(f"The experiment took {measured.duration / 60:.0f} min of plant time. Its log is {kept}.")
    with progress_bar("identifying and designing"):
        fit = identify.identify(measured.signals)
        if figure:
            job.draw(figure, fit)
        if objection := identify.objection(fit):
            raise RunError(objection + (f" See {figure}." if figure else ""))
        found = job.commission(loop, fit, travel or design.TRAVEL)
    print(
        f"The rig responds in {found.response:.0f} s. The model misses the superheat by {fit.rmse:.2g} K RMS where it "
        f"was fitted, and by {fit.check_rmse:.2g} K in the check.\n"
    )
    show_table(
        [
            {"on the model": name, "error [K]": d.rmse, "strokes an hour": d.travel, "peak sensitivity": d.sensitivity}
            for name, d in (("ours", found.ours), ("PI with lead-lag feed-forward", found.pi))
        ]
    )
    print()
    return job.scenario_text(found, fit, extends, fmu)


def _calibrate_iol(document: "Document", log: "Log | None", figure: Path | None, extends: str, fmu: str | None) -> str:
    from cosim.commissioning import iol_calibration as job

    with progress_bar("calibrating"):
        found = job.calibrate(document, log)
    show_table([{"signal": signal, "from": source} for signal, source in found.mapping.items()])
    show_table([{"parameter": name, "value": job.with_unit(name, value)} for name, value in found.parameters.items()])
    fit = found.fit
    print(
        f"\nRMS error of the predicted superheat: {fit.rmse_before:.3g} kJ/kg before, "
        f"{fit.rmse:.3g} after; R2 = {fit.r_squared:.3f}."
    )
    if figure:
        job.draw(figure, found)
    if not fit.r_squared >= _POOREST_R2:
        raise RunError("The paper's model does not explain this superheat. Check the mapping, the units and the fluid.")
    return job.scenario_text(found, extends, fmu)
