"""Runs the two commands as a user does."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def for_all_workers(tmp_path_factory):
    """Return the temporary folder that the processes of one test run share."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if base.name.startswith("popen") else base


def start(program, *arguments, **options):
    command = [sys.executable, "-m", program, *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8", errors="replace", **options
    )


def finish(process, expect=0):
    out, err = process.communicate(timeout=400)
    assert "Traceback" not in err, err
    assert process.returncode in (expect if isinstance(expect, tuple) else [expect]), out + err
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def cosim(*arguments, expect=0, **options):
    return finish(start("cosim", *arguments, **options), expect)


def rgpm(*arguments, expect=0):
    return finish(start("rgpm", *arguments), expect)
