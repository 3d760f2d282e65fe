"""Ctrl-C, a closed terminal and SIGTERM as requests to stop, so that a run can close its files."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from cosim.master.supervising import session_end
from cosim.results.result import STOPPING


@contextmanager
def catching_signals(on_signal: Callable[[int], None]) -> Iterator[None]:
    """Turn these signals into a call. Only the main thread can. Under `nohup`, a hang-up stays ignored."""
    numbers = [getattr(signal, name) for name in STOPPING if hasattr(signal, name)]
    numbers = [n for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]
    numbers = numbers if threading.current_thread() is threading.main_thread() else []
    previous = {number: signal.signal(number, lambda number, frame: on_signal(number)) for number in numbers}
    try:
        with session_end.delayed(on_signal) if sys.platform == "win32" else nullcontext():
            yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
