"""`cosim deploy` as a function."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cosim.deploy.deployment import deploy
from cosim.results.written import Written
from cosim.scenario.loading import ScenarioLike, load


def deploy_controller(
    scenario: ScenarioLike,
    out: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    slaves: Sequence[str] = (),
    map: str | os.PathLike[str] | None = None,
    variant: str | None = None,
    prefix: str = "",
    all_platforms: bool = True,
    overwrite: bool = False,
    precision: str = "double",
    machine: str = "",
) -> Written:
    """Write the controller and its learner as C and as an FMU, and prove the C against the simulation.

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
    folder = Path(out or Path("deployed", document.name))
    return Written(folder, [*deploy(document, folder, slaves, all_platforms, overwrite, prefix, precision, machine)])
