"""A zip archive from a user, an FMU or an SSP: its size and its paths are checked before anything is unpacked."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path, PurePosixPath

from cosim import limits
from cosim.errors import SettingError
from cosim.reuse import digest

_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError)


class Zipped:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.entries: dict[str, zipfile.ZipInfo] = {}
        self._members: list[zipfile.ZipInfo] = []
        with self._opened() as archive:
            listed = archive.infolist()
        if len(listed) > limits.FMU_FILES or sum(entry.file_size for entry in listed) > limits.FMU_BYTES:
            raise self.error(
                f"unpacks to more than {limits.FMU_FILES:,} files or {limits.FMU_BYTES:,} bytes. Export it with less."
            )
        for entry in listed:
            name = PurePosixPath(entry.filename.replace("\\", "/"))
            if name.is_absolute() or ".." in name.parts or ":" in entry.filename:
                raise self.error(f"has the entry '{entry.filename}', which leads out of its folder. Do not use it.")
            entry.filename = entry.filename.replace("\\", "/")
            if name.parts:
                self._members.append(entry)
            if not entry.filename.endswith("/"):
                self.entries[str(name)] = entry

    def error(self, message: str) -> SettingError:
        return SettingError(f"{self.path.name} {message}")

    @contextmanager
    def _opened(
        self, trouble: str = "cannot be read as a zip archive ({}). Export or copy it again."
    ) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self.path) as archive:
                yield archive
        except _UNREADABLE as error:
            raise self.error(trouble.format(error)) from None

    @cached_property
    def sha256(self) -> str:
        return digest(self.path)

    def read(self, name: str, size: int = -1) -> bytes:
        with self._opened() as archive, archive.open(self.entries[name]) as file:
            return file.read(size)

    def extract(self, folder: Path, without: tuple[str, ...] = ()) -> None:
        """Leave out the entries whose names begin as one of `without` does."""
        with self._opened("cannot be unpacked ({}). Copy it again, or free some disk space.") as archive:
            for entry in (entry for entry in self._members if not entry.filename.startswith(without)):
                Path(archive.extract(entry, folder)).chmod(0o700)  # some FMUs start programs that they carry
