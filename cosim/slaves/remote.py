"""An FMU in a process of its own, for one that cannot share a process with another."""

import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from cosim.errors import EndRequested, InputError, SettingError, SlaveError
from cosim.slaves.base import Slave
from cosim.slaves.fmu import FmuSlave


def _forwarded(method: str) -> Callable[..., Any]:
    return lambda self, *arguments: self._call(method, *arguments)


class Remote(Slave):
    """Stands for a slave that is not yet open. Each call carries the slave's values there and back."""

    def __init__(self, slave: FmuSlave) -> None:
        self._slave, self._process = slave, None
        self.name, self.step, self.span, self.values = slave.name, slave.step, slave.span, slave.values
        self.delays_feed_through, self.archive = slave.delays_feed_through, slave.archive

    def prepare(self) -> None:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(path or os.getcwd() for path in sys.path)}
        self._child = self._process = subprocess.Popen(  # type: ignore[assignment]
            [sys.executable, "-P", "-m", __name__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
        )
        self._send(self._slave)
        self._call("prepare")

    def _send(self, message: Any) -> None:
        assert self._child.stdin is not None
        self._child.stdin.write(pickle.dumps(message))
        self._child.stdin.flush()

    def _call(self, method: str, *arguments: Any) -> Any:
        assert self._child.stdout is not None
        pending = {variable.name: values for variable, values in self._slave.pending.items()}
        self._slave.pending.clear()
        try:
            self._send((method, arguments, self.values.tolist(), pending))
            kind, answer, self.values[:], log = pickle.load(self._child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self._process = None
            raise SlaveError(f"the FMU's process crashed (exit status {self._child.wait()})") from None
        for level, text in log:
            logging.getLogger("cosim.fmu").log(level, "%s", text)
        if kind:
            raise {"end": EndRequested, "input": SettingError, "value": ValueError}.get(kind, SlaveError)(answer)
        return answer

    open, settle, start, output, preview, trial, advance, state, save, roll_back = map(
        _forwarded, ("open", "settle", "start", "output", "preview", "trial", "advance", "state", "save", "roll_back")
    )

    def restore(self, state: Mapping[str, Any]) -> None:
        self._call("restore", dict(state))

    def why_no_state(self) -> str | None:
        return self._slave.why_no_state()

    def close(self) -> None:
        if self._process:
            try:
                self._call("close")
            finally:
                self._process = None
                with suppress(OSError):
                    self._child.communicate()


def _serve() -> None:
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing the FMU prints ends up in the pipe
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    log: list[tuple[int, str]] = []

    def listen() -> None:
        """On a thread, so that this process ends with the master even if the FMU hangs."""
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                inbox.put(pickle.load(requests))
        os._exit(0)

    class Keep(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            log.append((record.levelno, record.getMessage()))

    logging.getLogger("cosim").addHandler(Keep())
    logging.getLogger("cosim").setLevel(logging.INFO)
    threading.Thread(target=listen, daemon=True).start()
    slave: FmuSlave = inbox.get()
    while True:
        method, arguments, slave.values[:], pending = inbox.get()
        slave.take_pending(pending)
        try:
            kind, answer = "", getattr(slave, method)(*arguments)
        except EndRequested as request:
            kind, answer = "end", request.reached
        except (InputError, SlaveError, KeyError, ValueError) as error:
            kind = "input" if isinstance(error, InputError) else "slave" if isinstance(error, SlaveError) else "value"
            answer = str(error)
        answers.write(pickle.dumps((kind, answer, slave.values.tolist(), log)))
        answers.flush()
        log.clear()


if __name__ == "__main__":
    _serve()
