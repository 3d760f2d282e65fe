"""The OpenModelica back end, for any Modelica. The FMU has a binary for this platform only."""

import shutil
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
    import OMPython

    source, tops = library.source, {name.parts[0].removesuffix(".mo") for name in library.files}
    tops |= {"Complex", "ModelicaServices"} if "Modelica" in tops else set()
    units = [unit for name, unit in library.path.items() if name in tops]
    kind = "me_cs" if interfaces == Interfaces.both else interfaces.value
    with tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True) as scratch:
        try:
            session = OMPython.OMCSessionLocal(timeout=900)
            session.sendExpression(f"cd({_quoted(Path(scratch))})")
            session.sendExpression('setCommandLineOptions("--fmiFlags=s:cvode")')
            if library.lacks_standard():
                session.sendExpression("loadModel(Modelica)", raise_on_error=False)
            for file in (unit / "package.mo" if unit.is_dir() else unit for unit in units):
                session.sendExpression(f"loadFile({_quoted(file)}, uses=false)")
            built = session.sendExpression(
                f'buildModelFMU({source.model}, version="2.0", fmuType="{kind}", fileNamePrefix="{source.identifier}")'
            )
        except OMPython.OMSessionException as error:
            raise InputError(f"OpenModelica reports: {error}") from None
        if not built or not Path(scratch, built).is_file():
            raise InputError("OpenModelica wrote no FMU. Check the model in OMEdit.")
        shutil.copyfile(Path(scratch, built), out)
