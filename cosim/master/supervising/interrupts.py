"""Ctrl-C and SIGTERM as requests to stop, so that a run can close its files."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def catching_signals(on_signal: Callable[[int], None]) -> Iterator[None]:
    """Turn Ctrl-C and SIGTERM into a call. Only the main thread can."""
    numbers = [signal.SIGINT, signal.SIGTERM] if threading.current_thread() is threading.main_thread() else []
    previous = {number: signal.signal(number, lambda number, frame: on_signal(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
