"""An FMU in a process of its own, for one that cannot share a process with another."""

import os
import signal
from collections.abc import Callable, Mapping
from typing import Any

from cosim.child import Child, Parent
from cosim.errors import EndRequested, InputError, SlaveError
from cosim.slaves.base import Slave
from cosim.slaves.fmu import FmuSlave
from cosim.units import Unit


def _forwarded(method: str) -> Callable[..., Any]:
    return lambda self, *arguments: self._call(method, *arguments)


class Remote(Slave):
    """Stands for a slave that is not yet open. Each call carries the slave's values there and back."""

    def __init__(self, slave: FmuSlave) -> None:
        self._slave, self._is_running = slave, False
        self.name, self.step, self.span, self.values = slave.name, slave.step, slave.span, slave.values
        self.delays_feed_through, self.archive = slave.delays_feed_through, slave.archive
        self.notes, self.warnings = slave.notes, slave.warnings

    def prepare(self) -> None:
        self._child = Child(__name__)
        self._child.send("slave", self._slave)
        self._is_running = True
        self._call("prepare")

    def _call(self, method: str, *arguments: Any) -> Any:
        pending = {variable.name: values for variable, values in self._slave.pending.items()}
        self._slave.pending.clear()
        self._child.send(method, (arguments, self.values.tolist(), pending))
        kind, content = self._child.receive()
        if kind == "gone":
            self._is_running = False
            raise SlaveError(f"the FMU's process crashed (exit status {self._child.process.wait()})")
        answer, self.values[:] = content
        if kind == "failed":
            raise answer
        return answer

    open, settle, start, output, preview, trial, advance, state, save, roll_back = map(
        _forwarded, ("open", "settle", "start", "output", "preview", "trial", "advance", "state", "save", "roll_back")
    )

    fetch = _forwarded("fetch")

    def locate(self, name: str) -> tuple[int | None, Unit | None]:
        return self._slave.locate(name)

    def change(self, name: str, value: Any) -> Callable[[], None]:
        return self._slave.change(name, value)

    def restore(self, state: Mapping[str, Any]) -> None:
        self._call("restore", dict(state))

    def why_no_state(self) -> str | None:
        return self._slave.why_no_state()

    def close(self) -> None:
        if self._is_running:
            try:
                self._call("close")
            finally:
                self._is_running = False
                self._child.end(patience=5)
                self._child.incoming.close()


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = Parent()
    requests = parent.inbox(when_gone=lambda: os._exit(0))
    slave: FmuSlave = requests.get()[1]
    while (request := requests.get())[1]:
        method, (arguments, slave.values[:], pending) = request
        slave.take_pending(pending)
        try:
            kind, answer = "done", getattr(slave, method)(*arguments)
        except (EndRequested, InputError, SlaveError, KeyError, ValueError) as error:
            kind, answer = "failed", error
        parent.send(kind, (answer, slave.values.tolist()))
    os._exit(0)


if __name__ == "__main__":
    _serve()
