"""Compiles an FMU's C sources, with Zig from pip or else with the system's compiler."""

import importlib.util
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import fmpy

from cosim.errors import InputError


def binary_folder(fmi: int) -> str:
    return str(fmpy.platform_tuple if fmi == 3 else fmpy.platform)


def native_suffix() -> str:
    return str(fmpy.sharedLibraryExtension)


def _compiler(target: str | None) -> list[str]:
    system = next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None)
    if importlib.util.find_spec("ziglang") and (target or not system):
        return [sys.executable, "-m", "ziglang", "cc", *(["-target", target] if target else [])]
    if system and not target:
        return [system]
    raise InputError("no C compiler was found. Install one with `pip install ziglang`.")


def compile_library(
    folder: Path, files: Sequence[str], out: Path, *, target: str | None = None, options: Sequence[str] = ()
) -> None:
    """Build a shared library from `files` in `folder`, for a Zig `target` or for this machine."""
    headers = Path(fmpy.__file__).with_name("c-code")
    unprefixed = ["-DFMI2_OVERRIDE_FUNCTION_PREFIX", "-DFMI3_OVERRIDE_FUNCTION_PREFIX", "-DDISABLE_PREFIX"]
    flags = ["-shared", "-fPIC", "-O2", "-s", "-fvisibility=hidden", "-fno-math-errno", "-I.", f"-I{headers}"]
    sources = [f"./{file}" for file in files]
    command = [*_compiler(target), *flags, *unprefixed, *options, *sources, "-o", str(out), "-lm"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        lines = [line for line in done.stderr.splitlines() if "error" in line] or done.stderr.splitlines()
        raise InputError("the C sources do not compile:\n" + "\n".join(lines[:10]))
