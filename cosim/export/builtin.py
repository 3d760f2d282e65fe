"""The built-in back end: rumoca flattens, CasADi sorts and writes C, and Zig compiles it for each platform."""

import struct
import tempfile
import zipfile
from pathlib import Path

from cosim.export import causalise
from cosim.export.codegen import equations_source
from cosim.export.description import Identity, build_description, model_description
from cosim.export.flat import flatten
from cosim.export.source import RUNTIME, Interfaces, Source
from cosim.fmi.compiler import compile_library
from cosim.fmi.platforms import binary_folders, native_suffix

_TARGETS = {
    "x86_64-linux": ("x86_64-linux-gnu.2.17", ".so"),
    "x86_64-windows": ("x86_64-windows-gnu", ".dll"),
    "x86_64-darwin": ("x86_64-macos", ".dylib"),
    "aarch64-darwin": ("aarch64-macos", ".dylib"),
}


def export(source: Source, out: Path, fmi: int, interfaces: Interfaces, all_platforms: bool) -> None:
    model = flatten(source)
    identity = Identity(source.identifier, source.token(), fmi, interfaces)
    systems = {
        "parameters": causalise.parameters(model),
        "dynamics": causalise.dynamics(model),
        "start": causalise.initialisation(model),
    }
    files = {f"sources/{file.name}": file.read_bytes() for file in sorted(RUNTIME.glob("*.h"))}
    files["sources/equations.h"] = equations_source(model, systems, identity.token).encode()
    wrapper = (RUNTIME / identity.source_file).read_bytes()
    files[f"sources/{identity.source_file}"] = (
        f"#define FMI{fmi}_FUNCTION_PREFIX {identity.identifier}_\n".encode() + wrapper
    )
    if fmi == 3:
        files["sources/buildDescription.xml"] = build_description(identity)
    files |= _binaries(files, identity, all_platforms)
    files["modelDescription.xml"] = model_description(model, systems["dynamics"], identity)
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
            library = folder / f"{identity.identifier}{suffix}"
            # A Mach-O library would otherwise carry the path of this folder.
            named = ["-install_name", f"@rpath/{library.name}"] if suffix == ".dylib" else []
            compile_library(folder, [identity.source_file], library, target=target, options=named)
            return library.read_bytes()

        if not all_platforms:
            name = f"binaries/{binary_folders(identity.fmi)[-1]}/{identity.identifier}{native_suffix()}"
            return {name: build(None, native_suffix())}
        built = {platform: (build(*target), target[1]) for platform, target in _TARGETS.items()}
    if identity.fmi == 2:
        both = _universal([built["x86_64-darwin"][0], built["aarch64-darwin"][0]])
        built = {"linux64": built["x86_64-linux"], "win64": built["x86_64-windows"], "darwin64": (both, ".dylib")}
    return {f"binaries/{platform}/{identity.identifier}{suffix}": data for platform, (data, suffix) in built.items()}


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
