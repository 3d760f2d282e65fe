"""A Modelica file as text: where its classes and brackets lie. Parsing it is left to rumoca.

Texts are bytes, and every edit keeps each line in its place, since rumoca reports byte offsets.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from rgpm.support.files import decode, read_bytes

WORD = re.compile(rb"[A-Za-z_]\w*")
_QUIET = re.compile(rb""""(?:[^"\\]+|\\.)*+"|'(?:[^'\\\n]|\\.)*'|//[^\n]*|/\*.*?\*/""", re.DOTALL)
KINDS = rb"package|model|block|function|record|connector|type|class"
_EDGES = re.compile(rb"\b(?:(%s)\s+(?:extends\s+)?(\w+)\b(?!\s*=)|end\s+(\w+)\s*;)" % KINDS)
_PREFIXES = re.compile(
    rb"(?:\b(?:partial|encapsulated|final|replaceable|redeclare|operator|expandable|pure|impure)\s+)*$"
)
_SECTION = re.compile(rb"\b(?:(?:initial\s+)?(equation|algorithm)|(public|protected|external))\b")
_MEANINGFUL = re.compile(rb"\b(?:Evaluate|absoluteValue|experiment|derivative|Library|Include)\b")
_SPACES = bytes(10 if byte == 10 else 32 for byte in range(256))


def blank(text: bytes) -> bytes:
    return text.translate(_SPACES)


def closing(code: bytes, opening: int) -> int:
    """Return the place after the bracket that closes the one at `opening`."""
    depth = 0
    for match in re.compile(rb"[()\[\]{}]").finditer(code, opening):
        depth += 1 if match[0] in b"([{" else -1
        if not depth:
            return match.end()
    return len(code)


def items(code: bytes, start: int, stop: int, separator: bytes = b",") -> Iterator[tuple[int, int]]:
    """Yield the stretches between separators that lie in no bracket. `separator` is a pattern."""
    at, marks = start, re.compile(rb"[(\[{]|" + separator)
    while match := marks.search(code, at, stop):
        if match[0] in b"([{":
            at = closing(code, match.start())
        else:
            yield start, match.start()
            start = at = match.end()
    yield start, stop


def sections(code: bytes, start: int = 0) -> Iterator[tuple[bytes, int, int]]:
    """Yield the keyword and the stretch of each section of a class. The first one is public."""
    keyword = b"public"
    for mark in _SECTION.finditer(code, start):
        yield keyword, start, mark.start()
        keyword, start = mark[1] or mark[2], mark.end()
    yield keyword, start, len(code)


@dataclass(eq=False)
class Class:
    name: bytes
    kind: bytes
    start: int
    stop: int = 0
    inner: list["Class"] = field(default_factory=list)


class Text:
    """`code` is `raw` without strings, comments and graphics. `top` stands for the file and holds its classes."""

    def __init__(self, path: Path, label: str = "", is_standard: bool = False) -> None:
        self.path, self.label, self.is_standard = path, label, is_standard
        self.read(decode(read_bytes(path), path).encode())

    def read(self, raw: bytes) -> None:
        code, kept = bytearray(_QUIET.sub(lambda match: blank(match[0]), raw)), bytearray(raw)
        self.code = bytes(code)
        for match in re.finditer(rb"\bannotation\s*\(", self.code):
            inside = slice(match.end(), closing(self.code, match.end() - 1) - 1)
            if not _MEANINGFUL.search(self.code[inside]) and self.code[inside.stop : inside.stop + 1] == b")":
                code[inside] = kept[inside] = blank(raw[inside])
        self.raw, self.code = bytes(kept), bytes(code)
        self.top = Class(b"", b"package", 0, len(raw))
        open_classes = [self.top]
        for match in _EDGES.finditer(self.code):
            if match[1]:
                before = max(match.start() - 80, 0)
                prefixes = _PREFIXES.search(self.code[before : match.start()])
                open_classes.append(Class(match[2], match[1], before + prefixes.start() if prefixes else match.start()))
            elif len(open_classes) > 1 and match[3] == open_classes[-1].name:
                open_classes[-1].stop = match.end()
                open_classes[-2].inner.append(open_classes.pop())

    def own_code(self, holder: Class) -> bytes:
        """Return the file's code with all but one class blanked, and its inner classes too."""
        parts, at = [b" " * holder.start], holder.start
        for inner in holder.inner:
            parts += [self.code[at : inner.start], b" " * (inner.stop - inner.start)]
            at = inner.stop
        return b"".join([*parts, self.code[at : holder.stop]])

    def place(self, offset: int) -> str:
        line = self.raw.count(b"\n", 0, offset) + 1
        return f"{self.label}, line {line}"
