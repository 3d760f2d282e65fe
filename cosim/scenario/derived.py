"""Where a scenario that a command writes is to go."""

import os
from pathlib import Path

from cosim import shipped
from cosim.errors import InputError
from cosim.scenario.loading import find
from cosim.scenario.writer import path_from


def refuse_to_replace(path: Path, overwrite: bool) -> None:
    if os.path.isdir(path) or (os.path.exists(path) and not overwrite):
        raise InputError(f"{path}: already exists. Choose another file with --out, or add --overwrite.")


def derived_scenario(
    scenario: str | os.PathLike[str], suffix: str, out: str | os.PathLike[str] | None, overwrite: bool
) -> tuple[Path, str]:
    """Return where to write a scenario that extends the given one, and what it has to put under `extends`."""
    source = find(os.fspath(scenario), Path())
    own = not source.is_relative_to(shipped.SCENARIOS)
    path = Path(out or (source.parent if own else Path()) / f"{source.stem}_{suffix}.yaml")
    if path.resolve() == source.resolve():
        raise InputError(f"{path}: the result extends this scenario, so it cannot replace it. Choose another --out.")
    refuse_to_replace(path, overwrite)
    return path, path_from(path.parent, source) if own else source.relative_to(shipped.SCENARIOS).as_posix()
