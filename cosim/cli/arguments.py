"""Arguments that several commands take."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from cosim import shipped
from cosim.errors import InputError

Scenario = Annotated[str, typer.Argument(metavar="SCENARIO", help="A scenario's path, or a shipped one's name.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key, such as inputs.u_C=60.")
]
Plant = Annotated[str | None, typer.Option(metavar="FMU", help="Use this FMU as the slave `plant`.")]
Variant = Annotated[str | None, typer.Option(metavar="NAME", help="One of the scenario's variants.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for the results.  [default: in results/]")]
Plots = Annotated[bool, typer.Option("--plots/--no-plots", help="Draw the figures and the report.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is already there.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Processes to run at once.  [default: one per core]")]
Seeds = Annotated[int | None, typer.Option(min=1, max=1_000_000, metavar="N", help="Repeat with the seeds 1 to N.")]
Timeout = Annotated[
    float, typer.Option(min=0.1, metavar="SECONDS", help="Give up on a slave that is silent this long.")
]
Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="SIGNAL=COLUMN", help="A log's column, such as 'u_C=Speed [rpm]' or time=Zeit."),
]
Gaps = Annotated[bool, typer.Option("--gaps", help="Read a log's empty cells as sensors that dropped out.")]

RESULTS = Path("results")


def pairs(option: str, given: Sequence[str] | None) -> dict[str, str]:
    found = {}
    for entry in given or ():
        key, equals, value = entry.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{option} {entry}: expected NAME=VALUE.")
        found[key.strip()] = value.strip()
    return found


def value_of(text: str, source: str) -> Any:
    from cosim.scenario.reader import parse

    return text if text in ("%", "-") else parse(text, source)[0]


def overrides(settings: Sequence[str] | None, plant: str | None = None, seed: int | None = None) -> dict[str, Any]:
    found = {key: value_of(text, f"--set {key}") for key, text in pairs("--set", settings).items()}
    return found | {key: value for key, value in (("slaves.plant.fmu", plant), ("seed", seed)) if value is not None}


def refuse_to_replace(path: Path, overwrite: bool) -> None:
    if os.path.isdir(path) or (os.path.exists(path) and not overwrite):
        raise InputError(f"{path}: already exists. Choose another file with --out, or add --overwrite.")


def derived_scenario(scenario: str, suffix: str, out: Path | None, overwrite: bool) -> tuple[Path, str]:
    """Return where to write a scenario that extends the given one, and what it has to put under `extends`."""
    from cosim.scenario.loading import find
    from cosim.scenario.writer import path_from

    source = find(scenario, Path())
    own = not source.is_relative_to(shipped.SCENARIOS)
    path = out or (source.parent if own else Path()) / f"{source.stem}_{suffix}.yaml"
    if path.resolve() == source.resolve():
        raise InputError(f"{path}: the result extends this scenario, so it cannot replace it. Choose another --out.")
    refuse_to_replace(path, overwrite)
    return path, path_from(path.parent, source) if own else source.relative_to(shipped.SCENARIOS).as_posix()
