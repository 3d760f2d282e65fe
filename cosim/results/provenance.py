"""What a summary says about the origin of its result: the scenario as it ran, the files that were read, the libraries.

A file is named by its path from the result's folder, so that both can move together. The path of one in an SSP leads
through that archive, and a shipped one begins with `shipped:`.
"""

import copy
import hashlib
import os
import platform
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path, PurePosixPath
from typing import Any

import rgpm
from cosim import registry, shipped
from cosim.errors import InputError
from cosim.results.folder import EARLIER
from cosim.results.formats import STATE, SUMMARY
from cosim.results.result import read_summary
from cosim.reuse import digest
from cosim.scenario import classes, modules
from cosim.scenario.document import Document, Origin, dotted, walk
from rgpm.support.native.library import this_platform

_SHIPPED = "shipped:"
_LIBRARIES = ("rgpm-cosim", "cffi", "fmpy", "numpy", "orjson", "pandas", "pint", "pyarrow", "scipy")
"""Those that can change a run's rows."""


def _own_code() -> str:
    """Two checkouts of this package may have one version number."""
    packages = [Path(module.__file__ or "").parent for module in (shipped, rgpm)]
    files = sorted(file for package in packages for file in package.rglob("*") if file.suffix in (".py", ".h"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:12]


_SYSTEM = {"python": platform.python_version, "platform": this_platform, "rgpm-cosim's code": _own_code}


@cache
def version_of(library: str) -> str | None:
    with suppress(metadata.PackageNotFoundError, ValueError):
        return _SYSTEM[library]() if library in _SYSTEM else metadata.version(library)
    return None


def hashes(document: Document) -> dict[Path, str]:
    """Return the SHA-256 of each file that a scenario was read from, or that it names."""
    named = dict.fromkeys(shipped.fmu_named(document.get(key)) for key in document.files() if key[0] != "variants")
    return document.sources | {file: document.digest(file) for file in named if os.path.isfile(file)}


class Provenance:
    """Notes what a run has read. `codes` are those of the user's Python slaves, by slave."""

    def __init__(self, document: Document, codes: Mapping[str, modules.Code], resumed: Path | None) -> None:
        self._document = document = copy.deepcopy(document)
        self._imported = sorted({library for code in codes.values() for library in code.libraries})
        self.files = hashes(document) | modules.loaded_in({document.data["slaves"][name]["path"] for name in codes})
        for name, code in codes.items():
            slave = document.data["slaves"][name]
            slave["type"] = classes.importable(slave["type"]) or slave["type"]
            slave.pop("modules", None)
            for module, file in code.files.items():
                if module != "__main__" and file.suffix == ".py" and file != modules.file_in([slave["path"]], module):
                    slave.setdefault("modules", {})[module] = str(file)
            self.files |= code.digests
        if resumed and (state := resumed.absolute() / STATE).is_file():
            self.files[state] = digest(state)

    def entries(self, folder: Path) -> dict[str, Any]:
        """Return the keys for the summary in `folder`."""
        document, folder = copy.deepcopy(self._document), folder.resolve()
        for key in (*document.files(), *document.module_folders()):
            file = shipped.fmu_named(document.get(key))
            is_shipped = key[-1] == "fmu" and file.is_relative_to(shipped.FMUS)
            document.put(key, file.stem if is_shipped else self._name(file, folder))
        objects = [
            dotted(key)
            for key, value in walk(document.data)
            if classes.is_in_memory(value) or not isinstance(value, dict | list | str | int | float | None)
        ]
        files = {self._name(file, folder): sha256 for file, sha256 in self.files.items()}
        found = {"scenario": document.data, "files": files, "libraries": self._libraries()}
        optional = {"draw": document.draw, "python_objects": objects or None}
        return found | {key: value for key, value in optional.items() if value is not None}

    def without_folders(self, message: str) -> str:
        for file in self.files:
            message = message.replace(str(file), file.name)
        return message

    def _name(self, file: Path, folder: Path) -> str:
        if file.is_relative_to(shipped.FMUS):  # its hash tells the edition
            return f"{_SHIPPED}{shipped.FMUS.name}/{file.name}"
        if file.is_relative_to(shipped.SCENARIOS):
            return _SHIPPED + shipped.short_name(file)
        for unpacked in (parent for parent in file.parents if parent.name.startswith("ssp-")):
            for archive in (archive for archive, sha256 in self.files.items() if sha256[:32] in unpacked.name):
                return f"{self._name(archive, folder)}/{file.relative_to(unpacked).as_posix()}"
        try:  # through a link or past it, whichever stays nearer
            ways = [Path(os.path.relpath(way, folder)) for way in (file, file.resolve())]
        except ValueError:  # on another Windows drive
            return file.as_posix()
        return min(ways, key=lambda way: way.parts.count(os.pardir)).as_posix()

    def _libraries(self) -> dict[str, str]:
        names = [*_SYSTEM, *_LIBRARIES]
        names += [name for one in registry.used_by(self._document.data["slaves"]) for name in one.libraries]
        return {name: version for name in names + self._imported if (version := version_of(name))}


def _out_of_archives(path: Path) -> Path:
    from cosim.ssp.structure import unpacked

    for archive in filter(os.path.isfile, path.parents):
        return _out_of_archives(unpacked(archive) / path.relative_to(archive))
    return path


class StoredRun:
    """The run in a folder, and what has become of the files that it read."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.summary = folder, read_summary(folder)
        self._base = folder.resolve()
        if self._base.parent.name == EARLIER and self._base.name.isdigit():  # a later run has moved it aside
            self._base = self._base.parent.parent
        try:
            scenario = self.summary["scenario"]
            # It has been checked, so as in a shipped rig nothing counts as a slip, such as an input that nothing reads.
            origin = Origin(str(folder / SUMMARY), shipped.SCENARIOS)
            origins = {key: origin for key, _ in walk(scenario)}
            self._document = document = Document(self.summary["name"], scenario, origins, draw=self.summary.get("draw"))
            self.files: dict[str, str] = dict(self.summary.get("files", {}))
            keys = [*document.files(), *document.module_folders()]
            self._named = {key: self._name_of(document.get(key)) for key in keys}
            for name, fmu in self.summary["fmus"].items():  # all that an earlier release has recorded
                self.files.setdefault(self._named["slaves", name, "fmu"], fmu["sha256"])
        except (KeyError, TypeError, AttributeError, ValueError):
            raise InputError(f"{folder / SUMMARY}: does not hold a whole scenario. Restore it from a copy.") from None
        self._needed = {way for path in map(PurePosixPath, self._named.values()) for way in (path, *path.parents)}

    def _name_of(self, value: str) -> str:
        is_shipped = value not in self.files and (file := shipped.fmu_named(value)) != Path(value)
        return f"{_SHIPPED}{shipped.FMUS.name}/{file.name}" if is_shipped else value

    def is_needed(self, name: str) -> bool:
        """Tell whether a repeat reads this file. The others have only given the scenario, or a state."""
        return name.endswith(".py") or PurePosixPath(name) in self._needed

    def place(self, name: str) -> Path:
        """Return where the file of this name should be."""
        start = shipped.FMUS.parent if name.startswith(_SHIPPED) else self._base
        return _out_of_archives(Path(os.path.normpath(start / name.removeprefix(_SHIPPED).replace("\\", "/"))))

    def original(self, name: str) -> Path | None:
        """Return the file as it was read. A later run may have moved it aside, or a later release replaced it."""
        place = self.place(name)
        copies = (
            kept / place.relative_to(parent)
            for parent in place.parents[:2]
            for pattern in (f"{EARLIER}/*", "editions/*")
            for kept in sorted(parent.glob(pattern))
        )
        return next((f for f in (place, *copies) if os.path.isfile(f) and digest(f) == self.files.get(name)), None)

    def document(self) -> Document:
        """Return the scenario as it ran, with the files where they are now."""
        document = copy.deepcopy(self._document)
        found = {name: self.original(name) or self.place(name) for name in set(self._named.values())}
        for key, name in self._named.items():
            document.put(key, str(found[name]))
        for name, sha256 in self.files.items():
            if not self.is_needed(name) and Path(name).name != STATE:
                document.sources[self.place(name)] = sha256
            elif name.lower().endswith(".ssp") and os.path.isfile(archive := self.place(name)):
                document.sources[archive] = digest(archive)
        return document
