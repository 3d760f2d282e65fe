"""The function behind `cosim export`."""

import logging
import re
import tempfile
import textwrap
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import get_args

from cosim.errors import InputError
from cosim.export import routes
from cosim.export.choices import Backend, Frontend, Interfaces, Job
from cosim.export.frontend.library import Library, search_path
from cosim.export.frontend.source import locate
from cosim.export.openmodelica.system import ModelicaSystem, adopt
from cosim.export.routes import WIDEST_LINE
from rgpm.support.files import replacing, write_text

LOG = logging.getLogger("cosim")
_MOST_LINES = 8


def export_fmu(
    target: str | PathLike[str] | ModelicaSystem,
    out: str | PathLike[str] | None = None,
    *,
    model: str | None = None,
    fmi: float = 2,
    interfaces: Interfaces = "both",
    backend: Backend = "auto",
    frontend: Frontend = "auto",
    all_platforms: bool = True,
    libraries: Sequence[str | PathLike[str]] = (),
) -> Path:
    """Export a Modelica model as an FMU. The log `cosim` tells which way was taken.

    Args:
        target: A `.mo` file, a package's folder, or a shipped rig's name. Or an OMPython `ModelicaSystem`, which
            brings its libraries and the parameters and start values that were set.
        out: The FMU's path, or a folder for it.
        model: The class to export. By default the file's first model.
        fmi: The FMI version, 2 or 3.
        interfaces: "cs" for Co-Simulation, "me" for Model Exchange, or "both", of which a scenario runs the first.
        backend: "builtin" writes FMUs for three systems, with saved state. "openmodelica" takes any model, for this
            platform only. "auto" tries them in that order.
        frontend: Who says what the text means: "openmodelica", or "rumoca", which comes with pip and refuses more.
            "auto" takes OpenModelica where it is installed.
        all_platforms: Build for Windows, macOS and Linux. The first time, that takes about two minutes.
        libraries: Folders of Modelica libraries, beside the model's own folder and MODELICAPATH.

    Returns:
        The FMU's path.

    Example:
        >>> cosim.export_fmu("Tank.mo", "Tank.fmu", all_platforms=False)
    """
    if fmi not in (2, 3):
        raise InputError(f"FMI version {fmi:g} cannot be written. Choose 2 or 3.")
    for option, given, choices in (
        ("interfaces", interfaces, Interfaces),
        ("backend", backend, Backend),
        ("frontend", frontend, Frontend),
    ):
        if given not in get_args(choices):
            raise InputError(f"{option} cannot be '{given}'. Choose from: {', '.join(get_args(choices))}.")
    if isinstance(target, ModelicaSystem):
        if model or libraries or frontend == "rumoca":
            raise InputError("with a ModelicaSystem, leave out `model`, `libraries` and `frontend`.")
        system, source, name, frontend = target, None, target.get_model_name(), "openmodelica"
    else:
        source, name = locate(str(target), model), str(target)
    path = Path(out or ".")
    if path.suffix.lower() != ".fmu":
        path /= f"{source.identifier if source else name.rpartition('.')[2]}.fmu"
    try:
        with replacing(path) as draft, tempfile.TemporaryDirectory(prefix="cosim-") as scratch:
            library = Library(source, search_path(source, libraries)) if source else adopt(system, Path(scratch))
            job = Job(library, draft, int(fmi), interfaces, all_platforms)
            LOG.info(routes.export(job, frontend, backend))
    except ModuleNotFoundError as error:
        raise InputError(f"Exporting needs {error.name}. Install rgpm-cosim with the extra `modelica`.") from None
    except InputError as error:
        named = str(error).startswith(f"{Path(name).name}, line")
        raise InputError(_short(str(error) if named else f"{name}: {error}", path)) from error.__cause__
    return path


def _short(message: str, fmu: Path) -> str:
    """Return a long refusal's beginning, which has the cause, and put all of it into a file beside the FMU."""
    lines = message.splitlines()
    if len(lines) <= _MOST_LINES and len(message) <= _MOST_LINES * WIDEST_LINE // 2:
        return message
    errors = [line for line in lines[1:] if re.search(r"\b[Ee]rror\b", line)] or lines[1:]
    placed = [line for line in errors if ", line " in line]
    shown = [lines[0], *dict.fromkeys([*errors[:2], *placed[:1], *errors[-1:]])]
    try:
        write_text(log := fmu.with_suffix(".log"), message + "\n")
        rest = f"All {len(lines):,} lines are in {log}."
    except (InputError, OSError):
        rest = "The rest could not be saved."
    return "\n".join([*(textwrap.shorten(line, WIDEST_LINE) for line in shown), f"Begin with the first error. {rest}"])
