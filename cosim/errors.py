"""The ways in which a command ends early."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rgpm.errors import InputError, suggest

__all__ = ["EndRequested", "InputError", "RunError", "SettingError", "SlaveError", "suggest", "under"]

Key = tuple[str | int, ...]
"""The way to a value in a scenario, such as ("phases", 0, "duration")."""


class SettingError(InputError):
    """A wrong value at `key`, relative to what is being read. Whoever knows the file adds its name and line."""

    def __init__(self, message: str, *key: str | int) -> None:
        super().__init__(message)
        self.key: Key = key


@contextmanager
def under(*key: str | int) -> Iterator[None]:
    """Say that bad input inside this block is about the value at `key`."""
    try:
        yield
    except InputError as error:
        raise SettingError(str(error), *key) from None


class SlaveError(Exception):
    """A slave cannot go on. The master adds its name and the time."""


class EndRequested(Exception):
    """An FMU asks to end the simulation. `reached` tells whether it finished its step first."""

    def __init__(self, reached: bool) -> None:
        super().__init__("the FMU asked to end the simulation")
        self.reached = reached


class RunError(Exception):
    """A run stopped early. `result` is the `Result` of what it produced until then, or None."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


def is_crash(error: OSError) -> bool:
    """On Windows, ctypes turns a crash in foreign code into an OSError that has no `errno`, or an NT status."""
    status = getattr(error, "winerror", None) or 0
    return str(error).startswith("exception: ") or status & 0xC0000000 == 0xC0000000
