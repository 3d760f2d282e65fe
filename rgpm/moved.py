"""Keeps a module importable under the name it had in an earlier release, for programs and for pickles."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class _Finder:
    def __init__(self, homes: Mapping[str, str]) -> None:
        self._homes = homes

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self._homes else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._homes[module.__name__])


def keep_importable(package: str, folders: Mapping[str, str], was_in: str = "") -> None:
    """Let PACKAGE.NAME stand for PACKAGE.FOLDER.NAME, for each of the names listed under a folder.

    `was_in` goes before NAME, if that lay in another folder.
    """
    homes = {
        f"{package}.{was_in}{name}": f"{package}.{folder}.{name}"
        for folder, names in folders.items()
        for name in names.split()
    }
    sys.meta_path.append(_Finder(homes))
