"""A set of C headers as a shared library.

Installing builds it, named by a digest of its sources. If there is none of that name, because a header was edited,
one is compiled into the cache. So stale code cannot run.
"""

import ctypes
import hashlib
import json
import os
import platform
import re
import shutil
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rgpm.errors import InputError
from rgpm.support.files import replacing, write_text
from rgpm.support.native.compiler import TARGETS, build, cache_folder
from rgpm.support.native.declarations import declared
from rgpm.support.native.records import Block, Struct, structs_of

OPTIONS = ("-O3", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden")
"""Without fused multiply-adds every platform rounds alike."""

_TYPES = {"double": ctypes.c_double, "int64_t": ctypes.c_int64, "int": ctypes.c_int, "void": None, "*": ctypes.c_void_p}
_INCLUDE = re.compile(r'^#include "(.+)"', re.MULTILINE)


def this_platform() -> str:
    """Windows on ARM also runs a Python for x86-64, and `platform.machine` there tells the computer's processor."""
    machine = sysconfig.get_platform().removeprefix("win-") if sys.platform == "win32" else platform.machine().lower()
    system = {"win32": "windows"}.get(sys.platform, sys.platform)
    return f"{ {'amd64': 'x86_64', 'arm64': 'aarch64'}.get(machine, machine) }-{system}"


def suffix_for(where: str) -> str:
    """Return the suffix of a shared library on a platform."""
    return {"windows": ".dll", "darwin": ".dylib"}.get(where.partition("-")[2], ".so")


class Library:
    """Each function marked KERNEL is an attribute. It takes an array or a block wherever C has a pointer."""

    def __init__(self, name: str, headers: Iterable[Path], built: Path, base: "Library | None" = None) -> None:
        """The headers may include those of `base`."""
        self._name, self._built = name, built
        self._own = {path.name: path.read_text("utf-8") for path in sorted(headers, key=lambda path: path.name)}
        self.headers: dict[str, str] = (base.headers if base else {}) | self._own

    def _needed_by(self, *names: str) -> list[str]:
        """Return headers and all that they include, each after what it needs."""
        order: list[str] = []
        for name in names:
            order += [*self._needed_by(*_INCLUDE.findall(self.headers[name])), name]
        return list(dict.fromkeys(order))

    def headers_for(self, kernel: str) -> dict[str, str]:
        """Return the text of the header that defines a kernel, after all that it includes."""
        defines = re.compile(rf"^KERNEL \w+ {kernel}\(", re.MULTILINE).search
        own = [name for name, text in self.headers.items() if defines(text)]
        return {name: self.headers[name] for name in self._needed_by(*own)}

    @cached_property
    def _source(self) -> str:
        return "#define KERNEL_LIBRARY\n" + "".join(
            _INCLUDE.sub("", self.headers[name]).replace("#pragma once", "") for name in self._needed_by(*self._own)
        )

    @cached_property
    def _declared(self) -> Any:
        built = self.file_for(this_platform()).with_suffix(".json")
        for path in (lambda: built, lambda: cache_folder() / built.name):
            with suppress(OSError, ValueError):
                return json.loads(path().read_bytes())
        found = declared(self._source)
        with suppress(OSError):
            write_text(cache_folder() / built.name, json.dumps(found))
        return found

    @cached_property
    def structs(self) -> dict[str, Struct]:
        return structs_of(self._declared["structs"])

    def block(self, struct: str, **fields: Any) -> Block:
        return Block(self.structs[struct], **fields)

    def file_for(self, where: str) -> Path:
        digest = hashlib.sha256((self._source + " ".join(OPTIONS)).encode()).hexdigest()[:12]
        return self._built / f"{self._name}-{digest}-{where}{suffix_for(where)}"

    def _compile(self, out: Path, target: str | None) -> None:
        with tempfile.TemporaryDirectory(prefix="rgpm-") as scratch, replacing(out) as draft:
            Path(scratch, "kernels.c").write_text(self._source, "utf-8")
            build(Path(scratch), ["kernels.c"], Path(scratch, out.name), target=target, options=OPTIONS)
            shutil.copyfile(Path(scratch, out.name), draft)

    def rebuild(self, where: str) -> list[Path]:
        """Build the library for a platform, remove any of earlier sources, and return its files."""
        path = self.file_for(where)
        if not path.exists():
            self._compile(path, TARGETS.get(where, (None,))[0])
        write_text(path.with_suffix(".json"), json.dumps(declared(self._source)))
        for stale in set(self._built.glob("*")) - set(self._built.glob(f"{path.stem.removesuffix(where)}*")):
            stale.unlink()
        return [path, path.with_suffix(".json")]

    @cached_property
    def _loaded(self) -> ctypes.CDLL:
        if sys.maxsize < 2**32:
            raise InputError("The kernels need a 64-bit Python. Install one.")
        shipped = self.file_for(this_platform())
        with suppress(OSError):
            return ctypes.CDLL(os.fspath(shipped))
        cached = cache_folder() / shipped.name
        if not cached.is_file():
            try:
                self._compile(cached, None)
            except InputError as error:
                raise InputError(f"No kernels were built for these sources on {this_platform()}, and {error}") from None
        return ctypes.CDLL(os.fspath(cached))

    def declares(self, name: str) -> bool:
        return name in self._declared["kernels"]

    def function(self, name: str) -> Any:
        """Return the bare C function, which takes addresses."""
        if not self.declares(name):
            raise AttributeError(name)
        function = getattr(self._loaded, name)
        function.restype, *function.argtypes = (_TYPES[kind] for kind in self._declared["kernels"][name])
        return function

    def address(self, name: str) -> int:
        return ctypes.cast(self.function(name), ctypes.c_void_p).value or 0

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_"):
            raise AttributeError(name)
        function = self.function(name)

        def call(*arguments: Any) -> Any:
            return function(*map(_passed, arguments))

        setattr(self, name, call)
        return call


def _passed(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        if not argument.flags.c_contiguous or argument.dtype.itemsize % 8:
            raise ValueError("a kernel needs contiguous arrays of eight-byte numbers")
        return argument.ctypes.data
    return argument.address if isinstance(argument, Block) else argument
