"""Finds OpenModelica, and has it carry out calls. They leave their answers in files.

OMPython carries the calls to an `omc` that listens on loopback, and ends with the last of them. `omc` declines to serve
root. So there, and where the extra `modelica` is missing, the same calls go into a script.
"""

import importlib.util
import itertools
import logging
import os
import re
import shutil
import subprocess
import sys
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from cosim.errors import InputError
from cosim.export.processes import guarded
from cosim.export.refusals import GET_OPENMODELICA

LOG = logging.getLogger("cosim")
_MESSAGES, _PRINTED = "messages.txt", "printed.txt"
_PATIENCE, _SIGN_OF_LIFE = 7200, 15
"""Seconds: for all calls together, and between two notes that the compiler is still at work."""
_GREETING = re.compile(r"Created ZeroMQ Server\.\n.*port.*?cosim-\w{32}")
_PLACE_IN_CALLS = re.compile(r"\[(?:<interactive>|.*calls\.mos):[\d:-]+:\w+\] ")
"""What tells the server from the script, and means nothing to the user."""


class Crashed(InputError):
    """OpenModelica ended without an answer."""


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


def _carry_out(calls: str, folder: Path, doing: str) -> int | None:
    """Return the exit status of `omc`, or None if patience runs out."""
    if (omc := executable()) is None:
        raise InputError(f"OpenModelica was not found. {GET_OPENMODELICA}")
    path = {"PATH": os.pathsep.join([str(omc.parent), os.environ.get("PATH", os.defpath)])}  # it brings its compilers
    is_root = os.name != "nt" and os.geteuid() == 0
    with (folder / _PRINTED).open("wb", buffering=0) as printed:
        if is_root or not importlib.util.find_spec("OMPython"):
            (folder / "calls.mos").write_text(calls, "utf-8")
            with guarded([str(omc), "calls.mos"], folder, path, stdout=printed, stderr=printed) as process:
                return _wait(process, doing)
        from cosim.export.openmodelica.client import sending

        suffix = f"cosim-{uuid.uuid4().hex}"  # of the file in which it leaves its address
        command = [str(omc), "--interactive=zmq", f"-z={suffix}"]
        with (
            guarded(command, folder, path, stdout=printed, stderr=printed) as process,
            sending(calls, lambda: "".join(file.read_text() for file in folder.glob(f"*{suffix}")), printed),
        ):
            return _wait(process, doing)


def run(calls: Sequence[str], folder: Path, doing: str) -> str:
    """Carry out the calls in `folder`, and return all of the compiler's messages. `doing` is for the progress notes."""
    logged = f"; said := getErrorString(); writeFile({quoted(folder / _MESSAGES)}, said, append=true);\n"
    status = _carry_out("echo(false);\n" + "".join(call + logged for call in calls) + "exit(0);\n", folder, doing)
    if status in (-9, -15):
        raise InputError(
            f"OpenModelica was killed while it was {doing}. If nobody did that, the system ran out of memory. "
            "Try again, with more of it free."
        )
    file = folder / _MESSAGES
    messages = file.read_text(sys.getfilesystemencoding(), "replace").strip() if file.exists() else ""
    messages = _PLACE_IN_CALLS.sub("", messages)
    if status != 0 and "Error" not in messages:
        printed = " ".join(_GREETING.sub("", (folder / _PRINTED).read_text("utf-8", "replace"))[-400:].split())
        cause = f"no answer within {_PATIENCE} s" if status is None else f"exit status {status}. {printed}"
        raise Crashed(f"OpenModelica stopped while it was {doing}: {cause}")
    return messages
