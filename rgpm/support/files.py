"""Reading text as people save it, and writing files so that a fault never leaves half of one."""

import codecs
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rgpm.errors import InputError


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    """Return a user's file, refusing one of more than `limit` bytes."""
    try:
        with path.open("rb") as file:
            pieces, size = [], 0
            if limit is not None and os.fstat(file.fileno()).st_size > limit:
                size = limit + 1
            while (limit is None or size <= limit) and (piece := file.read(2**22)):  # read(n) reserves n bytes
                pieces.append(piece)
                size += len(piece)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}). Check the path.") from None
    if limit is not None and size > limit:
        raise InputError(f"{path}: is larger than the limit of {limit:,} bytes. Check that this is the right file.")
    return b"".join(pieces)


def decode(data: bytes, path: Path) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a mark, else Windows-1252. Line ends become LF."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 0 in data[:4]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write; it takes the place of `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")
    try:
        yield draft
        for patience in (0.02, 0.1, 0.3) * (os.name == "nt"):  # there, a program that reads the file holds it
            with suppress(PermissionError):
                os.replace(draft, path)
                return
            time.sleep(patience)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text in one piece. After a power cut the file is the old one or the new one."""
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(text.encode())
        file.flush()
        os.fsync(file.fileno())


def unused(path: Path) -> Path:
    """Return `path`, or if that exists the first free one of NAME-2, NAME-3, ..."""
    candidate, number = path, 1
    while candidate.exists():
        number += 1
        candidate = path.with_name(f"{path.stem}-{number}{path.suffix}")
    return candidate
