"""Writes all that `cosim deploy` gives into one folder."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from cosim.api.arguments import File, Overrides
from cosim.deploy import system
from cosim.deploy.border import checked_border
from cosim.deploy.c_source import CSource
from cosim.deploy.fmu import ControllerFmu
from cosim.deploy.proof import prove
from cosim.deploy.scenario import scenario_with
from cosim.deploy.selection import Selection, plan_to_deploy
from cosim.errors import InputError, RunError, SlaveError
from cosim.master.planning.plan import Plan
from cosim.master.stepping.master import Master
from cosim.results.folder import OutputFolder
from cosim.results.written import Written
from cosim.scenario.loading import ScenarioLike, load
from cosim.scenario.writer import write_with_files
from rgpm.support.files import write_text
from rgpm.support.native.compiler import can_compile, can_cross_compile

_FILES = ("c", "controller.fmu", "scenario.yaml", "system.ssp", "README.md", "files")


def _settle(plan: Plan) -> None:
    """Start values travel along the connections, as before a run. Hardware is left alone."""
    master = Master(plan)
    try:
        master.open()
        master.initialise()
    except SlaveError as error:
        raise RunError(master.describe(error)) from None
    finally:
        master.close()


def _proof(source: CSource, fmu: ControllerFmu) -> str:
    """Return how the C was proven, or why it was not. Raise RunError if it fails."""
    if source.selection.plan.paced:
        return "The C has not been proven, as that would run the hardware. Give an FMU in its place with --plant."
    if not can_compile():
        return "The C has not been proven, as no compiler was found. Run `pip install ziglang`."
    return prove(source, fmu)


def _write(source: CSource, faults: dict[str, Any], folder: Path, all_platforms: bool, prefix: str) -> Iterator[str]:
    selection, plan, fmu = source.selection, source.selection.plan, ControllerFmu(source)
    yield (proof := _proof(source, fmu))
    for name, text in source.files(prefix).items():
        write_text(folder / "c" / name, text)
    write_text(folder / "README.md", source.readme(proof, prefix))
    if all_platforms and can_cross_compile():
        yield "Building controller.fmu for every platform. The first time, that takes about two minutes."
    platforms = (all_platforms and can_cross_compile()) if can_compile() else None
    fmu.write(folder / "controller.fmu", platforms)
    if not can_compile():
        yield "controller.fmu holds only sources. For binaries, run `pip install ziglang`."
    elif all_platforms and not can_cross_compile():
        yield "controller.fmu has no binaries for other systems. For those, run `pip install ziglang`."
    scenario = scenario_with(fmu, "controller.fmu")
    outside = {
        name: spec for name, spec in faults.items() if spec["at"].strip().partition(".")[0] not in selection.slaves
    }
    if lost := [name for name in faults if name not in outside]:
        yield f"scenario.yaml leaves out the faults {', '.join(lost)}, which lie inside the controller."
    scenario.data |= {"faults": outside} if outside else {}
    write_with_files(scenario, folder / "scenario.yaml", "files")
    # Bypassed slaves and mere onlookers stay in the scenario for its metrics and figures, which an SSP does not have.
    needed = plan.paths.upstream([*plan.paths.plants, *selection.slaves])
    idle = [*plan.bypassed, *(name for name in system.unsupported(plan) if name not in needed)]
    left_out = dict.fromkeys(("faults", "metrics", "require", "record", "plot"))
    left_out |= dict.fromkeys(f"slaves.{name}" for name in idle)
    if others := [n for n in system.unsupported(plan) if n not in selection.slaves and n not in idle]:
        yield f"There is no system.ssp, since SSP cannot hold {', '.join(others)}."
    elif system.write(Plan(load(folder / "scenario.yaml", left_out)), fmu, folder / "system.ssp", platforms):
        yield "system.ssp converts units between two plants by a LinearTransformation, which OMSimulator ignores."


def deploy_controller(
    scenario: ScenarioLike,
    out: File | None = None,
    overrides: Overrides = None,
    *,
    slaves: Sequence[str] = (),
    map: File | None = None,
    variant: str | None = None,
    prefix: str = "",
    all_platforms: bool = True,
    overwrite: bool = False,
    precision: str = "double",
    machine: str = "",
) -> Written:
    """Write the controller and its learner as C and as an FMU, and prove the C against the simulation.

    Nothing in `out` changes unless all succeeds.

    Args:
        scenario: A path, a shipped scenario's name, or a mapping.
        out: The folder to write. By default deployed/NAME.
        overrides: Dotted keys and their values, as for `run`.
        slaves: Deploy these. By default the controller, its learners and its protections.
        map: A saved map for the learner to start from.
        variant: One of the scenario's variants.
        prefix: Goes before each public name in the C, so that two controllers can share one program.
        all_platforms: Build the FMU for Windows, macOS and Linux. The first time, that takes about two minutes.
        overwrite: Replace what is in `out`.
        precision: "double", or "single" for a microcontroller that computes in float.
        machine: Names the type of machine, to which a stored block is tied. By default the scenario's plant, with
            its parameters, stands for it.

    Returns:
        The folder. It holds c/, controller.fmu, scenario.yaml, and a README.md for the PLC's programmer.

    Example:
        >>> cosim.deploy_controller("working_day", "deployed", all_platforms=False)
    """
    changes = dict(overrides or {}) | ({"slaves.learner.parameters.map": os.fspath(map)} if map else {})
    document = load(scenario, changes, variant)
    out = Path(out or Path("deployed", document.name))
    if prefix and not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", prefix):
        raise InputError(f"the prefix {prefix!r} is no C name. Begin with a letter, and use letters, digits and _.")
    plan = plan_to_deploy(document)
    faults = Plan(document).document.data.get("faults", {})
    selection = Selection(plan, slaves)
    told = [*checked_border(selection, bool(slaves)), *plan.warnings]
    if not plan.paced:
        _settle(plan)
    with tempfile.TemporaryDirectory(prefix="cosim-") as scratch:
        source = CSource(selection, precision, machine)
        told += _write(source, faults, Path(scratch), all_platforms, prefix)
        with OutputFolder(out) as folder:
            folder.set_aside(_FILES, quietly=overwrite)
            for made in Path(scratch).iterdir():
                shutil.move(made, out / made.name)
            if overwrite:
                folder.drop_earlier()
    return Written(out, [*told])
