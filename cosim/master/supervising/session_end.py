"""Windows sends no signal when the console is closed, the user logs off or the computer shuts down.

It calls a handler, and ends the process once that returns or some five seconds have passed. So the handler asks the
run to stop, and waits for it. A process that has loaded user32, as Python with ctypes has, hears of the last two only
through a window, so there is a hidden one.
"""

import ctypes
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

WINDOW = "rgpm-cosim"
"""The name of the hidden window's class."""
ENDINGS = (2, 5, 6)
"""CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT and CTRL_SHUTDOWN_EVENT."""
WM_ENDSESSION = 0x16
_LONGEST_WAIT = 20.0
_listeners: list[Callable[[int], None]] = []
_win: Any = ctypes


def _stop_and_wait() -> None:
    for listener in list(_listeners):
        listener(getattr(signal, "SIGBREAK", signal.SIGTERM))
    patience = time.monotonic() + _LONGEST_WAIT
    while _listeners and time.monotonic() < patience:
        time.sleep(0.02)


def on_console_event(event: int) -> bool:
    """Return whether it was dealt with. Ctrl-C and Ctrl-Break are left to Python's signals."""
    if event not in ENDINGS or not _listeners:
        return False
    _stop_and_wait()
    return True


def _watch_window() -> None:
    from ctypes import wintypes

    user = _win.WinDLL("user32")
    arguments = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)
    user.DefWindowProcW.argtypes, user.DefWindowProcW.restype = arguments, wintypes.LPARAM
    procedure_type = _win.WINFUNCTYPE(wintypes.LPARAM, *arguments)

    def procedure(window: int, message: int, is_final: int, more: int) -> int:
        if message == WM_ENDSESSION and is_final:
            _stop_and_wait()
        return int(user.DefWindowProcW(window, message, is_final, more))

    class WindowClass(ctypes.Structure):
        _fields_ = (
            ("style", wintypes.UINT),
            ("procedure", procedure_type),
            ("extra_bytes", ctypes.c_int * 2),
            ("unused", ctypes.c_void_p * 5),
            ("name", wintypes.LPCWSTR),
        )

    kind, message = WindowClass(procedure=procedure_type(procedure), name=WINDOW), wintypes.MSG()
    user.RegisterClassW(ctypes.byref(kind))
    user.CreateWindowExW(0, WINDOW, WINDOW, 0, 0, 0, 0, 0, None, None, None, None)
    while user.GetMessageW(ctypes.byref(message), None, 0, 0) > 0:
        user.DispatchMessageW(ctypes.byref(message))


@cache
def _handler() -> Any:
    threading.Thread(target=_watch_window, daemon=True).start()
    return _win.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(on_console_event)


@contextmanager
def delayed(on_signal: Callable[[int], None]) -> Iterator[None]:
    """Call `on_signal` at such an end, and hold that end back until this block is left."""
    register = _win.windll.kernel32.SetConsoleCtrlHandler
    _listeners.append(on_signal)
    register(_handler(), True)  # the last handler is asked first, so this one comes before the C library's
    try:
        yield
    finally:
        _listeners.remove(on_signal)
        register(_handler(), False)
