"""OpenModelica's own FMU, for any Modelica. It is FMI 2.0, and has a binary for this platform only."""

import os
import re
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path

from cosim.errors import InputError
from cosim.export.frontend.library import Library
from cosim.export.frontend.source import Interfaces
from cosim.export.openmodelica import faults, session
from cosim.export.openmodelica.flattening import Flattened, complaint, loading
from cosim.export.openmodelica.session import quoted
from cosim.fmi.archive import PREFERS_EXCHANGE

_MENDING = r"""
function(mend pattern done old new)
  file(GLOB found "${CMAKE_SOURCE_DIR}/${pattern}")
  foreach(file IN LISTS found)
    file(READ "${file}" code)
    if(NOT code MATCHES "${done}")
      string(REGEX REPLACE "${old}" "${new}" code "${code}")
      file(WRITE "${file}" "${code}")
    endif()
  endforeach()
endfunction()
mend("fmi-export/fmu2_model_interface.c*" "function_ZeroCrossingsEquations"
  "([a-zA-Z>-]+function_ZeroCrossings)(\\([^,]+,[^,]+)," "\\1Equations\\2), \\0")
mend("simulation/solver/nonlinearSolverHomotopy.c" "xStart, homotopyData->x\\)"
  "(vecCopy\\([^,]+, homotopyData->xStart, homotopyData->x)0\\)" "\\0; if (data->simulationInfo->initial) \\1)")
mend("*nls*.c" "^$" " `%s` is inf or nan.\",[^;]*;" " is inf or nan.\");")
mend("util/ringbuffer.c" "memmove" "rb->buffer = realloc\\([^;]*;"
  "\\0 { int n = rb->bufferSize/2*rb->itemSize; if (rb->buffer) memmove((char*)rb->buffer + n, rb->buffer, n); }")
"""
"""A CMake script that mends four faults in the FMU's sources, unless they are mended already.

1. The event indicators are given without computing what they depend on, so that events come a step late.
2. At the start the nonlinear solver takes what it held before, which is zero, in place of its guess.
3. To report a guess that is no number, it reads a name that the FMU does not have, and crashes.
4. The ring that delay() keeps is torn when it has to grow.
"""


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
    file.write_text("".join(lines) + _MENDING, "utf-8")
    return f'setEnvironmentVar("CMAKE_TOOLCHAIN_FILE", {quoted(file)})'


def _built(library: Library, kind: str, files: Mapping[str, Path], folder: Path) -> tuple[Path | None, str]:
    folder.mkdir()
    source, calls = library.source, [_cmake_settings(folder), *loading(library)]
    model = source.model
    if files:  # OpenModelica packs only the files that are named as resources
        given = ", ".join(
            f"{name} = OpenModelica.Scripting.uriToFilename({quoted(file)})" for name, file in files.items()
        )
        model = "WithItsFiles"
        calls.append(f"loadString({quoted(f'model {model} = {source.model}({given});')})")
    calls.append('setCommandLineOptions("--fmuRuntimeDepends=modelica' + " --fmiFlags=s:cvode" * (kind != "me") + '")')
    calls.append(f'buildModelFMU({model}, version="2.0", fmuType="{kind}", fileNamePrefix="{source.identifier}")')
    messages = session.run(calls, folder, "building the FMU")
    return next(folder.glob("*.fmu"), None), messages


def export(library: Library, out: Path, interfaces: Interfaces, flattened: Flattened) -> str:
    """Write the FMU, and return a sentence on what it offers.

    A Co-Simulation FMU also gets Model Exchange, and is marked so that cosim takes that. OpenModelica's own stepping
    sees an event only at the end of a step.
    """
    faults.refuse_shadowing_iterators(flattened.text)
    with tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True) as scratch:
        for kind in ("me",) if interfaces == Interfaces.me else ("me_cs", "me"):
            built, messages = _built(library, kind, flattened.files, Path(scratch, kind).resolve())
            if built or not re.search(r"(?i)cmake|cvode|sundials|error building", messages):
                break
        if built is None:
            raise InputError(f"OpenModelica wrote no FMU:\n{complaint(messages, library)}")
        with zipfile.ZipFile(built) as source, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as target:
            for entry in source.infolist():
                data = source.read(entry)
                if re.fullmatch(r"sources/\w+\.c", entry.filename):
                    faults.refuse_faulty_code(data)
                if entry.filename == "modelDescription.xml":
                    data = re.sub(rb'(generationTool\s*=\s*"[^"]*)', rb"\1" + PREFERS_EXCHANGE.encode(), data, count=1)
                target.writestr(entry, data)
    if kind == "me" and interfaces != Interfaces.me:
        return "Its Co-Simulation could not be built, so it offers Model Exchange only, which cosim runs."
    return "It offers Model Exchange" + " and Co-Simulation" * (kind != "me") + "."
