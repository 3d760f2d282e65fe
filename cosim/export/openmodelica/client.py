"""Sends calls through OMPython to an `omc` that was started as a server."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

import zmq
from OMPython import OMCSessionABC, OMSessionException


class _Session(OMCSessionABC):
    """OMPython's own sessions wait for ever for a dead `omc`. This one wakes when its socket's context ends."""

    def __init__(self, socket: zmq.Socket) -> None:
        super().__init__()
        self._omc_zmq = socket

    def __post_init__(self) -> None:
        self._omc_loghandle.close()  # it is meant for an `omc` that OMPython starts
        self._omc_logfile.unlink()

    def __del__(self) -> None:
        """There is no `omc` left to send quit() to."""


@contextmanager
def sending(calls: str, address: Callable[[], str], log: BinaryIO) -> Iterator[None]:
    """Send the calls from a thread, once there is an `address`. The last one ends `omc`, so an answer is a failure."""
    context = zmq.Context()
    session = _Session(socket := context.socket(zmq.REQ))
    socket.linger = 0

    def send() -> None:
        with socket, suppress(zmq.ContextTerminated):
            while not address():
                socket.poll(10)
            socket.connect(address())
            try:
                session.sendExpression(calls, parsed=False)
            except (OMSessionException, UnicodeError) as error:
                log.write(str(error).encode())
            session.sendExpression("exit(1)")

    (thread := threading.Thread(target=send, daemon=True)).start()
    try:
        yield
    finally:
        context.term()
        thread.join()
