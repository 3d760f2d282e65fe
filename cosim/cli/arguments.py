"""Flags that several commands take, and how they become the arguments of a function."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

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
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a log in a workbook.")]
Gaps = Annotated[bool, typer.Option("--gaps", help="Read a log's empty cells as sensors that dropped out.")]
Draw = Annotated[int | None, typer.Option(min=0, metavar="N", help="Take this draw from the scenario's `draws`.")]
Platforms = Annotated[Literal["all", "native"], typer.Option(help="The first build for all takes about two minutes.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def pairs(option: str, given: Sequence[str] | None) -> dict[str, str]:
    found = {}
    for entry in given or ():
        key, equals, value = entry.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{option} {entry}: expected NAME=VALUE.")
        if key.strip() in found and option != "--set":  # there the later one wins, so that a script can add its own
            raise InputError(f"{option} {key.strip()}: is given twice. Keep one.")
        found[key.strip()] = value.strip()
    return found


def value_of(text: str, source: str) -> Any:
    from cosim.scenario.reader import parse

    return text if text in ("%", "-") else parse(text, source)[0]


def overrides(settings: Sequence[str] | None, plant: str | None = None, seed: int | None = None) -> dict[str, Any]:
    found = {key: value_of(text, f"--set {key}") for key, text in pairs("--set", settings).items()}
    return found | {key: value for key, value in (("slaves.plant.fmu", plant), ("seed", seed)) if value is not None}


def flags(context: typer.Context, **converted: Any) -> dict[str, Any]:
    """Return a command's flags for its function, whose arguments have the same names.

    --set becomes `overrides`, and takes --plant along. What is `converted` stands in place of the flag of its name.
    """
    given = {name: value for name, value in context.params.items() if value is not None}
    if "settings" in context.params:
        given["overrides"] = overrides(given.pop("settings", None), given.pop("plant", None))
    if "platforms" in given:
        given["all_platforms"] = given.pop("platforms") == "all"
    return given | converted


def folder(out: Path | None, name: str, overwrite: bool = False) -> dict[str, Any]:
    """Return the arguments `out` and `numbered`. Without --out, each call gets a new folder in results/."""
    return {"out": out or Path("results", name), "numbered": out is None and not overwrite}
