"""The ways in which a command ends early."""

from typing import TYPE_CHECKING

from rgpm.errors import InputError, suggest

if TYPE_CHECKING:
    from cosim.results.result import Result

__all__ = ["EndRequested", "InputError", "RunError", "SettingError", "SlaveError", "suggest"]

Key = tuple[str | int, ...]
"""The way to a value in a scenario, such as ("phases", 0, "duration")."""


class SettingError(InputError):
    """A wrong value at `key`, relative to what is being read. Whoever knows the file adds its name and line."""

    def __init__(self, message: str, *key: str | int) -> None:
        super().__init__(message)
        self.key: Key = key


class SlaveError(Exception):
    """A slave cannot go on. The master adds its name and the time."""


class EndRequested(Exception):
    """An FMU asks to end the simulation. `reached` tells whether it finished its step first."""

    def __init__(self, reached: bool) -> None:
        super().__init__("the FMU asked to end the simulation")
        self.reached = reached


class RunError(Exception):
    """A run stopped early. `result` holds what it produced until then."""

    def __init__(self, message: str, result: "Result | None" = None) -> None:
        super().__init__(message)
        self.result = result


def is_crash(error: OSError) -> bool:
    """On Windows, ctypes turns a crash in foreign code into an OSError that has no `errno`, or an NT status."""
    status = getattr(error, "winerror", None) or 0
    return str(error).startswith("exception: ") or status & 0xC0000000 == 0xC0000000
