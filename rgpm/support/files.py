"""Reading text as people save it, and writing files so that a fault never leaves half of one."""

import math
import os
import re
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rgpm.errors import InputError

_ENCODINGS = ["utf_8", "cp1252", "utf_32", "utf_16", "utf_16_le", "utf_16_be"]
_WAITS = (0.02, 0.1, 0.3) if os.name == "nt" else ()
"""Seconds between tries to replace a file. On Windows, a program that reads the file holds it."""


def read_bytes(path: Path, limit: float = math.inf) -> bytes:
    """Return a user's file, refusing one of more than `limit` bytes."""
    pieces = []
    try:
        with path.open("rb") as file:
            is_too_large = os.fstat(file.fileno()).st_size > limit
            while not is_too_large and (piece := file.read(2**22)):  # read(n) reserves n bytes
                pieces.append(piece)
                is_too_large = sum(map(len, pieces)) > limit
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}). Check the path.") from None
    if is_too_large:
        raise InputError(f"{path}: is larger than the limit of {limit:,} bytes. Check that this is the right file.")
    return b"".join(pieces)


def decode(data: bytes, path: Path) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252. Line ends become LF.

    charset-normalizer ranks its matches as prose, which a short table is not: it would take the µ of UTF-8 for Âµ, and
    Windows-1252 for Chinese in UTF-16. So the first match in `_ENCODINGS` counts that has a separator and no NUL.
    """
    from charset_normalizer import from_bytes  # the build and `--help` do without it

    matches = from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    for encoding in sorted((name for match in matches for name in match.could_be_from_charset), key=_ENCODINGS.index):
        text = data.decode(encoding).lstrip("\ufeff")  # the encodings of one match may give different texts
        if "\0" not in text and (text.isascii() or re.search(r"[\t\n\r ,:;]", text)):
            return text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write; it takes the place of `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")
    try:
        yield draft
        for seconds in _WAITS:
            with suppress(PermissionError):
                os.replace(draft, path)
                return
            time.sleep(seconds)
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
