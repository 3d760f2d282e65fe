"""Lays out all that the slaves' structs point at: constants as tables, and the rest as members of one struct."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cosim.deploy.rendering import c_real
from rgpm.support.native import Block


def _literal(value: Any, dtype: np.dtype[Any]) -> str:
    if dtype.subdtype:
        return "{" + ", ".join(_literal(item, dtype.base) for item in value) + "}"
    if dtype.names:
        return "{" + ", ".join(_literal(value[name], dtype[name]) for name in dtype.names) + "}"
    if dtype.kind == "f":
        return c_real(float(value))
    return f"UINT64_C({value})" if dtype.kind == "u" else str(value)


def _leaves(value: Any, dtype: np.dtype[Any], path: str) -> Iterator[tuple[str, Any, np.dtype[Any]]]:
    if dtype.subdtype:
        for i, item in enumerate(value):
            yield from _leaves(item, dtype.base, f"{path}[{i}]")
    elif dtype.names:
        for name in dtype.names:
            yield from _leaves(value[name], dtype[name], f"{path}.{name}")
    else:
        yield path, value, dtype


class Table(NamedTuple):
    kind: str
    name: str
    literals: list[str]


class Memory:
    """`starts` and `links` are statements on `c`: the first set what is not zero, the second the pointers."""

    def __init__(self) -> None:
        self.members: list[str] = []
        self.tables: list[Table] = []
        self.starts: list[str] = []
        self.links: list[str] = []
        self.ram = self.rom = 0
        self._names: dict[int, str] = {}

    def name_of(self, part: Any) -> str:
        return self._names[id(part)]

    def add(self, block: Block, name: str) -> None:
        self._names[id(block)] = f"c->{name}"
        self.members.append(f"{block.struct.name} {name};")
        self.ram += block.memory.nbytes
        for field in block.struct.numbers:
            for path, value, dtype in _leaves(block.record[field], block.struct.dtype[field], f"c->{name}.{field}"):
                if value != 0 or math.copysign(1, value) < 0:
                    self.starts.append(f"{path} = {_literal(value, dtype)};")
        for field, target in block.pointed.items():
            is_block, is_new = isinstance(target, Block), id(target) not in self._names
            if is_new and isinstance(target, Block):
                self.add(target, f"{name}_{field}")
            elif is_new:
                self._array(target, f"{name}_{field}", block.struct.pointers[field])
            self.links.append(f"c->{name}.{field} = {'&' if is_block else ''}{self.name_of(target)};")

    def _array(self, array: Any, name: str, kind: str) -> None:
        is_constant, kind, size = kind.startswith("const"), kind.removeprefix("const "), max(array.size, 1)
        self._names[id(array)] = name.upper() if is_constant else f"c->{name}"
        is_identity = not is_constant and array.ndim == 2 and array.size and np.array_equal(array, np.eye(len(array)))
        if is_constant or (array.any() and not is_identity):
            items = array.ravel() if array.size else np.zeros(1, array.dtype)
            self.tables.append(Table(kind, name.upper(), [_literal(item, array.dtype) for item in items]))
            self.rom += array.nbytes
        if not is_constant:
            self.members.append(f"{kind} {name}[{size}];")
            self.ram += array.nbytes
            if is_identity:
                self.starts.append(f"for (int i = 0; i < {size}; i += {len(array) + 1}) c->{name}[i] = 1;")
            elif array.any():
                self.starts.append(f"for (int i = 0; i < {size}; i++) c->{name}[i] = {name.upper()}[i];")
