"""The process in which a supervised run happens. It reads jobs from standard input, and answers on standard output."""

import gc
import os
import shutil
import signal
import sys
import threading
import traceback
from pathlib import Path

from cosim.child import Parent
from cosim.errors import InputError, RunError
from cosim.master.blackbox import Blackbox, Field
from cosim.master.supervising.interrupts import catching_signals
from cosim.reuse import reusing

_ORPHAN_SECONDS = 10


def main(folder: Path) -> None:
    gc.set_threshold(100_000)  # by default, collecting takes a fifth of the time that the imports do
    parent, blackbox, busy = Parent(), Blackbox(folder), threading.Lock()

    def stop(number: int) -> None:
        blackbox.status[Field.STOP] = number

    def finish_alone() -> None:
        """The supervisor was killed, so this process cleans up in its place."""
        stop(signal.SIGTERM)
        busy.acquire(timeout=_ORPHAN_SECONDS)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    with catching_signals(stop), reusing():
        from cosim.master.stepping.runner import execute

        jobs = parent.inbox(when_gone=finish_alone)
        while job := jobs.get()[1]:
            try:
                with busy:
                    execute(job[0], job[1], blackbox, lambda facts: parent.send("facts", facts))
                parent.send("done")
            except InputError as error:
                parent.send("failed", InputError(str(error)))
            except Exception:
                parent.send("failed", RunError(f"cosim itself failed. Please report this:\n{traceback.format_exc()}"))
    sys.stdout.flush()
    os._exit(0)  # everything is closed; tearing down the FMUs' libraries would only take time


if __name__ == "__main__":
    main(Path(sys.argv[1]))
