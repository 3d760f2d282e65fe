"""Asks before hardware is moved in a way that its usual controller would not move it."""

import ctypes
import logging
import sys

from cosim.errors import RunError
from cosim.registry import DEVICES
from cosim.scenario.document import Document
from cosim.scenario.model import validate


def _has_terminal() -> bool:
    """On Windows `isatty` also says yes to NUL, which a scheduled task has for its input."""
    if sys.platform == "win32" and sys.stdin and sys.stdin.isatty():
        kernel = ctypes.windll.kernel32
        return bool(kernel.GetConsoleMode(kernel.GetStdHandle(-10), ctypes.byref(ctypes.c_ulong())))
    return bool(sys.stdin and sys.stdin.isatty())


def announce(document: Document, intent: str, yes: bool) -> None:
    """If the scenario has a device, say what will happen. Without `yes`, ask if there is a terminal to answer."""
    if not any(spec.type in DEVICES for spec in validate(document).slaves.values()):
        return
    logging.getLogger("cosim").warning("%s Ctrl-C ends it, and writes the safe values.", intent)
    if not yes and _has_terminal():
        try:
            answer = input("Move the machine? [y/N] ")
        except (EOFError, KeyboardInterrupt):
            answer = ""
        if answer.strip().lower() not in ("y", "yes"):
            raise RunError("Nothing was moved.")


def allow_faults(document: Document, yes: bool) -> None:
    """A scenario that was written for a model may be run on a rig by mistake, so here silence is no consent."""
    if not document.data.get("faults"):
        return
    scenario = validate(document)
    devices = [name for name, spec in scenario.slaves.items() if spec.type in DEVICES and spec.parameters.get("write")]
    if devices:
        faults = ", ".join(f"{spec.kind} at {spec.at}" for spec in scenario.faults.values())
        intent = f"This run controls the device '{devices[0]}', and injects faults: {faults}."
        if not yes and not _has_terminal():
            raise document.error(("faults",), f"{intent} To allow that, add --yes, or in Python `yes=True`.")
        announce(document, intent, yes)
