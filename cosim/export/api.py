"""Chooses a back end and writes the FMU."""

from enum import StrEnum
from os import PathLike
from pathlib import Path

from cosim.errors import InputError
from cosim.export import openmodelica
from cosim.export.source import Interfaces, locate
from rgpm.files import replacing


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
) -> Path:
    """Export a `.mo` file or a shipped rig, and return the FMU's path. `out` is that path, or a folder for it."""
    if fmi not in (2, 3):
        raise InputError(f"FMI version {fmi:g} cannot be written. Choose 2 or 3.")
    source = locate(str(target), model)
    path = Path(out or ".")
    path = path if path.suffix.lower() == ".fmu" else path / f"{source.identifier}.fmu"
    prefers_omc = Backend(backend) == Backend.auto and fmi == 2 and openmodelica.available()
    try:
        with replacing(path) as draft:
            if backend == Backend.openmodelica or prefers_omc:
                openmodelica.export(source, draft, int(fmi), Interfaces(interfaces))
            else:
                from cosim.export import builtin

                builtin.export(source, draft, int(fmi), Interfaces(interfaces), all_platforms)
    except ModuleNotFoundError as error:
        raise InputError(f"Exporting needs {error.name}. Install rgpm-cosim with the extra `modelica`.") from None
    except InputError as error:
        raise InputError(f"{target}: {error}") from None
    return path
