"""What rumoca's flat model leaves out. It is read from the text, or the model is refused."""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import Any

from cosim.export.frontend.flattening import Flat
from cosim.export.frontend.library import Library
from cosim.export.frontend.text import KINDS, WORD, Text, closing, items
from cosim.export.refusals import Unsupported

_ATTRIBUTES = (b"start", b"fixed", b"min", b"max", b"nominal", b"stateSelect")
_SHAPING = re.compile(rb"\b(?:else)?if\b([^;]*?)(?:\bthen\b|;)|\[([^\[\]]*)\]|\bin\b([^;]*?)(?:\bloop\b|;)")
_DECLARATION_END = rb"[,;)]|\b(?:constrainedby|annotation)\b"
_EXPERIMENT = {"StartTime": "startTime", "StopTime": "stopTime", "Tolerance": "tolerance", "Interval": "stepSize"}


def _spans(node: Any) -> Iterator[Any]:
    waiting = [node]
    while waiting:
        node = waiting.pop()
        if isinstance(node, dict) and "source" in node and "start" in node:
            yield node
        elif isinstance(node, dict | list):
            waiting += node.values() if isinstance(node, dict) else node


def _values(code: bytes, start: int, stop: int) -> Iterator[tuple[bytes, int, int]]:
    """Yield the name of each thing that a declaration or a modifier sets, and where its value lies."""
    (head, head_stop), *value = items(code, start, stop, b"=")
    name = code[head:head_stop].partition(b"(")[0].split()
    if value and re.search(rb"\b(?:%s)\b" % KINDS, code[head:head_stop]):
        (head, head_stop), value = (value[0][0], stop), []
    if value:
        yield name[-1] if name else b"", value[0][0], stop
    if (opening := code.find(b"(", head, head_stop)) >= 0:
        for inner in items(code, opening + 1, closing(code, opening) - 1):
            yield from _values(code, *inner)


def _traces(flat: Flat) -> Callable[[Text, int, int], bool]:
    """Return a test of whether a stretch of text has left anything in the flat model."""
    seen: dict[Text, list[int]] = {}
    for text, offset in sorted(filter(None, map(flat.locate, _spans(flat.data))), key=lambda found: found[1]):
        seen.setdefault(text, []).append(offset)
    return lambda text, start, stop: bisect_left(seen.get(text, []), start) < bisect_left(seen.get(text, []), stop)


def shaping_parameters(flat: Flat) -> set[str]:
    """Return the parameters that rumoca has evaluated in a condition, an index, a size or a range.

    It does not tell of them, but such a use leaves no trace in the flat model. Names count by their last part.
    """
    applied, words = _traces(flat), set[bytes]()
    for found, text, code in flat.library.classes():
        if found.kind != b"function" and applied(text, found.start, found.stop):
            for use in _SHAPING.finditer(code, found.start):
                names = WORD.finditer(code, *use.span(use.lastindex or 0))
                words |= {name[0] for name in names if not applied(text, _path_start(code, name.start()), name.end())}
    parameters = (name for name, declared in flat.data["variables"].items() if "Parameter" in declared["variability"])
    if flat.resolved:  # there each plain word stands for a whole name
        return set(parameters) & {flat.resolved.restored(word.decode()) for word in words}
    return {name for name in parameters if name.rpartition(".")[2].encode() in words}


def _path_start(code: bytes, at: int) -> int:
    return at - len(re.search(rb"(?:\w+(?:\[[^\]]*\])?\.)*$", code[max(at - 200, 0) : at])[0])  # type: ignore[index]


def refuse_dropped_modifiers(flat: Flat) -> None:
    """A value that was applied leaves its place in the flat model. rumoca drops many beside `redeclare`."""
    applied, name = _traces(flat), flat.library.source.identifier.encode()
    classes = [
        (t, code)
        for c, t, code in flat.library.classes()
        if not t.is_standard or c.name == name or applied(t, c.start, c.stop)
    ]
    declared = [
        (text, code, word[1], *next(items(code, word.end(), len(code), _DECLARATION_END)))
        for text, code in classes
        for word in re.finditer(rb"\b(redeclare|constrainedby|replaceable)\b", code)
    ]

    def element(code: bytes, start: int, stop: int) -> bytes:
        return b"".join(re.split(rb"[(=]", re.sub(rb"\[.*?\]", b"", code[start:stop]))[0].split()[-1:])

    redeclared = {
        (element(code, start, stop), setting)
        for _, code, word, start, stop in declared
        if word == b"redeclare"
        for setting in [b"", *(found[0] for found in _values(code, start, stop))]
    }
    for text, code, word, start, stop in declared:
        own = element(code, start, stop)
        for setting, *where in _values(code, start, stop):
            relevant = word != b"replaceable" or (
                (own, b"") in redeclared and (own, setting) not in redeclared and setting != own
            )
            # What a redeclared component sets in its members is applied, though often without its place.
            is_class = re.match(rb"(\s|\w)*?\b(%s)\b" % KINDS, code[start:stop])
            relevant &= word == b"constrainedby" or bool(is_class) or setting in (own, *_ATTRIBUTES)
            if relevant and setting not in (b"unit", b"displayUnit", b"quantity") and not applied(text, *where):
                raise Unsupported(f"the value of `{setting.decode()}` in this `{word.decode()}`", text.place(where[0]))


def experiment(library: Library) -> dict[str, float]:
    """Return the model's annotation `experiment`, in FMI's words."""
    name, found = library.source.identifier.encode(), {}
    for holder, text, code in library.classes():
        if (
            holder.name == name
            and (match := re.search(rb"\bexperiment\s*\(([^)]*)", code))
            and text.path == library.source.file
        ):
            given = dict(re.findall(r"(\w+)\s*=\s*([-+]?\.?\d[\d.]*(?:[eE][-+]?\d+)?)\s*(?:,|$)", match[1].decode()))
            found = {"stopTime": 1.0} | {ours: float(given[key]) for key, ours in _EXPERIMENT.items() if key in given}
    return found
