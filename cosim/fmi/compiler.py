"""Compiles an FMU's C sources, as its buildDescription.xml or its model description lists them."""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import fmpy

from cosim.errors import InputError
from cosim.fmi.platforms import binary_folders
from rgpm.support.native.compiler import build, run_compiler
from rgpm.support.native.library import this_platform

_UNPREFIXED = ["-DFMI2_OVERRIDE_FUNCTION_PREFIX", "-DFMI3_OVERRIDE_FUNCTION_PREFIX", "-DDISABLE_PREFIX"]
_FLAGS = ["-O2", "-fno-math-errno", "-I.", f"-I{Path(fmpy.__file__).with_name('c-code')}", *_UNPREFIXED]
_COMPILERS = ("", "gcc", "g++", "clang", "clang++", "cc", "c++")
CPP_SUFFIXES = (".cpp", ".cc", ".cxx")


def compile_library(
    folder: Path, files: Sequence[str], out: Path, *, target: str | None = None, options: Sequence[str] = ()
) -> None:
    """Build a shared library from `files` in `folder`, for a Zig `target` or for this machine."""
    given = [] if target else shlex.split(os.environ.get("CFLAGS", ""))
    build(folder, files, out, target=target, options=[*_FLAGS, "-fvisibility=hidden", *options, *given])


def _options(file_set: ElementTree.Element) -> list[str]:
    options = [f"-I./{folder.get('name')}" for folder in file_set.iter("IncludeDirectory")]
    for definition in file_set.iter("PreprocessorDefinition"):
        if definition.get("optional") not in ("true", "1"):
            value = definition.get("value")
            options.append(f"-D{definition.get('name')}{'' if value is None else f'={value}'}")
    if file_set.get("compiler", "").lower() in _COMPILERS:
        options += [option for option in shlex.split(file_set.get("compilerOptions", "")) if not option.startswith("/")]
    return options


def _described(sources: Path, identifier: str) -> tuple[list[tuple[str, list[str]]], list[str]]:
    """Return each source file with its options, and the libraries to link."""
    try:
        configurations = ElementTree.parse(sources / "buildDescription.xml").findall("BuildConfiguration")
    except ElementTree.ParseError as error:
        raise InputError(f"its buildDescription.xml cannot be read ({error}). Export it again.") from None
    named = [c for c in configurations if c.get("modelIdentifier") == identifier] or configurations
    fitting = [c for c in named if c.get("platform") in (None, "", *binary_folders(2))]
    if not fitting:
        raise InputError(f"its buildDescription.xml has no configuration for {this_platform()}. Export it for that.")
    chosen, files, libraries = max(fitting, key=lambda c: bool(c.get("platform"))), [], []
    for file_set in chosen.iter("SourceFileSet"):
        files += [(file.get("name", ""), _options(file_set)) for file in file_set.iter("SourceFile")]
    for name in (library.get("name", "") for library in chosen.iter("Library")):
        packed = [
            path
            for folder in (sources, *(sources.parent / "binaries" / folder for folder in binary_folders(2)))
            for path in (folder / name, folder / f"lib{name}.a")
            if path.is_file()
        ]
        libraries.append(str(packed[0]) if packed else f"-l{name}")
    return files, libraries


def compile_sources(sources: Path, description: Any, identifier: str, out: Path) -> None:
    if (sources / "buildDescription.xml").is_file():
        files, libraries = _described(sources, identifier)
    else:
        configurations = description.buildConfigurations
        chosen = [c for c in configurations if c.modelIdentifier == identifier] or configurations
        names = [file for c in chosen[:1] for file_set in c.sourceFileSets for file in file_set.sourceFiles]
        names = names or (["all.c"] if (sources / "all.c").is_file() else sorted(p.name for p in sources.glob("*.c")))
        files, libraries = [(name, []) for name in names], []
    files = [(file, options) for file, options in files if not file.endswith((".h", ".hpp"))]
    objects = [f"cosim-{i}.o" for i in range(len(files))]
    for (file, options), made in zip(files, objects, strict=True):
        arguments = ["-c", "-fPIC", *options, *_FLAGS, f"./{file}", "-o", made]
        run_compiler(sources, arguments, plus=file.endswith(CPP_SUFFIXES))
    own_symbols = ["-Wl,-Bsymbolic"] if this_platform().endswith("linux") else []
    has_cpp = any(file.endswith(CPP_SUFFIXES) for file, _ in files)
    build(sources, objects, out, options=[*libraries, *own_symbols], plus=has_cpp)
