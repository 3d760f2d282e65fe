"""Finds what a kernel had learned in a saved state whose struct has since been rebuilt."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cosim.slaves.layout import Layout

_VERSION, _STORED = "inside", "stored "


def labels(version: int, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a state holds beside the struct, so that a later release can read it."""
    return {f"{_STORED}{name}": value for name, value in stored.items()} | {_VERSION: np.array(version)}


def version_of(state: Mapping[str, Any]) -> int:
    return int(state.get(_VERSION, 1))


def homeless(state: Mapping[str, Any], members: Iterable[str]) -> list[str]:
    """Return the members in a state that the struct no longer has."""
    return sorted(name[1:] for name in state.keys() - set(members) if name.startswith("."))


def stored_in(state: Mapping[str, Any], layout: Layout, names: Iterable[str]) -> dict[str, Any]:
    """Return a state's named values. The earliest states have none, but there `names` are members as they are now."""
    if found := {name.removeprefix(_STORED): value for name, value in state.items() if name.startswith(_STORED)}:
        return found
    for name in names:
        member, _, inner = layout.field(name).partition(".")
        if name.startswith("map "):
            found[name] = state[f".served.model.{name.removeprefix('map ')}"]
        elif (value := state.get(f".{member}")) is not None and (not inner or inner in (value.dtype.names or ())):
            found[name] = (value[inner] if inner else value).item()
    return found
