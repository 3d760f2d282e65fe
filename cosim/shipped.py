"""Where the shipped models, FMUs and scenarios are: inside the installed package, or at the top of a checkout."""

from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent

MODELICA = _ROOT / "modelica" / "Refrigeration"
FMUS = _ROOT / "fmus"
SCENARIOS = _ROOT / "scenarios"
EDITION = 3
"""Counts up with each release that changes a shipped scenario or FMU.

A saved state goes on only with the files that it was saved with. So the folder editions/N, beside the FMUs and beside
the scenarios, keeps each file that has changed since as it was in edition N.
"""


def as_of(path: Path, edition: int) -> Path:
    """Return the file that holds what a shipped one held in that edition. Any other file is itself."""
    for folder in (folder for folder in (FMUS, SCENARIOS) if path.is_relative_to(folder)):
        kept = (folder / "editions" / str(n) / path.relative_to(folder) for n in range(edition, EDITION))
        return next((file for file in kept if file.is_file()), path)
    return path


@cache
def fmus() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FMUS.glob("*.fmu"))}


def fmu_named(name: str) -> Path:
    """Return the shipped FMU of this name. Any other name is a path."""
    return fmus().get(name.strip().removesuffix(".fmu"), Path(name))


def scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SCENARIOS.glob("*.yaml"))}


def rigs() -> list[str]:
    return [f"rigs/{path.name}" for path in sorted((SCENARIOS / "rigs").glob("*.yaml"))]


def short_name(path: Path) -> str:
    """Return how messages name a file: a shipped one without the folder that it is installed in."""
    return path.relative_to(_ROOT).as_posix() if path.is_relative_to(SCENARIOS) else str(path)
