"""Imports the module of a Python slave, and tells which files that has taken.

A module in the slave's folder wins over one of that name on Python's path, and over one that the process has loaded
before. Only the standard library and our own packages are never hidden. The `import` statements tell which modules a
slave needs, so those inside a function count before it has run.
"""

import ast
import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from cosim.errors import SettingError
from cosim.reuse import digest

_NEVER_HIDDEN = {*sys.stdlib_module_names, "cosim", "rgpm"}
_SHA256 = "_cosim_sha256"


@dataclass(frozen=True)
class Code:
    """What a slave's module imports, directly or not. An installed library has no files here, only a version."""

    files: dict[str, Path]
    """By the name of the module."""
    digests: dict[Path, str]
    libraries: set[str]


class _Loader(SourceFileLoader):
    """Does without bytecode files, which overlook an edit that keeps a file's size and its second."""

    def exec_module(self, module: ModuleType) -> None:
        _FINDER.chosen.pop(self.name, None)
        source = self.get_data(self.path)
        setattr(module.__spec__, _SHA256, hashlib.sha256(source).hexdigest())
        exec(_compiled(source, self.path), vars(module))


class _Finder:
    def __init__(self) -> None:
        self.chosen: dict[str, Path] = {}
        """The file of each module that a slave has yet to import, or the folder of a package that has none."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if (file := self.chosen.get(name)) and file.is_dir():
            spec, others = ModuleSpec(name, None), (os.path.join(entry, file.name) for entry in path or sys.path)
            spec.submodule_search_locations = [str(file), *filter(os.path.isdir, others)]
            return spec
        return _spec(name, file) if file else None


_FINDER = _Finder()


@lru_cache(256)
def _compiled(source: bytes, file: str) -> CodeType:
    return compile(source, file, "exec", dont_inherit=True)


def _spec(name: str, file: Path) -> Any:
    return importlib.util.spec_from_file_location(name, file, loader=_Loader(name, str(file)))


def _package(name: str) -> str:
    return name.partition(".")[0]


def _is_installed(file: Path) -> bool:
    return re.search(r"\b(site|dist)-packages\b", str(file)) is not None


def file_in(folders: Iterable[str], name: str) -> Path | None:
    """Return a module's source in the first of these folders that has it."""
    stems = (os.path.join(folder, *name.split(".")) for folder in folders)
    files = (file for stem in stems for file in (os.path.join(stem, "__init__.py"), f"{stem}.py"))
    return next((Path(os.path.abspath(file)) for file in files if os.path.isfile(file)), None)


def _loaded_from(name: str) -> Path | None:
    module = sys.modules.get(name)
    file = vars(module).get("__file__") if type(module) is ModuleType else None
    return Path(os.path.abspath(file)) if file and os.path.isfile(file) else None


def _digest(name: str, file: Path) -> str:
    """A module that is loaded keeps the hash that it was first seen with, since an edit does not reach it."""
    if (module := sys.modules.get(name)) is None:
        return digest(file)
    return str(vars(module.__spec__ or module).setdefault(_SHA256, digest(file)))


@lru_cache(256)
def _named_in(source: bytes, package: str) -> set[str]:
    """Return all that the `import` statements may mean as a module, with the packages above it."""
    names: list[str] = []
    with suppress(SyntaxError, ValueError):  # the import itself reports it
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.level <= package.count(".") + bool(package):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [f"{base}.{alias.name}" for alias in node.names]
    return {name.rsplit(".", up)[0] for name in names for up in range(name.count(".") + 1)}


def _reached(start: str, find: Callable[[str], Path | None]) -> dict[str, Path | None]:
    """Return the files of a module and of all that it imports, without looking into installed ones."""
    found: dict[str, Path | None] = {}
    waiting = [start]
    while waiting:
        if (name := waiting.pop()) not in found and _package(name) not in _NEVER_HIDDEN:
            file = found[name] = find(name)
            if file and file.is_file() and not _is_installed(file):
                package = name if file.stem == "__init__" else name.rpartition(".")[0]
                waiting += _named_in(file.read_bytes(), package)
            waiting += name.rsplit(".", 1)[:-1]
    return found


def code_of(module: str) -> Code:
    """Return what a module that is loaded has imported, or is going to."""
    found = _reached(module, lambda name: _loaded_from(name) or _FINDER.chosen.get(name) or file_in(sys.path, name))
    files = {name: file for name, file in sorted(found.items()) if file and file.is_file() and not _is_installed(file)}
    libraries = {*map(_package, found.keys() - files.keys())} - {*map(_package, files)}
    return Code(files, {file: _digest(name, file) for name, file in files.items()}, libraries)


def loaded_in(folders: Collection[str]) -> dict[Path, str]:
    """Return the hashes of all modules loaded from these folders, since a slave may import one by a computed name."""
    loaded = {name: _loaded_from(name) for name in [*sys.modules] if folders and _package(name) not in _NEVER_HIDDEN}
    own = {name: file for name, file in loaded.items() if file and not _is_installed(file)}
    return {file: _digest(name, file) for name, file in own.items() if any(file_in([x], name) == file for x in folders)}


def _take_out(packages: Collection[str]) -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in [*sys.modules] if _package(name) in packages} if packages else {}


def _is_ours(name: str) -> bool:
    return isinstance(getattr(sys.modules.get(name), "__loader__", None), _Loader)


def _in_the_way(name: str, chosen: Path | None) -> bool:
    """Tell whether a module of this name is loaded that is another slave's, another file, or out of date."""
    if (file := _loaded_from(name)) is None or chosen is None:
        return _is_ours(name)
    if _is_installed(file) and not file.samefile(chosen):
        raise SettingError(f"{chosen} has the name of the library '{name}', which is in use. Rename it.", "type")
    return not file.samefile(chosen) or _digest(name, file) != digest(file)


@contextmanager
def _importing(names: Collection[str], chosen: Mapping[str, Path]) -> Iterator[None]:
    """Within this block, the chosen files are imported. The caller's own modules are put back afterwards."""
    wrong = [name for name in names if _in_the_way(name, chosen.get(name))]
    packages = {*map(_package, [*wrong, *chosen])} if wrong else set()  # the others may have imported a wrong one
    theirs = {_package(n) for n in [*sys.modules] if _package(n) in packages and _loaded_from(n) and not _is_ours(n)}
    hidden = _take_out(theirs)
    _take_out(packages)
    _FINDER.chosen = {name: file for name, file in _FINDER.chosen.items() if name not in names} | dict(chosen)
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
    try:
        yield
        for name in (name for name in wrong if name in chosen and name in hidden and name not in sys.modules):
            raise SettingError(
                f"it imports '{name}' only when it runs, and by then this program's {hidden[name].__file__} would "
                f"take the place of {chosen[name]} as it is now. Import it at the top of the file.",
                "type",
            )
    finally:
        _FINDER.chosen = {name: file for name, file in _FINDER.chosen.items() if name not in sys.modules}
        _take_out(theirs)
        sys.modules.update(hidden)


def load(name: str, folder: str | None, stated: Mapping[str, str]) -> tuple[ModuleType, Code]:
    """Import a slave's module. `stated` has the files of modules that are not to be looked for.

    A plain file in the folder is imported afresh, and under a name of ours, so it may be called anything.
    """
    own = Path(os.path.abspath(Path(folder or ".", f"{name.removesuffix('.py')}.py")))
    # A file control.py may import the library `control`.
    namesake = name if own.is_file() and name in _named_in(own.read_bytes(), "") else None
    is_plain = bool(namesake) or (own.is_file() and not os.path.isfile(stated.get(name, "")))
    name, chosen = f"cosim_user_{own.stem.replace('.', '_')}" if is_plain else name, dict[str, Path]()

    def find(wanted: str) -> Path | None:
        file = Path(stated[wanted]) if os.path.isfile(stated.get(wanted, "")) else file_in([folder or "."], wanted)
        if file and (wanted, file) != (namesake, own):
            chosen[wanted] = file
        return own if is_plain and wanted == name else chosen.get(wanted)

    names = _reached(name, find).keys() - ({name} if is_plain else set())
    for inner, file in [*chosen.items()]:
        for up, above in enumerate(file.parents[file.stem == "__init__" :][: inner.count(".")], 1):
            chosen.setdefault(inner.rsplit(".", up)[0], above)
    if folder and folder not in sys.path:
        sys.path.append(folder)
    with _importing(names, chosen):
        if is_plain:
            sys.modules[name] = importlib.util.module_from_spec(spec := _spec(name, own))
            spec.loader.exec_module(sys.modules[name])
        module, code = importlib.import_module(name), code_of(name)
    if is_plain:
        code.files.pop(name, None)
    return module, code
