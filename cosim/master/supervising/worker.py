"""The process in which a supervised run happens. It reads jobs from standard input, and answers on standard output."""

import gc
import logging
import os
import pickle
import queue
import shutil
import signal
import sys
import threading
import traceback
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.master.blackbox import Blackbox, Field
from cosim.master.supervising.interrupts import catching_signals

_ORPHAN_SECONDS = 10


def main(folder: Path) -> None:
    gc.set_threshold(100_000)  # by default, collecting takes a fifth of the time that the imports do
    # The pipes move to private descriptors, so that nothing an FMU prints can end up in them.
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    blackbox, lock, busy = Blackbox(folder), threading.Lock(), threading.Lock()
    jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def send(kind: str, content: Any) -> None:
        with lock:
            try:
                answers.write(pickle.dumps((kind, content)))
                answers.flush()
            except OSError:
                stop(signal.SIGTERM)

    def stop(number: int) -> None:
        blackbox.status[Field.STOP] = number

    def listen() -> None:
        try:
            while job := pickle.load(requests):
                jobs.put(job)
            jobs.put(None)
        except (EOFError, OSError, pickle.UnpicklingError):  # the supervisor was killed: finish up in its place
            stop(signal.SIGTERM)
            busy.acquire(timeout=_ORPHAN_SECONDS)
            shutil.rmtree(folder, ignore_errors=True)
            os._exit(1)

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            send("log", (record.name, record.levelno, record.getMessage()))

    logging.getLogger("cosim").addHandler(Forward())
    logging.getLogger("cosim").setLevel(logging.INFO)
    with catching_signals(stop):
        from cosim.master.stepping.runner import execute

        threading.Thread(target=listen, daemon=True).start()
        while job := jobs.get():
            try:
                with busy:
                    execute(job[0], job[1], blackbox, lambda facts: send("facts", facts))
                send("done", None)
            except InputError as error:
                send("refused", str(error))
            except Exception:
                send("broken", traceback.format_exc())
    sys.stdout.flush()
    os._exit(0)  # everything is closed; tearing down the FMUs' libraries would only take time


if __name__ == "__main__":
    main(Path(sys.argv[1]))
