"""What commands show: tables, a progress bar and the log."""

import logging
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

UNMET = 3
"""The exit status if a requirement is not met."""
_MOST_LINES = 20


class _Log(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._seen: Counter[str] = Counter()

    def emit(self, record: logging.LogRecord) -> None:
        self._seen[record.name] += 1
        with suppress(OSError):  # the terminal may be gone, and the run still has to end well
            if self._seen[record.name] <= _MOST_LINES:
                print(record.getMessage(), file=sys.stderr)
            elif self._seen[record.name] == _MOST_LINES + 1:
                print("Further messages are not shown; a run keeps its FMUs' in fmu.log.", file=sys.stderr)


def show_log() -> None:
    logging.getLogger("cosim").addHandler(_Log())
    logging.getLogger("cosim").setLevel(logging.INFO)


def show_table(rows: Sequence[Mapping[str, Any]]) -> None:
    from cosim.results.tables import as_text

    if rows:
        print(as_text(rows))


def show_frame(frame: Any) -> None:
    """Print a DataFrame as `show_table` does."""
    show_table(frame.astype(object).where(frame.notna(), None).to_dict("records"))


def show_files(folder: Path) -> None:
    names = sorted(
        f"{path.name}/" if path.is_dir() else path.name for path in folder.iterdir() if not path.name.startswith(".")
    )
    print(f"\nIn {folder}: {', '.join(names)}")


@contextmanager
def progress_bar(label: str, waits: bool = False) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. Only a terminal shows it, with the time left.

    One that `waits` appears at the first call, so that a question can come before it.
    """
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True)
    task = bar.add_task(escape(label), total=None)

    def show(share: float) -> None:
        bar.start()
        bar.update(task, total=1.0, completed=share)

    if not waits:
        bar.start()
    try:
        yield show
    finally:
        bar.stop()


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """Yield a function that takes a sentence. A terminal shows only the latest, and a file gets one in ten."""
    if not sys.stderr.isatty():
        calls = count(1)
        yield lambda text: None if next(calls) % 10 else print(text, file=sys.stderr, flush=True)
        return
    from rich.console import Console
    from rich.markup import escape

    with Console(stderr=True).status("") as status:
        yield lambda text: status.update(escape(text))
