"""OpenModelica's own FMU, for any Modelica. It is FMI 2.0, and has a binary for this platform only."""

import logging
import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path

from cosim.errors import InputError
from cosim.export import rehearsal
from cosim.export.choices import Job
from cosim.export.frontend.library import Library
from cosim.export.openmodelica import faults, mending, session
from cosim.export.openmodelica.flattening import Flattened, complaint, loading
from cosim.export.openmodelica.session import quoted

LOG = logging.getLogger("cosim")
TEARINGS = ("", "--tearingStrictness=veryStrict", "--tearingMethod=minimalTearing")
"""Ways to choose the unknowns of the nonlinear systems. With one, a start may be found that another misses."""


def _cmake_settings(folder: Path) -> str:
    """Return the call that changes how CMake builds the FMU.

    Its own -O3 takes many minutes on a large model. And it misses CVODE in lib/omc, where conda-forge's build has it.
    """
    omc = session.executable()
    assert omc is not None
    settings = {"CMAKE_C_FLAGS_RELEASE": quoted(f"-O1 -DNDEBUG {os.environ.get('CFLAGS', '')}")}
    for name in ("cvode", "nvecserial"):
        if (library := omc.parents[1] / "lib" / "omc" / f"libsundials_{name}.a").is_file():
            settings[f"SUNDIALS_{name.upper()}_LIBRARY"] = quoted(library)
    file = folder / "settings.cmake"
    lines = [f'set({name} {value} CACHE STRING "")\n' for name, value in settings.items()]
    file.write_text("".join(lines) + mending.cmake_script(), "utf-8")
    return f'setEnvironmentVar("CMAKE_TOOLCHAIN_FILE", {quoted(file)})'


def _built(
    library: Library, kind: str, files: Mapping[str, Path], folder: Path, tearing: str
) -> tuple[Path | None, str]:
    folder.mkdir()
    source, calls = library.source, [_cmake_settings(folder), *loading(library)]
    model = source.model
    if files:  # OpenModelica packs only the files that are named as resources
        given = (f"{name} = OpenModelica.Scripting.uriToFilename({quoted(file)})" for name, file in files.items())
        model, modifiers = "WithItsFiles", ", ".join(given)
        calls.append(f"loadString({quoted(f'model {model} = {source.model}({modifiers});')})")
    options = f"--fmuRuntimeDepends=modelica {'' if kind == 'me' else '--fmiFlags=s:cvode'} {tearing}"
    calls.append(f"setCommandLineOptions({quoted(' '.join(options.split()))})")
    calls.append(f'buildModelFMU({model}, version="2.0", fmuType="{kind}", fileNamePrefix="{source.identifier}")')
    messages = session.run(calls, folder, "building the FMU")
    return next(folder.glob("*.fmu"), None), messages


def _mended(built: Path, out: Path) -> None:
    with zipfile.ZipFile(built) as source, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as target:
        files = {entry.filename: source.read(entry) for entry in source.infolist()}
        mending.refuse_unmended({name.removeprefix("sources/"): data for name, data in files.items()})
        for entry in source.infolist():
            data = files[entry.filename]
            if re.fullmatch(r"sources/\w+\.c", entry.filename):
                faults.refuse_faulty_code(data)
            target.writestr(entry, mending.description(files) if entry.filename == "modelDescription.xml" else data)


def export(job: Job, flattened: Flattened) -> str:
    """Write the FMU, and return a sentence on what it offers.

    A Co-Simulation FMU also gets Model Exchange, and is marked so that cosim takes that. OpenModelica's own stepping
    sees an event only at the end of a step.
    """
    faults.refuse_shadowing_iterators(flattened.text)
    kinds, trouble = ["me"] if job.interfaces == "me" else ["me_cs", "me"], ""
    with tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True) as scratch:
        for attempt, tearing in enumerate(TEARINGS):
            for kind in kinds:
                folder = Path(scratch, f"{kind}{attempt}").resolve()
                built, messages = _built(job.library, kind, flattened.files, folder, tearing)
                if built or not re.search(r"(?i)cmake|cvode|sundials|error building", messages):
                    break
            if built is None and attempt:
                continue
            if built is None:
                raise InputError(f"OpenModelica wrote no FMU:\n{complaint(messages, job.library)}")
            kinds = [kind]
            _mended(built, mended := folder / "mended.zip")
            failure = rehearsal.finds_no_start(mended) if _iterates(built) else ""
            if not failure:
                shutil.copyfile(mended, job.out)
                trouble = f" It found a start only with {tearing}." if attempt else ""
                break
            if not attempt:
                shutil.copyfile(mended, job.out)
                trouble = f" It finds no start: {failure}. Give the model better start values."
            LOG.info("The FMU finds no start with %s.", tearing or "OpenModelica's usual settings")
    if kinds == ["me"] and job.interfaces != "me":
        return f"Its Co-Simulation could not be built, so it offers Model Exchange only, which cosim runs.{trouble}"
    return f"It offers Model Exchange{'' if kinds == ['me'] else ' and Co-Simulation'}.{trouble}"


def _iterates(fmu: Path) -> bool:
    """Tell whether the model has a nonlinear system."""
    with zipfile.ZipFile(fmu) as archive:
        return any(
            b"residualFunc" in archive.read(name) for name in archive.namelist() if re.search(r"02nls.*\.c$", name)
        )
