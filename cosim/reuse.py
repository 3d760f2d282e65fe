"""Lets the runs of a study share what is slow to make: a table's numbers, an FMU's description and binary, a plan."""

import os
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

_MOST_KEPT = 512
_kept: ContextVar[OrderedDict[Hashable, Any] | None] = ContextVar("kept", default=None)
T = TypeVar("T")


@contextmanager
def reusing() -> Iterator[None]:
    """Only within this block is anything remembered."""
    token = _kept.set(OrderedDict())
    try:
        yield
    finally:
        _kept.reset(token)


def remembered(key: Hashable, make: Callable[[], T]) -> T:
    """Return what `make` gave for this key before."""
    if (kept := _kept.get()) is None:
        return make()
    if key not in kept:
        kept[key] = make()
    kept.move_to_end(key)
    if len(kept) > _MOST_KEPT:
        kept.popitem(last=False)
    return kept[key]  # type: ignore[no-any-return]


def once(file: str | os.PathLike[str], what: Hashable, make: Callable[[], T]) -> T:
    """Return what `make` gave for this file and `what` before, unless the file has changed."""
    if not os.path.isfile(file):
        return make()
    status = os.stat(file)
    return remembered((os.fspath(file), status.st_ino, status.st_size, status.st_mtime_ns, what), make)
