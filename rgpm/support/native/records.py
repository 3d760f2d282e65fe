"""C structs as NumPy records. The header is the one place where a struct's layout stands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Record = Any
"""A NumPy record, or an array of them."""

_NUMBERS: dict[str, Any] = {
    "double": np.float64,
    "int64_t": np.int64,
    "uint64_t": np.uint64,
    "Function": np.dtype(np.uint64, metadata={"code": 1}),
}

_COUNTERS = ("samples", "rejected", "rejected_in_a_row", "pseudo_updates", "failed", "status", "skipped")
"""The whole numbers that change. All others are sizes, which a stored state must not alter."""


@dataclass(frozen=True)
class Struct:
    """Every field is eight bytes wide, so there is no padding."""

    name: str
    dtype: np.dtype[Any]
    pointers: Mapping[str, str]
    """The C type that each pointer field points at, with its `const`."""

    @property
    def numbers(self) -> list[str]:
        """The fields that hold no address."""
        fields: Any = self.dtype.fields or {}
        return [name for name, (kind, *_) in fields.items() if name not in self.pointers and not kind.metadata]


def structs_of(declared: Mapping[str, Sequence[Any]]) -> dict[str, Struct]:
    """Make the records of what `declarations.declared` has found. One that is held by value comes before its holder."""
    structs: dict[str, Struct] = {}
    for name, members in declared.items():
        kinds = _NUMBERS | {known.name: known.dtype for known in structs.values()}
        fields = [
            (field, np.uint64 if points else kinds[kind], (length,) if length else ())
            for field, kind, length, points in members
        ]
        structs[name] = Struct(name, np.dtype(fields), {field: kind for field, kind, _, points in members if points})
    return structs


def _copy_by_names(target: NDArray[Any], given: NDArray[Any], path: str) -> None:
    """A member that `given` lacks, at any depth, keeps its value."""
    if (given.shape, given.dtype) == (target.shape, target.dtype):
        target[...] = given
    elif given.shape == target.shape and given.dtype.names and target.dtype.names:
        for name in set(given.dtype.names) & set(target.dtype.names):
            _copy_by_names(target[name], given[name], f"{path}.{name}")
    else:
        raise ValueError(f"{path} does not fit")


class Block:
    """One struct in memory, which keeps alive the arrays and the other blocks that it points at."""

    def __init__(self, struct: Struct, **fields: Any) -> None:
        self.struct = struct
        self.pointed: dict[str, NDArray[Any] | Block] = {}
        self.move_to(np.zeros(struct.dtype.itemsize // 8))
        for name, value in fields.items():
            self[name] = value

    def move_to(self, memory: NDArray[np.float64]) -> None:
        """Live in `memory` from now on, which already holds this struct's values."""
        self.memory, self.address = memory, int(memory.ctypes.data)
        self.record: Record = memory.view(self.struct.dtype)[0]

    def __setitem__(self, name: str, value: Any) -> None:
        if name not in self.struct.pointers:
            self.record[name] = value
        elif value is not None:
            target = self.pointed[name] = value if isinstance(value, Block) else np.ascontiguousarray(value)
            self.record[name] = target.address if isinstance(target, Block) else target.ctypes.data

    def __getitem__(self, name: str) -> Any:
        return self.pointed.get(name) if name in self.struct.pointers else self.record[name].item()

    def reachable(self, path: str = "") -> "dict[str, NDArray[Any] | Block]":
        """Return this block, and all that can be reached from it and may change, by the path of fields to it."""
        found: dict[str, NDArray[Any] | Block] = {path: self}
        for name, target in self.pointed.items():
            if isinstance(target, Block):
                found |= target.reachable(f"{path}.{name}")
            elif not self.struct.pointers[name].startswith("const"):
                found[f"{path}.{name}"] = target
        return found

    def snapshot(self) -> list[NDArray[Any]]:
        """As `dump`, but quick and without names. Nothing may be moved after the first call."""
        return [memory.copy() for memory, _ in self._memories]

    def rewind(self, kept: Sequence[NDArray[Any]]) -> None:
        for (memory, numbers), earlier in zip(self._memories, kept, strict=True):
            np.copyto(memory, earlier, where=numbers)

    @cached_property
    def _memories(self) -> list[tuple[NDArray[Any], Any]]:
        """Each piece of memory that may change, and where it holds numbers and no addresses."""
        found: list[tuple[NDArray[Any], Any]] = []
        for part in self.reachable().values():
            if not isinstance(part, Block):
                found.append((part, True))
                continue
            marks = np.ones(len(part.memory), np.uint64)
            for name in set(part.struct.dtype.names or ()) - set(part.struct.numbers):
                marks.view(part.struct.dtype)[name] = 0
            found.append((part.memory.view(np.uint64), marks.astype(bool)))
        return found

    def dump(self) -> dict[str, NDArray[Any]]:
        """Return a copy of all that may change, by the names of the fields."""
        return {path: np.array(array) for path, array in self._arrays().items()}

    def restore(self, dumped: Mapping[str, NDArray[Any]]) -> None:
        """Undo what happened since `dump`. Raises ValueError if that was of a block of another shape."""
        for path, array in self._arrays().items():
            given = dumped.get(path)
            if given is None and dumped and path in self._fields() and path.count(".") == 1:
                continue  # a field that a later release has added keeps its setting
            if given is None:
                raise ValueError(f"{path.lstrip('.')} does not fit")
            is_size = array.dtype == np.int64 and not path.endswith(_COUNTERS) and path in self._fields()
            if is_size and not np.array_equal(array, given):
                raise ValueError(f"{path.lstrip('.')} differs")
            _copy_by_names(array, given, path.lstrip("."))

    def _fields(self) -> dict[str, NDArray[Any]]:
        blocks = {path: part for path, part in self.reachable().items() if isinstance(part, Block)}
        return {
            f"{path}.{name}": block.memory.view(block.struct.dtype)[name]
            for path, block in blocks.items()
            for name in block.struct.numbers
        }

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return self._fields() | {path: part for path, part in self.reachable().items() if not isinstance(part, Block)}

    def relocate(self, part: "NDArray[Any] | Block", memory: NDArray[np.float64]) -> None:
        """Move something that can be reached from this block into `memory`, and mend the pointers to it."""
        holders = [block for block in self.reachable().values() if isinstance(block, Block)]
        memory[:] = part.memory if isinstance(part, Block) else part.ravel()
        if isinstance(part, Block):
            part.move_to(memory)
        for holder in holders:
            for name in [name for name, target in holder.pointed.items() if target is part]:
                holder[name] = part if isinstance(part, Block) else memory.reshape(part.shape)
