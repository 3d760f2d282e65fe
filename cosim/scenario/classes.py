"""Classes that a scenario holds as objects, as from a notebook. In its data, each stands as a name."""

import pickle
import sys
from collections.abc import Iterable
from itertools import count

KNOWN: dict[str, type] = {}
_MODULE = "in memory"


def name_of(given: type) -> str:
    """A class that is defined anew gets a new name, so that earlier scenarios keep the earlier one."""
    names = (f"{_MODULE}:{given.__name__}{f' {n}' if n > 1 else ''}" for n in count(1))
    return next(name for name in names if KNOWN.setdefault(name, given) is given)


def is_in_memory(name: object) -> bool:
    return isinstance(name, str) and name.startswith(f"{_MODULE}:")


def importable(name: str) -> str | None:
    """Return module:Class for a class in memory that another program can import."""
    given = KNOWN.get(name)
    if given is None or given.__module__ == "__main__":
        return None
    is_there = getattr(sys.modules.get(given.__module__), given.__name__, None) is given
    return f"{given.__module__}:{given.__name__}" if is_there else None


def packed(names: Iterable[str]) -> bytes:
    """Return these classes for another process, with their code where that cannot import them."""
    import cloudpickle

    return bytes(cloudpickle.dumps({name: KNOWN[name] for name in names if name in KNOWN}))


def unpack(data: bytes) -> None:
    KNOWN.update(pickle.loads(data))
