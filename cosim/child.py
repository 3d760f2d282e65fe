"""A module of ours in a child process. Pickled pairs of a kind and a content pass through its standard streams."""

import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

Message = tuple[str, Any]


class _Channel:
    quiet = False
    """Drop the other process's log."""

    def __init__(self, incoming: Any, outgoing: Any) -> None:
        self.incoming, self.outgoing, self._lock = incoming, outgoing, threading.Lock()

    def send(self, kind: str, content: Any = None) -> None:
        """If the other process has died, `receive` tells."""
        with self._lock, suppress(OSError):
            self.outgoing.write(pickle.dumps((kind, content)))
            self.outgoing.flush()

    def receive(self) -> Message:
        """Wait for a message, which is "gone" if the other process has ended. What that logs is logged here."""
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while (message := pickle.load(self.incoming))[0] == "log":
                name, level, text = message[1]
                if not self.quiet:
                    logging.getLogger(name).log(level, "%s", text)
            return message
        return "gone", None

    def inbox(self, when_gone: Callable[[], None] = lambda: None) -> "queue.SimpleQueue[Message]":
        """Receive on a thread, so that `when_gone` is called even while this process is busy or hangs."""
        inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()

        def listen() -> None:
            with self.incoming:
                while (message := self.receive())[0] != "gone":
                    inbox.put(message)
            when_gone()
            inbox.put(message)

        threading.Thread(target=listen, daemon=True).start()
        return inbox


class Child(_Channel):
    """Runs `python -m` with these arguments. The child finds the modules that this process finds."""

    def __init__(self, *arguments: str, environment: Mapping[str, str] = os.environ) -> None:
        environment = {**environment, "PYTHONPATH": os.pathsep.join(path or os.getcwd() for path in sys.path)}
        command = [sys.executable, "-P", "-m", *arguments]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        super().__init__(self.process.stdout, self.process.stdin)

    def end(self, patience: float) -> int:
        """Ask it to end, kill it after so many seconds, and return its exit status."""
        if self.process.poll() is None:
            self.send("end")
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(patience)
        self.process.kill()
        with suppress(OSError):
            self.outgoing.close()
        return self.process.wait()


class Parent(_Channel, logging.Handler):
    """The child's end. The pipes move to private descriptors, so that nothing an FMU prints can end up in them."""

    def __init__(self) -> None:
        _Channel.__init__(self, os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"))
        logging.Handler.__init__(self)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        logging.getLogger("cosim").addHandler(self)
        logging.getLogger("cosim").setLevel(logging.INFO)

    def emit(self, record: logging.LogRecord) -> None:
        self.send("log", (record.name, record.levelno, record.getMessage()))
