"""What commands show: tables, a progress bar and the log."""

import logging
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_MOST_LINES = 20


class _Log(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._seen: Counter[str] = Counter()

    def emit(self, record: logging.LogRecord) -> None:
        self._seen[record.name] += 1
        if self._seen[record.name] <= _MOST_LINES:
            print(record.getMessage(), file=sys.stderr)
        elif self._seen[record.name] == _MOST_LINES + 1:
            print("Further messages are not shown; a run keeps its FMUs' in fmu.log.", file=sys.stderr)


def show_log() -> None:
    logging.getLogger("cosim").addHandler(_Log())
    logging.getLogger("cosim").setLevel(logging.INFO)


def show_table(rows: Sequence[Mapping[str, Any]]) -> None:
    """Print aligned columns. Nothing is wrapped or cut, so the output can be searched and piped."""
    from cosim.results.tables import cell, columns

    names = columns(rows)
    lines = [names, *([cell(row.get(name)) for name in names] for row in rows)]
    lines = [["".join(c if c.isprintable() else " " for c in text) for text in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    numeric = [any(isinstance(row.get(name), float) for row in rows) for name in names]
    for line in lines if rows else ():
        cells = (
            text.rjust(n) if right else text.ljust(n) for text, n, right in zip(line, widths, numeric, strict=True)
        )
        print("  ".join(cells).rstrip())


def show_files(folder: Path) -> None:
    names = sorted(path.name + "/" * path.is_dir() for path in folder.iterdir() if not path.name.startswith("."))
    print(f"\nIn {folder}: {', '.join(names)}")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. Only a terminal shows it."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(label), total=None)
        yield lambda share: bar.update(task, total=1.0, completed=share)
