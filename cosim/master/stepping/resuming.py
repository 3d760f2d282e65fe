"""A resumed run goes on with the files of the earlier one, and with their columns, whatever this release records."""

import csv
import json
import math
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from cosim.errors import InputError, SettingError
from cosim.master.planning.plan import Plan
from cosim.results.folder import OutputFolder
from cosim.results.formats import DERIVED, FORMATS, LEARNED_FILES, ROWS, SNAPSHOTS, SPOOL, SUMMARY
from cosim.results.writer import checksum

_LONGEST_NUMBER = 32
"""Bytes in the CSV, with its comma."""


def _rows_file(folder: Path, facts: dict[str, Any]) -> Path:
    return folder / (ROWS if facts["csv"] else SPOOL)


def formats_of(source: Path, facts: dict[str, Any], asked: set[str]) -> set[str]:
    """Return the formats that the earlier run had, and those that are `asked` for. A CSV cannot be added."""
    derived = {name for name, file in DERIVED.items() if (source / file).is_file()}
    return asked - {"csv"} | derived | {name for name in ("csv", "parquet") if facts[name]}


def take_over(source: Path, facts: dict[str, Any], folder: OutputFolder, plan: Plan, maps: dict[str, Any]) -> None:
    """Make `folder` hold the rows in `source`, and the snapshots that the summary's entry `maps` names."""
    if not source.samefile(folder.path):
        phases = [phase for files in maps.values() for phase in files.get("phases", {}).values()]
        snapshots = {source / file for phase in phases for file in phase.values()} & set(source.glob(SNAPSHOTS))
        for file in (_rows_file(source, facts), *snapshots):
            copy = folder.path / file.relative_to(source)
            copy.parent.mkdir(exist_ok=True)
            shutil.copyfile(file, copy)
    elif plan.bypassed and not maps:  # an earlier release wrote what bypassed learners held
        folder.set_aside(LEARNED_FILES)
    for name in ("parquet", *DERIVED):  # they end where the earlier run did
        (folder.path / FORMATS[name]).unlink(missing_ok=True)


def _stated_units(folder: Path, facts: dict[str, Any]) -> dict[str, str]:
    """A state of an earlier release leaves them to the summary."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return dict(facts.get("units") or json.loads((folder / SUMMARY).read_bytes())["units"])
    return {}


def _header_and_last_width(path: Path, size: int) -> tuple[list[str], int]:
    with path.open("rb") as file:
        names = next(csv.reader([file.readline().decode()]))
        start = file.seek(max(file.tell(), size - 2 * _LONGEST_NUMBER * len(names)))
        lines = file.read(size - start).splitlines()
    return names, lines[-1].count(b",") + 1 if lines else len(names)


def with_columns_of(folder: Path, facts: dict[str, Any], plan: Plan) -> Plan:
    """Return a plan that records what the rows in `folder` hold. `facts` are those of the state beside them."""
    path, size = _rows_file(folder, facts), facts["size"]
    if not path.is_file() or checksum(path, size) != facts["checksum"]:
        raise InputError(f"{path}: has changed since the state was saved. Restore it, or run from the start.")
    stated, today = _stated_units(folder, facts), plan.recorded_units
    if facts["csv"]:
        names, width = _header_and_last_width(path, size)
    else:
        names, rows = [*stated] or ["time", *today], math.ceil(facts["k"] / plan.stride)
        width = size // (8 * rows) if rows else len(names)
    if width != len(names):
        raise InputError(f"{path}: has rows of {width} values under {len(names)} names. Run from the start.")
    columns = {name: stated.get(name, today.get(name, "")) for name in names[1:]}
    if list(columns.items()) == list(today.items()):
        return plan
    try:
        return Plan(plan.document, columns=columns)
    except SettingError as error:
        raise InputError(
            f"{path}: has a column that this release cannot give: {error} "
            "Go on with the release that saved the state, or run from the start."
        ) from None
