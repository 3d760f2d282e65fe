"""Runs a new FMU through its own default experiment, to learn whether its numerics hold."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from cosim.export.processes import guarded

_NUMERICAL = re.compile(r"(?:the equations have no|\S+ is not a finite|the integrator is stuck|the solver cannot).*")
"""The failures that another compiler's FMU may not have. A failed assertion or range is the model's own."""


def _run(fmu: Path, seconds: float, *options: str) -> tuple[int | None, str]:
    """Return the exit status of `cosim run`, or None if it takes longer, and what it said."""
    with tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True) as scratch:
        shutil.copyfile(fmu, Path(scratch, "model.fmu"))
        words = [sys.executable, "-P", "-m", "cosim", "run", "model.fmu", "--no-plots", *options]
        path = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        with (
            open(Path(scratch, "said"), "w+", encoding="utf-8", errors="replace") as said,
            guarded(words, Path(scratch), path, stdout=subprocess.DEVNULL, stderr=said) as process,
            suppress(subprocess.TimeoutExpired),
        ):
            process.wait(seconds)
            said.seek(0)
            return process.returncode, said.read()
    return None, ""


def numerical_failure(fmu: Path) -> str:
    """Return why our FMU's solver gives up within the first few seconds of computing, or else nothing."""
    status, said = _run(fmu, 5)
    found = _NUMERICAL.search(said) if status else None
    return found[0].rstrip(".") if found else ""


def finds_no_start(fmu: Path) -> str:
    """Return why an FMU cannot be initialised, or else nothing."""
    status, said = _run(fmu, 300, "--set", "step=1e-9", "--set", "duration=1e-9")
    return " ".join(said.rpartition("Error: ")[2].split())[:200].rstrip(".") if status else ""


def gets_through(fmu: Path) -> bool:
    return _run(fmu, 120)[0] == 0
