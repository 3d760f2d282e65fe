"""Starts a program that cannot outlive the export, and neither can those that it starts."""

import os
import signal
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_GUARD = 'exec 3<&0; (cat <&3; kill -KILL 0) >/dev/null 2>&1 & exec "$@" </dev/null 3<&-'
"""Runs a command, and kills its whole group once its input closes. That also happens if we are killed ourselves."""


@contextmanager
def guarded(
    command: Sequence[str], folder: Path, variables: dict[str, str], **streams: Any
) -> Iterator["subprocess.Popen[bytes]"]:
    """It works in `folder`, and keeps its temporary files there. `variables` are added to its environment."""
    command = command if os.name == "nt" else ["/bin/sh", "-c", _GUARD, "sh", *command]
    environment = os.environ | variables | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), os.path.abspath(folder))
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdin=subprocess.PIPE, start_new_session=True, **streams
    ) as process:
        try:
            yield process
        finally:
            if os.name == "nt":
                subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True, check=False)
            else:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
