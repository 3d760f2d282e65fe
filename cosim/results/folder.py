"""An output folder that one command at a time may use, and whose earlier results are never destroyed unasked."""

import itertools
import logging
import os
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from cosim.errors import InputError

LOCK, RESERVE, EARLIER = ".cosim-lock", ".cosim-reserve", "earlier"


class OutputFolder(AbstractContextManager["OutputFolder"]):
    """Claims `path`, or with `numbered` the first of PATH, PATH-2, ... that does not exist."""

    def __init__(self, path: Path, numbered: bool = False) -> None:
        self.path = path
        self._earlier: Path | None = None
        try:
            for number in itertools.count(2):
                try:
                    self.path.mkdir(parents=True, exist_ok=not numbered)
                    break
                except FileExistsError:
                    if not numbered:
                        raise
                    self.path = path.with_name(f"{path.name}-{number}")
            self._lock = FileLock(self.path / LOCK, timeout=0)
            self._lock.acquire()
        except Timeout:
            raise InputError(
                f"{path}: another command is writing to this folder. Wait, or choose another --out."
            ) from None
        except OSError as error:
            raise InputError(f"{path}: cannot be used for results ({error.strerror}). Choose another --out.") from None

    def set_aside(self, patterns: Sequence[str], quietly: bool = False) -> None:
        """Move what would be overwritten to earlier/1, earlier/2, ..."""
        old = sorted({file for pattern in patterns for file in self.path.glob(pattern)})
        if not old:
            return
        places = (self.path / EARLIER / str(number) for number in itertools.count(1))
        self._earlier = next(place for place in places if not place.exists())
        moved: list[tuple[Path, Path]] = []
        try:
            for file in old:
                target = self._earlier / file.relative_to(self.path)
                target.parent.mkdir(parents=True, exist_ok=True)
                moved.append((file.rename(target), file))
        except OSError as error:  # Windows does not move a file that is open. A result stays in one piece.
            with suppress(OSError):
                for target, file in moved:
                    target.rename(file)
                self.drop_earlier()
            self._earlier = None
            raise InputError(
                f"{error.filename}: cannot be moved aside ({error.strerror}). Close it, or choose another --out."
            ) from None
        if not quietly:
            logging.getLogger("cosim").info("The earlier results are now in %s.", self._earlier)

    def drop_earlier(self, read: Iterable[Path] = ()) -> None:
        """Delete what this command set aside, but for the files that it has `read`, which a repeat needs."""
        if self._earlier is None:
            return
        kept = {file.resolve() for file in read}
        for path in [*sorted(self._earlier.rglob("*"), reverse=True), self._earlier, self._earlier.parent]:
            with suppress(OSError):
                if path.is_dir():
                    path.rmdir()
                elif self.path.resolve() / path.relative_to(self._earlier) not in kept:
                    path.unlink()

    def reserve(self, size: int) -> None:
        """Hold back disk space, so that there is room for the summary and the map once the disk is full."""
        with suppress(OSError):
            (self.path / RESERVE).write_bytes(os.urandom(size))

    def use_reserve(self) -> None:
        (self.path / RESERVE).unlink(missing_ok=True)

    def __exit__(self, *exception: object) -> None:
        self.use_reserve()
        with suppress(OSError):  # Windows deletes it on release instead
            (self.path / LOCK).unlink()
        self._lock.release()
