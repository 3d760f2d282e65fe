"""Compiles an FMU's sources for each platform, and zips it."""

import struct
import tempfile
import zipfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from cosim.export.choices import Interfaces
from cosim.fmi.compiler import compile_library
from cosim.fmi.platforms import FMI2_FOLDERS, binary_folders, native_suffix
from rgpm.support.native.compiler import TARGETS

WRAPPERS = Path(__file__).with_name("c")
RUNTIME = [*sorted(WRAPPERS.glob("*.[ch]")), *sorted((WRAPPERS.parents[2] / "fmi").glob("*.h"))]


@dataclass(frozen=True)
class Identity:
    identifier: str
    token: str
    fmi: int
    interfaces: Interfaces

    @property
    def source_file(self) -> str:
        return f"fmi{self.fmi}.c"


def pack(files: dict[str, bytes], identity: Identity, out: Path, all_platforms: bool | None) -> None:
    """`files` holds the model description and, under sources/, runtime.h with all that it includes.

    With `all_platforms` None, nothing is compiled.
    """
    prefix = f"#define FMI{identity.fmi}_FUNCTION_PREFIX {identity.identifier}_\n".encode()
    files = files | {f"sources/{identity.source_file}": prefix + (WRAPPERS / identity.source_file).read_bytes()}
    files |= {} if all_platforms is None else _binaries(files, identity, all_platforms)
    with zipfile.ZipFile(out, "w") as archive:
        for name, data in sorted(files.items()):
            entry = zipfile.ZipInfo(name)  # with a fixed date, so that the same model gives the same file
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)


def _binaries(sources: dict[str, bytes], identity: Identity, all_platforms: bool) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory(prefix="cosim-") as scratch:
        folder = Path(scratch)
        for name, data in sources.items():
            (folder / Path(name).name).write_bytes(data)

        def build(target: str | None, suffix: str) -> bytes:
            library = folder / (target or "native") / f"{identity.identifier}{suffix}"
            library.parent.mkdir()
            compile_library(folder, [identity.source_file], library, target=target, options=["-ffp-contract=off"])
            return library.read_bytes()

        if not all_platforms:
            name = f"binaries/{binary_folders(identity.fmi)[-1]}/{identity.identifier}{native_suffix()}"
            return {name: build(None, native_suffix())}
        with ThreadPoolExecutor(2) as pool:
            built = dict(zip(TARGETS, pool.map(lambda target: build(*target), TARGETS.values()), strict=True))
    folders = {}
    if identity.fmi == 2:
        built["x86_64-darwin"] = _universal([built["x86_64-darwin"], built.pop("aarch64-darwin")])
        folders = {f"x86_64-{system}": folder for system, folder in FMI2_FOLDERS.items()}
    return {
        f"binaries/{folders.get(platform, platform)}/{identity.identifier}{TARGETS[platform][1]}": data
        for platform, data in built.items()
    }


def _universal(libraries: list[bytes]) -> bytes:
    """Join Mach-O libraries into one fat file, since FMI 2 has one folder for Intel and Apple processors."""
    page_bits = 14
    page = 1 << page_bits
    header, body = struct.pack(">II", 0xCAFEBABE, len(libraries)), b""
    for library in libraries:
        body += bytes(-len(body) % page)
        processor, variant = struct.unpack_from("<II", library, 4)
        header += struct.pack(">5I", processor, variant, page + len(body), len(library), page_bits)
        body += library
    return header.ljust(page, b"\0") + body
