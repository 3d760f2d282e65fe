"""Which FMUs can share this process. One that cannot gets a process of its own."""

from pathlib import PurePosixPath
from typing import Any

from cosim.fmi.archive import Archive

_LIBRARY_SUFFIXES = (".so", ".dll", ".dylib")
_alone: set[int] = set()
"""The FMU here that may be instantiated only once. Two such FMUs may load one runtime, so they too are kept apart."""
_modules: dict[str, str] = {}
"""The FMU that each Python module came from. Python never forgets a module."""


def _python_modules(archive: Archive) -> set[str]:
    paths = [PurePosixPath(name) for name in archive.entries if name.startswith("resources/")]
    return {path.parts[1].removesuffix(".py") for path in paths if path.suffix == ".py"} - {"pythonfmu", "pythonfmu3"}


def admit(owner: object, archive: Archive, interface: Any) -> bool:
    modules = _python_modules(archive)
    once = interface.canBeInstantiatedOnlyOncePerProcess
    if (once and _alone) or any(_modules.get(name, archive.sha256) != archive.sha256 for name in modules):
        return False
    if once:
        _alone.add(id(owner))
    _modules.update(dict.fromkeys(modules, archive.sha256))
    return True


def release(owner: object) -> None:
    _alone.discard(id(owner))


def shares_nothing(archive: Archive, interface: Any) -> bool:
    """Each instance runs its own copy of the binary. Further libraries, and Python, would be common to all."""
    folder = (archive.library(interface) or "binaries/none/").rpartition("/")[0]
    libraries = [
        name
        for name in archive.entries
        if name.startswith((f"{folder}/", "resources/")) and set(PurePosixPath(name).suffixes) & set(_LIBRARY_SUFFIXES)
    ]
    return len(libraries) <= 1 and not _python_modules(archive) and not interface.canBeInstantiatedOnlyOncePerProcess
