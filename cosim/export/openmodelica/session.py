"""Finds OpenModelica, and has it carry out a script. The calls leave their answers in files.

No server is started, so there is nothing that could outlive the export, or that it could wait for in vain.
"""

import itertools
import logging
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from cosim.errors import InputError

LOG = logging.getLogger("cosim")
_MESSAGES = "messages.txt"
_PATIENCE, _SIGN_OF_LIFE = 7200, 15
"""Seconds: for all calls together, and between two notes that the compiler is still at work."""
_GUARD = 'exec 3<&0; (cat <&3; kill -KILL 0) >/dev/null 2>&1 & exec "$@" </dev/null 3<&-'
"""Runs a command, and kills its whole group once its input closes. That also happens if we are killed ourselves."""


class Crashed(InputError):
    """OpenModelica ended without an answer."""


class Killed(InputError):
    """OpenModelica was ended from outside."""


def executable() -> Path | None:
    """Return `omc`, from OPENMODELICAHOME or else from the PATH."""
    home = os.environ.get("OPENMODELICAHOME")
    found = (home and shutil.which("omc", path=os.path.join(home, "bin"))) or shutil.which("omc")
    return Path(found).resolve() if found else None


def quoted(text: str | Path) -> str:
    """Return a Modelica string."""
    plain = text.as_posix() if isinstance(text, Path) else text
    return '"' + plain.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _wait(process: "subprocess.Popen[bytes]", doing: str) -> int | None:
    """Return the exit status, or None if patience runs out."""
    began = time.monotonic()
    for round_ in itertools.count():
        with suppress(subprocess.TimeoutExpired):
            return process.wait(min(_SIGN_OF_LIFE * (1 + round_ // 4), 120))
        if (waited := time.monotonic() - began) > _PATIENCE:
            break
        LOG.info("OpenModelica has been %s for %d s.", doing, waited)
    return None


def _run_script(omc: Path, folder: Path, doing: str) -> int | None:
    """Whatever ends this, `omc` and the compilers that it has started end too."""
    command = [*([] if os.name == "nt" else ["/bin/sh", "-c", _GUARD, "sh"]), os.fspath(omc), "calls.mos"]
    with (
        (folder / "printed.txt").open("wb") as printed,
        subprocess.Popen(
            command, cwd=folder, stdin=subprocess.PIPE, stdout=printed, stderr=printed, start_new_session=True
        ) as process,
    ):
        try:
            return _wait(process, doing)
        finally:
            if os.name == "nt":
                subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True, check=False)
            else:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def run(calls: Sequence[str], folder: Path, doing: str) -> str:
    """Carry out the calls in `folder`, and return all of the compiler's messages. `doing` is for the progress notes."""
    omc = executable()
    assert omc is not None
    path = os.pathsep.join([os.fspath(omc.parent), os.environ.get("PATH", os.defpath)])  # it brings its own compilers
    prepared = [f"cd({quoted(folder)})", f'setEnvironmentVar("PATH", {quoted(path)})', *calls]
    logged = f"; said := getErrorString(); writeFile({quoted(folder / _MESSAGES)}, said, append=true);\n"
    (folder / "calls.mos").write_text("".join(call + logged for call in prepared), "utf-8")
    status = _run_script(omc, folder, doing)
    if status in (-9, -15):
        raise Killed(
            f"OpenModelica was killed while it was {doing}. If nobody did that, the system ran out of memory. "
            "Try again, with more of it free."
        )
    file = folder / _MESSAGES
    messages = file.read_text(sys.getfilesystemencoding(), "replace").strip() if file.exists() else ""
    if status != 0 and "Error" not in messages:
        printed = " ".join((folder / "printed.txt").read_text("utf-8", "replace")[-400:].split())
        cause = f"no answer within {_PATIENCE} s" if status is None else f"exit status {status}. {printed}"
        raise Crashed(f"OpenModelica stopped while it was {doing}: {cause}")
    return messages
