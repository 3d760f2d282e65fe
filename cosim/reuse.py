"""Lets the runs of a study share what is slow to make: a table's numbers, an FMU's description and binary, a plan."""

import hashlib
import os
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any, TypeVar

_MOST_KEPT = 512
_LARGE_BYTES = 2**20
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


def _identity(file: str | os.PathLike[str]) -> tuple[Any, ...]:
    status = os.stat(file)
    return os.path.abspath(file), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def once(file: str | os.PathLike[str], what: Hashable, make: Callable[[], T]) -> T:
    """Return what `make` gave for this file and `what` before, unless the file has changed."""
    return remembered((os.fspath(file), _identity(file), what), make) if os.path.isfile(file) else make()


@lru_cache(_MOST_KEPT)
def _sha256(file: str, *identity: Any) -> str:
    with open(file, "rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def digest(file: str | os.PathLike[str]) -> str:
    """Return a file's SHA-256. A large one is read only once, also outside a study, unless it changes."""
    return (_sha256 if os.path.getsize(file) > _LARGE_BYTES else _sha256.__wrapped__)(*_identity(file))
