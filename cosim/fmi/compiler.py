"""Compiles an FMU's C sources, with Zig from pip or else with the system's compiler."""

from collections.abc import Sequence
from pathlib import Path

import fmpy

from rgpm.native.compiler import build


def binary_folder(fmi: int) -> str:
    return str(fmpy.platform_tuple if fmi == 3 else fmpy.platform)


def native_suffix() -> str:
    return str(fmpy.sharedLibraryExtension)


def compile_library(
    folder: Path, files: Sequence[str], out: Path, *, target: str | None = None, options: Sequence[str] = ()
) -> None:
    """Build a shared library from `files` in `folder`, for a Zig `target` or for this machine."""
    headers = Path(fmpy.__file__).with_name("c-code")
    unprefixed = ["-DFMI2_OVERRIDE_FUNCTION_PREFIX", "-DFMI3_OVERRIDE_FUNCTION_PREFIX", "-DDISABLE_PREFIX"]
    flags = ["-O2", "-fvisibility=hidden", "-fno-math-errno", f"-I{headers}", *unprefixed, *options]
    build(folder, files, out, target=target, options=flags)
