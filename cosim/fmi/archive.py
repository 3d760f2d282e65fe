"""An FMU file: checked before anything is unpacked, and described without loading its code."""

import hashlib
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

import fmpy
import platformdirs

from cosim import limits, shipped
from cosim.errors import InputError, SettingError, suggest
from cosim.fmi.compiler import binary_folder, compile_library, native_suffix
from rgpm.files import replacing

_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


class Archive:
    """The FMU at a path, or the shipped one of that name."""

    def __init__(self, name: str | os.PathLike[str]) -> None:
        known = shipped.fmus()
        self.path = Path(name) if os.path.isfile(name) else known.get(str(name).removesuffix(".fmu"), Path(name))
        if not os.path.isfile(self.path):
            near = [*known, *(path.name for path in self.path.parent.glob("*.fmu"))]
            raise SettingError(f"'{name}' is neither an FMU file nor a shipped FMU. {suggest(self.path.name, near)}")
        try:
            with zipfile.ZipFile(self.path) as archive:
                self._entries = self._checked(archive.infolist())
                self.description = self._describe(archive)
        except (*_UNREADABLE, OSError) as error:
            raise self.error(f"cannot be read as a zip archive ({error}). Export or copy it again.") from None
        self.fmi = int(self.description.fmiVersion[0])

    def error(self, message: str) -> SettingError:
        return SettingError(f"{self.path.name} {message}")

    def _checked(self, entries: list[zipfile.ZipInfo]) -> dict[str, zipfile.ZipInfo]:
        if len(entries) > limits.FMU_FILES or sum(entry.file_size for entry in entries) > limits.FMU_BYTES:
            raise self.error(
                f"unpacks to more than {limits.FMU_FILES:,} files or {limits.FMU_BYTES:,} bytes. Export it with less."
            )
        named = {}
        for entry in entries:
            name = PurePosixPath(entry.filename.replace("\\", "/"))
            if name.is_absolute() or ".." in name.parts or ":" in entry.filename:
                raise self.error(f"has the entry '{entry.filename}', which leads out of its folder. Do not use it.")
            if not entry.filename.endswith(("/", "\\")):
                named[str(name)] = entry
        return named

    def _describe(self, archive: zipfile.ZipFile) -> Any:
        entry = self._entries.get("modelDescription.xml")
        if entry is None:
            raise self.error("has no modelDescription.xml at its top, so it is no FMU. Export it again.")
        if entry.file_size > limits.MODEL_DESCRIPTION_BYTES:
            raise self.error(
                f"has a model description of over {limits.MODEL_DESCRIPTION_BYTES:,} bytes. Export fewer variables."
            )
        if re.search(rb"""fmiVersion\s*=\s*["']1\.""", archive.read(entry)):
            raise self.error("is an FMI 1.0 FMU, which is not supported. Export it as FMI 2.0 or 3.0.")
        try:
            return fmpy.read_model_description(self.path, validate=False)
        except Exception as error:  # FMPy raises plain Exceptions, and whatever a missing attribute causes
            raise self.error(f"has a model description that cannot be read ({error}). Export it again.") from None

    @cached_property
    def sha256(self) -> str:
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    @property
    def platforms(self) -> list[str]:
        return sorted(
            {name.split("/")[1] for name in self._entries if name.startswith("binaries/") and name.count("/") > 1}
        )

    @property
    def has_sources(self) -> bool:
        return any(name.startswith("sources/") and name.endswith(".c") for name in self._entries)

    def interface(self, wanted: str) -> Any:
        """Return the description of Co-Simulation (`cs`), Model Exchange (`me`), or the first there is (`auto`)."""
        offered = {"cs": self.description.coSimulation, "me": self.description.modelExchange}
        found = offered.get(wanted, offered["cs"] or offered["me"])
        if found is None:
            name = {"cs": "Co-Simulation", "me": "Model Exchange"}.get(wanted, "Co-Simulation or Model Exchange")
            raise self.error(f"does not offer {name}. Export it with that interface.")
        if not re.fullmatch(r"\w[\w.-]*", found.modelIdentifier or ""):
            raise self.error(
                f"has the model identifier '{found.modelIdentifier}', which is no C name. Export it again."
            )
        if self._library(found) not in self._entries and not self.has_sources:
            raise self.error(
                f"has no binary for this platform ({binary_folder(self.fmi)}) and no C sources; it has binaries for: "
                f"{', '.join(self.platforms) or 'none'}. Export it for this platform or with sources, or run it there."
            )
        return found

    def _library(self, interface: Any) -> str:
        return f"binaries/{binary_folder(self.fmi)}/{interface.modelIdentifier}{native_suffix()}"

    def unpack(self, interface: Any) -> tempfile.TemporaryDirectory[str]:
        """Return a folder with the FMU's files and a binary for this platform, compiled if need be."""
        folder = tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True)
        try:
            with zipfile.ZipFile(self.path) as archive:
                for name, entry in self._entries.items():
                    target = Path(folder.name, name)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    with archive.open(entry) as source, target.open("wb") as file:
                        shutil.copyfileobj(source, file)
                    target.chmod(0o700)  # some FMUs start programs that they carry
            if self._library(interface) not in self._entries:
                library = Path(folder.name, self._library(interface))
                library.parent.mkdir(parents=True, exist_ok=True)
                self._compile(Path(folder.name, "sources"), interface, library)
        except BaseException as error:
            folder.cleanup()
            if isinstance(error, (*_UNREADABLE, OSError)):
                raise self.error(f"cannot be unpacked ({error}). Copy it again, or free some disk space.") from None
            raise
        return folder

    def _compile(self, sources: Path, interface: Any, library: Path) -> None:
        cache = Path(os.environ.get("COSIM_CACHE") or platformdirs.user_cache_dir("rgpm-cosim"))
        cached = cache / f"{self.sha256[:32]}-{fmpy.platform_tuple}-{library.name}"
        if os.path.isfile(cached):
            shutil.copyfile(cached, library)
            return
        configurations = self.description.buildConfigurations
        chosen = [c for c in configurations if c.modelIdentifier == interface.modelIdentifier] or configurations
        sets = [file_set for configuration in chosen[:1] for file_set in configuration.sourceFileSets]
        files = [file for file_set in sets for file in file_set.sourceFiles]
        options = []
        for file_set in sets:
            options += [f"-I./{folder}" for folder in file_set.includeDirectories]
            options += [f"-D{d.name}={d.value or ''}" for d in file_set.preprocessorDefinitions if not d.optional]
        try:
            listed = files or (
                ["all.c"] if (sources / "all.c").is_file() else sorted(p.name for p in sources.glob("*.c"))
            )
            compile_library(sources, listed, library, options=options)
        except InputError as error:
            raise self.error(f"has no binary for this platform, and {error}") from None
        try:
            with replacing(cached) as draft:
                shutil.copyfile(library, draft)
        except OSError:
            pass  # without a cache the FMU is compiled on each run
