"""What an FMU has to say when a call fails, or is missing."""

import ctypes
from collections import deque
from functools import partial
from typing import Any

WARNING, DISCARD, ERROR, FATAL = 1, 2, 3, 4


class Complaints:
    """What an FMU has logged. Its first error is the cause, and those after it are often mere consequences.

    OpenModelica's FMUs differ. They outlive errors, so the last ones count, and some they only print.
    """

    def __init__(self, by_openmodelica: bool = False) -> None:
        self._most_first = 0 if by_openmodelica else 2
        self._hint = ". It has printed the cause above" if by_openmodelica else ". Set `logging: true` to see why"
        self._first: list[str] = []
        self._last: deque[str] = deque(maxlen=3)
        self._worst = WARNING

    def add(self, status: int, text: str) -> None:
        if min(status, ERROR) > self._worst:
            self._worst, self._first = min(status, ERROR), []
        if status >= self._worst > WARNING and len(self._first) < self._most_first and text not in self._first:
            self._first.append(text)
        self._last.append(text)

    def __str__(self) -> str:
        said = "; ".join(dict.fromkeys([*self._first, *self._last]))
        return f": {said}" if said else self._hint


class _Functions:
    """A binary in which a function that it lacks returns an error, since many FMUs leave out what they do not offer."""

    def __init__(self, library: Any, identifier: str, complaints: Complaints) -> None:
        self._library, self._prefix, self._complaints = library, f"{identifier}_", complaints

    def _missing(self, name: str, answer: int) -> int:
        self._complaints.add(ERROR, f"it has no {name}")
        return answer

    def __getattr__(self, name: str) -> Any:
        if not hasattr(self._library, name) and hasattr(self._library, self._prefix + name):
            found = getattr(self._library, self._prefix + name)  # as sources are built by default
        elif (
            hasattr(self._library, name)
            or not name.startswith("fmi")
            or name.endswith(("2Instantiate", "FreeInstance"))
        ):
            found = getattr(self._library, name)
        else:
            answer = 0 if "Instantiate" in name else ERROR
            found = ctypes.CFUNCTYPE(ctypes.c_long)(partial(self._missing, name, answer))
        setattr(self, name, found)
        return found


def lenient(base: Any, complaints: Complaints) -> Any:
    """Return one of FMPy's classes, changed so that it does not insist on every function of the standard."""

    def load_functions(self: Any) -> None:
        self.dll = _Functions(self.dll, self.modelIdentifier, complaints)
        base._loadFunctions(self)

    return type(base.__name__, (base,), {"_loadFunctions": load_functions})
