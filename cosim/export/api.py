"""Chooses a back end and writes the FMU."""

import logging
from collections.abc import Sequence
from enum import StrEnum
from os import PathLike
from pathlib import Path

from cosim.errors import InputError
from cosim.export import openmodelica
from cosim.export.library import Library
from cosim.export.source import Interfaces, locate
from rgpm.files import replacing

LOG = logging.getLogger("cosim")


class Backend(StrEnum):
    auto = "auto"
    builtin = "builtin"
    openmodelica = "openmodelica"


def export_fmu(
    target: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    model: str | None = None,
    fmi: float = 2,
    interfaces: str = "cs",
    backend: str = "auto",
    all_platforms: bool = True,
    libraries: Sequence[str | PathLike[str]] = (),
) -> Path:
    """Export a `.mo` file or a shipped rig, and return the FMU's path. `out` is that path, or a folder for it.

    Libraries are looked for beside the model, in `libraries`, and in MODELICAPATH.
    """
    if fmi not in (2, 3):
        raise InputError(f"FMI version {fmi:g} cannot be written. Choose 2 or 3.")
    source = locate(str(target), model)
    path = Path(out or ".")
    path = path if path.suffix.lower() == ".fmu" else path / f"{source.identifier}.fmu"
    try:
        library = Library(source, libraries)
        with replacing(path) as draft:
            LOG.info(_export(library, draft, int(fmi), Interfaces(interfaces), Backend(backend), all_platforms))
    except ModuleNotFoundError as error:
        raise InputError(f"Exporting needs {error.name}. Install rgpm-cosim with the extra `modelica`.") from None
    except InputError as error:
        named = str(error).startswith(f"{Path(target).name}, line")
        raise InputError(str(error) if named else f"{target}: {error}") from error.__cause__
    return path


def _export(library: Library, out: Path, fmi: int, interfaces: Interfaces, backend: Backend, everywhere: bool) -> str:
    """Return which back end was used."""
    reason = ""
    if backend != Backend.openmodelica:
        try:
            from cosim.export import builtin

            builtin.export(library, out, fmi, interfaces, everywhere)
            return "Exported by the built-in back end."
        except (InputError, ModuleNotFoundError) as error:
            if (
                backend == Backend.builtin
                or fmi != 2
                or not openmodelica.available()
                or getattr(error, "is_final", False)
            ):
                raise
            reason = f" The built-in back end said: {error}"
    try:
        openmodelica.export(library, out, fmi, interfaces)
    except InputError as error:
        raise InputError(f"{error}{reason}") from None
    return f"Exported by OpenModelica, with CVODE, for this platform only.{reason}"
