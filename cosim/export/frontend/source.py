"""Finds the model that `cosim export` was asked for."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cosim import shipped
from cosim.errors import InputError, suggest
from cosim.export.frontend.text import Class, Text

_CLASS_NAME = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*", re.ASCII)


@dataclass(frozen=True)
class Source:
    """The class `model` in `file`. `root` is its outermost package's folder, or the file if it stands alone."""

    file: Path
    root: Path
    model: str

    @property
    def identifier(self) -> str:
        return self.model.rpartition(".")[2]

    def label(self, file: Path) -> str:
        """Return how messages name a file. Any but the model's own has its folder, or all those of its library."""
        if file == self.file and file.name != "package.mo":
            return file.name
        packages = itertools.takewhile(lambda folder: (folder / "package.mo").is_file(), file.parents)
        return "/".join(file.parts[-1 - max(len(list(packages)), 1) :])


def _first_model(holder: Class, text: Text) -> list[str]:
    for inner in holder.inner:
        if inner.kind in (b"model", b"block", b"class") and not text.code.startswith(b"partial", inner.start):
            return [inner.name.decode()]
        if inner.kind == b"package" and (found := _first_model(inner, text)):
            return [inner.name.decode(), *found]
    return []


def _classes(holder: Class, outer: tuple[str, ...]) -> Iterator[str]:
    for inner in holder.inner:
        yield ".".join(path := (*outer, inner.name.decode()))
        yield from _classes(inner, path)


def locate(target: str, model: str | None = None) -> Source:
    """Resolve a `.mo` file, a package's folder or a shipped rig's name. By default take the first model in it.

    A class of that file may be named by the end of its name, if no other ends so.
    """
    rigs = {name: shipped.MODELICA / "Rigs" / f"{name}.mo" for name in shipped.fmus()}
    file = Path(target) if Path(target).exists() else rigs.get(target.removeprefix(f"{shipped.MODELICA.name}.Rigs."))
    if file is None:
        raise InputError(f"{target}: is neither a Modelica file nor a shipped rig. {suggest(target, rigs)}")
    file = (file / "package.mo" if file.is_dir() else file).resolve()
    text = Text(file)
    short = re.search(rb"\b(?:model|block)\s+(\w+)\s*=", text.code)
    root, path = file, _first_model(text.top, text) or [short[1].decode() if short else file.stem]
    if file.name == "package.mo":
        path = path[1:]
    own = len(path)
    while (root.parent / "package.mo").is_file():
        root = root.parent
        path.insert(0, next((c.name.decode() for c in Text(root / "package.mo").top.inner), root.name))
    name = model or ".".join(path)
    if not _CLASS_NAME.fullmatch(name):
        raise InputError(f"{target}: '{name}' is not a plain Modelica class name. Name the class with --model.")
    held = list(_classes(text.top, tuple(path[: len(path) - own - (file.name == "package.mo")])))
    endings = [] if name in held else [full for full in held if full.endswith(f".{name}")]
    if len(endings) > 1:
        raise InputError(f"{target}: '{name}' may be {' or '.join(endings)}. Name the class in full with --model.")
    return Source(file, root, endings[0] if endings else name)
