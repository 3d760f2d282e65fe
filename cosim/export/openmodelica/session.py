"""Finds OpenModelica, and has it carry out calls.

OMPython drives `omc` as a server on loopback. `omc` refuses that to root, so there, and where OMPython is not
installed, the same calls go into a script. Either way the calls leave their answers in files.
"""

import importlib.util
import logging
import os
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from cosim.errors import InputError

LOG = logging.getLogger("cosim")
_MESSAGES = "messages.txt"
_PATIENCE, _SIGN_OF_LIFE = 7200, 15
"""Seconds: for all calls together, and between two notes that the compiler is still at work."""


class Crashed(InputError):
    """OpenModelica ended without an answer."""


def executable() -> Path | None:
    """Return `omc`, from OPENMODELICAHOME or else from the PATH."""
    home = os.environ.get("OPENMODELICAHOME")
    found = (home and shutil.which("omc", path=os.path.join(home, "bin"))) or shutil.which("omc")
    return Path(found).resolve() if found else None


def driver() -> str:
    """Return how `omc` is driven here."""
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    return "OMPython" if not is_root and importlib.util.find_spec("OMPython") else "a script"


def quoted(text: str | Path) -> str:
    """Return a Modelica string."""
    plain = text.as_posix() if isinstance(text, Path) else text
    return '"' + plain.replace("\\", "\\\\").replace('"', '\\"') + '"'


@contextmanager
def _signs_of_life(doing: str) -> Iterator[None]:
    done = threading.Event()

    def tell() -> None:
        waited, pause = 0, _SIGN_OF_LIFE
        while not done.wait(pause):
            waited, pause = waited + pause, min(2 * pause, 240)
            LOG.info("OpenModelica has been %s for %d s.", doing, waited)

    threading.Thread(target=tell, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _by_ompython(omc: Path, calls: Sequence[str]) -> str:
    from OMPython import OMCSessionLocal, OMSessionException

    logging.getLogger("OMPython").setLevel(logging.CRITICAL)
    try:
        session = OMCSessionLocal(timeout=_PATIENCE, omhome=os.fspath(omc.parent.parent))
        for call in calls:
            session.sendExpression(call, parsed=False)
    except OMSessionException as error:
        return str(error)
    return ""


def _by_script(omc: Path, calls: Sequence[str], folder: Path) -> str:
    (folder / "calls.mos").write_text("".join(f"{call};\n" for call in calls), "utf-8")
    options = {"capture_output": True, "text": True, "errors": "replace", "timeout": _PATIENCE, "check": False}
    done = subprocess.run([omc, "calls.mos"], cwd=folder, stdin=subprocess.DEVNULL, **options)  # type: ignore[call-overload]
    return f"exit status {done.returncode}. {(done.stdout + done.stderr)[-600:]}" if done.returncode else ""


def run(calls: Sequence[str], folder: Path, doing: str) -> str:
    """Carry out the calls in `folder`, and return all of the compiler's messages. `doing` is for the progress notes."""
    omc = executable()
    assert omc is not None
    path = os.pathsep.join([os.fspath(omc.parent), os.environ.get("PATH", os.defpath)])  # it brings its own compilers
    prepared = [f"cd({quoted(folder)})", f'setEnvironmentVar("PATH", {quoted(path)})', *calls]
    logged = [
        f"{call}; said := getErrorString(); writeFile({quoted(folder / _MESSAGES)}, said, append=true)"
        for call in prepared
    ]
    with _signs_of_life(doing):
        try:
            crash = _by_ompython(omc, logged) if driver() == "OMPython" else _by_script(omc, logged, folder)
        except subprocess.TimeoutExpired:
            crash = f"no answer within {_PATIENCE} s"
    file = folder / _MESSAGES
    messages = file.read_text(sys.getfilesystemencoding(), "replace").strip() if file.exists() else ""
    if crash and "Error" not in messages:
        raise Crashed(f"OpenModelica stopped: {crash.strip()}")
    return messages
