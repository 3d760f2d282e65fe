"""Chooses the way from Modelica to an FMU, and takes it."""

import logging
import re
import shutil
import tempfile
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from os import PathLike
from pathlib import Path

from cosim.errors import InputError
from cosim.export import rehearsal
from cosim.export.frontend.library import Library
from cosim.export.frontend.source import Interfaces, locate
from cosim.export.openmodelica import flattening, session
from cosim.export.refusals import GET_OPENMODELICA, NoValue, Unsupported
from rgpm.support.files import replacing, write_text

LOG = logging.getLogger("cosim")
_OURS = "and exported by the built-in back end."
_MOST_LINES, _WIDEST = 8, 400
_OWN = "which also built the FMU, for this platform only."


class Backend(StrEnum):
    auto = "auto"
    builtin = "builtin"
    openmodelica = "openmodelica"


class Frontend(StrEnum):
    auto = "auto"
    rumoca = "rumoca"
    openmodelica = "openmodelica"


def export_fmu(
    target: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    model: str | None = None,
    fmi: float = 2,
    interfaces: str = "cs",
    backend: str = "auto",
    frontend: str = "auto",
    all_platforms: bool = True,
    libraries: Sequence[str | PathLike[str]] = (),
) -> Path:
    """Export a Modelica model as an FMU. The log `cosim` tells which way was taken.

    Args:
        target: A `.mo` file, a package's folder, or a shipped rig's name.
        out: The FMU's path, or a folder for it.
        model: The class to export. By default the file's first model.
        fmi: The FMI version, 2 or 3.
        interfaces: "cs" for Co-Simulation, "me" for Model Exchange, or "both".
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
    for name, given, choices in (
        ("interfaces", interfaces, Interfaces),
        ("backend", backend, Backend),
        ("frontend", frontend, Frontend),
    ):
        if given not in list(choices):
            raise InputError(f"{name} cannot be '{given}'. Choose from: {', '.join(choices)}.")
    source = locate(str(target), model)
    path = Path(out or ".")
    path = path if path.suffix.lower() == ".fmu" else path / f"{source.identifier}.fmu"
    try:
        with replacing(path) as draft:
            job = _Job(Library(source, libraries), draft, int(fmi), Interfaces(interfaces), all_platforms)
            LOG.info(job.run(Frontend(frontend), Backend(backend)))
    except ModuleNotFoundError as error:
        raise InputError(f"Exporting needs {error.name}. Install rgpm-cosim with the extra `modelica`.") from None
    except InputError as error:
        named = str(error).startswith(f"{Path(target).name}, line")
        raise InputError(_short(str(error) if named else f"{target}: {error}", path)) from error.__cause__
    return path


def _short(message: str, fmu: Path) -> str:
    """Return a long refusal's beginning, which has the cause, and put all of it into a file beside the FMU."""
    lines = message.splitlines()
    if len(lines) <= _MOST_LINES and len(message) <= _MOST_LINES * _WIDEST // 2:
        return message
    errors = [line for line in lines[1:] if re.search(r"\b[Ee]rror\b", line)] or lines[1:]
    placed = [line for line in errors if ", line " in line]
    shown = [lines[0], *dict.fromkeys([*errors[:2], *placed[:1], *errors[-1:]])]
    try:
        write_text(log := fmu.with_suffix(".log"), message + "\n")
        rest = f"All {len(lines):,} lines are in {log}."
    except (InputError, OSError):
        rest = "The rest could not be saved."
    return "\n".join([*(textwrap.shorten(line, _WIDEST) for line in shown), f"Begin with the first error. {rest}"])


@dataclass(frozen=True)
class _Job:
    library: Library
    out: Path
    fmi: int
    interfaces: Interfaces
    all_platforms: bool

    def _builtin(self, flattened: flattening.Flattened | None = None) -> None:
        from cosim.export import builtin
        from cosim.export.backend.packing import Identity

        identity = Identity(self.library.source.identifier, "", self.fmi, self.interfaces)
        if flattened is not None:
            builtin.export(lambda: builtin.as_flattened(flattened), identity, self.out, self.all_platforms)
        else:
            builtin.export(lambda: builtin.as_written(self.library), identity, self.out, self.all_platforms)

    def _by_rumoca(self, advice: str) -> str:
        try:
            self._builtin()
        except Unsupported as error:
            raise InputError(f"{error} {advice}") from error.__cause__
        return f"Exported by rumoca and the built-in back end. No second compiler has checked the model. {advice}"

    def run(self, frontend: Frontend, backend: Backend) -> str:
        """Write the FMU, and return which way that took."""
        from cosim.export.openmodelica import own_fmu

        insists = Frontend.openmodelica in (frontend, backend)
        if session.executable() is None:
            if insists:
                raise InputError(f"OpenModelica was not found. {GET_OPENMODELICA}")
            return self._by_rumoca(f"OpenModelica takes all of Modelica. {GET_OPENMODELICA}")
        if frontend == Frontend.rumoca and not insists:
            return self._by_rumoca("Leave out --frontend to let OpenModelica read the model.")
        if backend == Backend.openmodelica and self.fmi != 2:
            raise InputError("the OpenModelica back end writes FMI 2.0 only. Use --fmi 2, or --backend builtin.")
        try:
            flattened = flattening.flatten(self.library)
        except session.Crashed as error:
            if insists:
                raise
            return self._by_rumoca(f"That is because {error}")
        way, reason = "Flattened by OpenModelica", ""
        may_fall_back = backend == Backend.auto and self.fmi == 2
        if backend != Backend.openmodelica:
            try:
                self._builtin(flattened)
            except (InputError, ModuleNotFoundError) as error:
                if isinstance(error, NoValue) or not may_fall_back:
                    if isinstance(error, NoValue | ModuleNotFoundError):
                        raise
                    remedy = "With --fmi 2 and --backend auto, OpenModelica builds the FMU itself."
                    raise InputError(f"{error} {remedy}") from error.__cause__
                cause = "the extra `modelica` is missing." if isinstance(error, ImportError) else error
                reason = f" The built-in back end said: {textwrap.shorten(str(cause), _WIDEST)}"
                LOG.info("The model is beyond the built-in back end, so OpenModelica builds the FMU.")
            else:
                return f"{way}, {self._after_a_trial_run(flattened) if may_fall_back else _OURS}"
        return f"{way}, {_OWN}{reason} {own_fmu.export(self.library, self.out, self.interfaces, flattened)}"

    def _after_a_trial_run(self, flattened: flattening.Flattened) -> str:
        """Replace our FMU if it stops where OpenModelica's gets through. Return who has built the one that stays."""
        from cosim.export.openmodelica import own_fmu

        failure = rehearsal.numerical_failure(self.out)
        if not failure:
            return _OURS
        with tempfile.TemporaryDirectory(prefix="cosim-") as scratch, suppress(InputError):
            offers = own_fmu.export(self.library, other := Path(scratch, "other.fmu"), self.interfaces, flattened)
            if rehearsal.gets_through(other):
                shutil.copyfile(other, self.out)
                return f"{_OWN} That of the built-in back end stopped in a trial run: {failure}. {offers}"
        return f"{_OURS} A trial run stopped: {failure}."
