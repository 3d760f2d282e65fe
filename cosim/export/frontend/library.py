"""Gathers the classes that a model may use, from its own folder and from libraries.

A class is taken if its package is, and its name occurs in what is taken. Of the standard library that leaves a few
per cent, which rumoca reads in a second where the whole takes half a minute.
"""

import hashlib
import os
import re
import uuid
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path

from cosim import shipped
from cosim.errors import InputError
from cosim.export.frontend.source import Source
from cosim.export.frontend.text import WORD, Class, Text, blank

STANDARD_ADVICE = (
    "Download it from https://github.com/modelica/ModelicaStandardLibrary, and name its folder with --library or in "
    "MODELICAPATH."
)


def _units_in(folder: Path) -> list[Path]:
    try:
        found = sorted(folder.iterdir())
    except OSError:
        return []
    files = [p for p in found if p.suffix == ".mo" and p.name != "package.mo" and not p.name.startswith(".")]
    return [*files, *(p for p in found if os.path.isfile(p / "package.mo"))]


def _name(unit: Path) -> str:
    """A library's folder may carry its version, as in `Modelica 4.0.0`."""
    return re.split(r"[ -]", unit.name.removesuffix(".mo"))[0]


def search_path(source: Source, libraries: Sequence[str | PathLike[str]]) -> dict[str, Path]:
    """Return the top-level files and packages by name. The first of a name wins."""
    units = [source.root, *_units_in(source.root.parent)]
    for library in map(Path, libraries):
        if not library.exists():
            raise InputError(f"the library {library} does not exist. Give its folder, or its .mo file.")
    listed = [Path(entry) for entry in os.environ.get("MODELICAPATH", "").split(os.pathsep) if entry]
    for library in (Path(entry).resolve() for entry in (*libraries, *listed)):
        library = library.parent if library.name == "package.mo" else library
        alone = library.is_file() or (library / "package.mo").is_file()
        units += [library, *_units_in(library.parent)] if alone else _units_in(library)
    found = {_name(unit): unit for unit in reversed([*units, shipped.MODELICA])}
    others = {name: unit for name, unit in found.items() if unit != source.root}
    return others | {source.model.split(".")[0]: source.root}


class Library:
    """`path` holds the top-level files and packages by name. `amendments` are calls that change what `omc` has loaded.

    `files` holds each text by the path that its copy gets, and `taken` the classes that may be used.
    """

    def __init__(self, source: Source, path: dict[str, Path], amendments: Sequence[str] = ()) -> None:
        self.source, self.path, self.amendments = source, path, amendments
        self.files: dict[Path, Text] = {}
        self._words = {part.encode() for part in source.model.split(".")}
        self._unopened = {Path(name): unit for name, unit in self.path.items()}
        self.taken: dict[Class, Text] = {}
        self._left: dict[Class, Text] = {}
        self._gather()

    def _take(self, holder: Class, text: Text) -> None:
        self.taken[holder] = text
        self._words.update(WORD.findall(text.own_code(holder)))
        for inner in holder.inner:
            if holder.kind == b"package" and holder is not text.top and not text.code.startswith(b"re", inner.start):
                self._left[inner] = text
            else:
                self._take(inner, text)

    def _gather(self) -> None:
        while True:
            classes = [found for found in self._left if found.name in self._words]
            copies = [
                c for c, unit in self._unopened.items() if c.name.encode() in self._words or unit == self.source.file
            ]
            if not classes and not copies:
                return
            for found in classes:
                self._take(found, self._left.pop(found))
            for copy in copies:
                unit = self._unopened.pop(copy)
                name, file = copy.with_name(f"{copy.name}.mo"), unit
                if unit.is_dir():
                    self._unopened |= {copy / inner.name.removesuffix(".mo"): inner for inner in _units_in(unit)}
                    name, file = copy / "package.mo", unit / "package.mo"
                text = self.files[name] = Text(file, self.source.label(file), copy.parts[0] == "Modelica")
                self._take(text.top, text)

    def token(self, *runtime: Path) -> str:
        """Return the FMU's GUID: a digest of the Modelica used and of the C runtime."""
        digest = hashlib.sha256(self.source.model.encode())
        for _, text in sorted(self.files.items(), key=lambda entry: entry[0].as_posix()):
            digest.update(text.raw)
        for file in runtime:
            digest.update(file.read_text("utf-8").encode())
        return f"{{{uuid.UUID(bytes=digest.digest()[:16])}}}"

    def lacks_standard(self) -> bool:
        return b"Modelica" in self._words and "Modelica" not in self.path

    def pruned(self, text: Text) -> bytes:
        data = bytearray(text.raw)
        for found in (found for found, holder in self._left.items() if holder is text):
            data[found.start : found.stop] = blank(text.raw[found.start : found.stop])
        return bytes(data)

    def classes(self) -> Iterator[tuple[Class, Text, bytes]]:
        """Yield each class that was taken, its file, and its own code."""
        for found, text in self.taken.items():
            yield found, text, text.own_code(found)

    def edit(self, text: Text, raw: bytes) -> None:
        """Change a text. Its classes move, so they are gathered anew."""
        self.taken, self._left = ({c: t for c, t in held.items() if t is not text} for held in (self.taken, self._left))
        text.read(raw)
        self._take(text.top, text)
        self._gather()
