"""The OpenModelica back end, for any Modelica. The FMU has a binary for this platform only.

`omc` gets a script. As a server, which is how OMPython uses it, it opens a port, and will not run as root.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

from cosim.errors import InputError
from cosim.export.library import Library
from cosim.export.source import Interfaces


def available() -> bool:
    return shutil.which("omc") is not None


def _quoted(path: Path) -> str:
    return '"' + path.as_posix().replace("\\", "\\\\").replace('"', '\\"') + '"'


def export(library: Library, out: Path, fmi: int, interfaces: Interfaces) -> None:
    if not available():
        raise InputError("OpenModelica's `omc` is not on the PATH. Install OpenModelica, or use --backend builtin.")
    if fmi != 2:
        raise InputError("the OpenModelica back end writes FMI 2.0 only. Use --fmi 2, or --backend builtin.")
    source, tops = library.source, {name.parts[0].removesuffix(".mo") for name in library.files}
    tops |= {"Complex", "ModelicaServices"} if "Modelica" in tops else set()
    units = [unit for name, unit in library.path.items() if name in tops]
    kind = "me_cs" if interfaces == Interfaces.both else interfaces.value
    files = [unit / "package.mo" if unit.is_dir() else unit for unit in units]
    script = [
        'setCommandLineOptions("--fmiFlags=s:cvode")',
        *["loadModel(Modelica)"] * library.lacks_standard(),
        *(f"loadFile({_quoted(file)}, uses=false)" for file in files),
        f'buildModelFMU({source.model}, version="2.0", fmuType="{kind}", fileNamePrefix="{source.identifier}")',
        "getErrorString()",
    ]
    with tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True) as scratch:
        Path(scratch, "export.mos").write_text("".join(f"{line};\n" for line in script), "utf-8")
        done = subprocess.run(
            ["omc", "export.mos"], cwd=scratch, capture_output=True, text=True, errors="replace", check=False
        )
        if (built := next(Path(scratch).glob("*.fmu"), None)) is None:
            said = (done.stdout + done.stderr).splitlines()
            errors = [line.strip('"')[:300] for line in said if "rror" in line] or said[-3:]
            advice = " It may lack CVODE's libraries: try --type me." * ("find_library" in " ".join(errors))
            raise InputError(f"OpenModelica wrote no FMU, and reports: {' '.join(errors[:4])}{advice}")
        shutil.copyfile(built, out)
