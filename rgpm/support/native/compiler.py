"""Compiles C to a shared library, with the system's compiler or with Zig from pip."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from rgpm.errors import InputError

TARGETS = {
    "x86_64-linux": ("x86_64-linux-gnu.2.17", ".so"),
    "aarch64-linux": ("aarch64-linux-gnu.2.17", ".so"),
    "x86_64-windows": ("x86_64-windows-gnu", ".dll"),
    "x86_64-darwin": ("x86_64-macos", ".dylib"),
    "aarch64-darwin": ("aarch64-macos", ".dylib"),
}
"""For each platform, as FMI 3 names it: Zig's name, and a library's suffix."""
_C, _CPP = ("cc", "gcc", "clang"), ("c++", "g++", "clang++")


def cache_folder() -> Path:
    import platformdirs

    return Path(os.environ.get("COSIM_CACHE") or platformdirs.user_cache_dir("rgpm-cosim"))


def can_cross_compile() -> bool:
    return importlib.util.find_spec("ziglang") is not None


def can_compile() -> bool:
    return can_cross_compile() or bool(_system_compiler(_C))


@cache
def _works(compiler: str) -> bool:
    """macOS has a `cc` that only offers to install one, and on a bare Linux it may lack the C library."""
    with tempfile.TemporaryDirectory(prefix="rgpm-") as scratch, suppress(OSError, subprocess.TimeoutExpired):
        Path(scratch, "probe.c").write_text("#include <math.h>\ndouble probe(double x) { return exp(x); }\n")
        command = [compiler, "-shared", "-fPIC", "probe.c", "-o", "probe.so", "-lm"]
        done = subprocess.run(command, cwd=scratch, stdin=subprocess.DEVNULL, capture_output=True, timeout=60)
        return done.returncode == 0 and Path(scratch, "probe.so").is_file()
    return False


def _system_compiler(names: Sequence[str]) -> str | None:
    return next((path for path in map(shutil.which, names) if path and _works(path)), None)


def _compiler(target: str | None, plus: bool) -> list[str]:
    names = _CPP if plus else _C
    if not target and (system := _system_compiler(names)):
        return [system]
    if can_cross_compile():
        return [sys.executable, "-m", "ziglang", names[0], *(["-target", target] if target else [])]
    raise InputError("no C compiler that works was found. Install one with `pip install ziglang`.")


def run_compiler(folder: Path, arguments: Sequence[str], target: str | None = None, plus: bool = False) -> None:
    """Run the C compiler, or with `plus` the C++ one, in `folder`."""
    command = [*_compiler(target, plus), *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        lines = [line for line in done.stderr.splitlines() if "error" in line] or done.stderr.splitlines()
        raise InputError("the C sources do not compile:\n" + "\n".join(lines[:10]))


def build(
    folder: Path,
    files: Sequence[str],
    out: Path,
    *,
    target: str | None = None,
    options: Sequence[str] = (),
    plus: bool = False,
) -> None:
    """Build a shared library from `files` in `folder`, for a Zig `target` or for this machine."""
    # A Mach-O library would otherwise carry the path of its folder.
    named = ["-install_name", f"@rpath/{out.name}"] if target and out.suffix == ".dylib" else []
    sources = [f"./{file}" for file in files]
    arguments = ["-shared", "-fPIC", "-s", "-I.", *sources, *options, *named, "-o", str(out), "-lm"]
    run_compiler(folder, arguments, target, plus)
