"""Reads what earlier releases have stored for a kernel that has since been rebuilt."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.slaves.base import Context
from cosim.slaves.layout import Input, Layout, Parameter

_VERSION, _STORED = "inside", "stored "


def labels(version: int, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a state holds beside the struct, so that a later release can read it."""
    return {f"{_STORED}{name}": value for name, value in stored.items()} | {_VERSION: np.array(version)}


def version_of(state: Mapping[str, Any]) -> int:
    return int(state.get(_VERSION, 1))


def homeless(state: Mapping[str, Any], members: Iterable[str]) -> list[str]:
    """Return the members in a state that the struct no longer has."""
    return sorted(name[1:] for name in state.keys() - set(members) if name.startswith("."))


def _copy_shared(target: Any, given: Any) -> None:
    """Copy the members that both have, at any depth. A number may have become a whole one."""
    if not target.dtype.names:
        target[...] = given
    for name in set(target.dtype.names or ()) & set(given.dtype.names or ()):
        _copy_shared(target[name], given[name])


def regrouped(state: Mapping[str, Any], members: Mapping[str, Any]) -> dict[str, Any]:
    """Return a state whose members lie in the groups that hold them now. `members` is a dump of the present struct."""
    groups = {path: group.copy() for path, group in members.items() if group.dtype.names and path not in state}
    moved = set()
    for group in groups.values():
        for name in (name for name in group.dtype.names if f".{name}" in state):
            _copy_shared(group[name], state[f".{name}"])
            moved.add(f".{name}")
    return {path: value for path, value in state.items() if path not in moved - members.keys()} | groups


def stored_in(state: Mapping[str, Any], layout: Layout, names: Iterable[str]) -> dict[str, Any]:
    """Return a state's named values. The earliest states have none, but there `names` are members, grouped or not."""
    if found := {name.removeprefix(_STORED): value for name, value in state.items() if name.startswith(_STORED)}:
        return found
    for name in names:
        member, _, inner = layout.field(name).partition(".")
        if name.startswith("map "):
            found[name] = state[f".served.model.{name.removeprefix('map ')}"]
        elif f".{name}" in state and not state[f".{name}"].dtype.names:
            found[name] = state[f".{name}"].item()
        elif (value := state.get(f".{member}")) is not None and (not inner or inner in (value.dtype.names or ())):
            found[name] = (value[inner] if inner else value).item()
    return found


def released_gate(
    band: Parameter, watched: Mapping[str, tuple[Input, Parameter]], parameters: Mapping[str, Any], context: Context
) -> tuple[Parameter, list[tuple[Input, Parameter]]]:
    """Return a gate's band, and its watched signals with theirs, as stored scenarios mean them.

    The gate had fixed units and defaults, and watched one signal. They still apply to whatever it took then.
    """
    given, pairs = str(parameters.get("band", "")), dict(watched)
    if (source := context.source_unit("e")) is None or source.matches("kJ/kg"):
        band = replace(band, unit="kJ/kg" if source or "J/" in given else None, default=1.0)
    is_named = "u_C" in {*watched, *parameters} or ("speed_band" in parameters and "speed" not in watched)
    if is_named and "u_C_band" not in parameters:
        pairs["u_C"] = Input("u_C", "Hz", 0.0), Parameter("speed_band", "Hz", 1.0)
    return band, [*pairs.values()]


def gate_state(state: Mapping[str, Any], watched: int) -> dict[str, Any]:
    """Return a gate's state, in which the one signal that it used to watch is the first of `watched`."""
    members = {".u_C": ".watched", ".speed_band": ".bands", ".speed": ".held"}
    moved = {new: np.resize(state[old], (1, watched)) for old, new in members.items() if old in state}
    return {name: value for name, value in state.items() if name not in members} | moved
