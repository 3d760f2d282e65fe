"""Lets the runs of a study share what is slow to make: a table's numbers, an FMU's description and binary, a plan."""

import hashlib
import os
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any, TypeVar

from cosim.errors import InputError

_MOST_KEPT = 512
_LARGE_BYTES = 2**20
T = TypeVar("T")


def _identity(file: str | os.PathLike[str]) -> tuple[Any, ...]:
    status = os.stat(file)
    return os.path.abspath(file), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Cache:
    """Holds values that all runs may use, and up to `most_spares` things that one run at a time may use."""

    def __init__(self, most_spares: int = _MOST_KEPT) -> None:
        self._values: OrderedDict[Hashable, Any] = OrderedDict()
        self._spares: list[tuple[Hashable, Any]] = []
        self._most_spares = most_spares

    def remembered(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return what `make` gave for this key before."""
        if key not in self._values:
            self._values[key] = make()
        self._values.move_to_end(key)
        if len(self._values) > _MOST_KEPT:
            self._values.popitem(last=False)
        return self._values[key]  # type: ignore[no-any-return]

    def once(self, file: str | os.PathLike[str], what: Hashable, make: Callable[[], T]) -> T:
        """Return what `make` gave for this file and `what` before, unless the file has changed."""
        return self.remembered((_identity(file), what), make) if os.path.isfile(file) else make()

    def take(self, key: Hashable) -> Any:
        """Return a spare that was left under this key, or None."""
        return next((self._spares.pop(i)[1] for i, (other, _) in enumerate(self._spares) if other == key), None)

    def leave(self, key: Hashable, spare: Any) -> None:
        self._spares.append((key, spare))
        self.close_spares(self._most_spares)

    def close_spares(self, but: int = 0) -> None:
        while len(self._spares) > but:
            self._spares.pop(0)[1].close()


_shared: ContextVar[Cache | None] = ContextVar("shared", default=None)


@contextmanager
def using(shared: Cache) -> Iterator[None]:
    """Within this block, all runs have this cache. Its spares are left for the caller to close."""
    token = _shared.set(shared)
    try:
        yield
    finally:
        _shared.reset(token)


@contextmanager
def reusing() -> Iterator[None]:
    """Within this block, all runs have one cache."""
    shared = Cache()
    try:
        with using(shared):
            yield
    finally:
        shared.close_spares()


def cache() -> Cache:
    """Return the study's cache, or else a new one, which keeps no spares."""
    return _shared.get() or Cache(most_spares=0)


@lru_cache(_MOST_KEPT)
def _sha256(file: str, *identity: Any) -> str:
    with open(file, "rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def digest(file: str | os.PathLike[str]) -> str:
    """Return a file's SHA-256. A large one is read only once, also outside a study, unless it changes."""
    try:
        return (_sha256 if os.path.getsize(file) > _LARGE_BYTES else _sha256.__wrapped__)(*_identity(file))
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}). Check the path.") from None
