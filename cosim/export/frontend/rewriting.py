"""Rewrites, in the copy that rumoca reads, what it would drop or refuse into Modelica of the same meaning."""

import re
from collections.abc import Iterator
from typing import Any

from cosim.export.frontend.library import Library
from cosim.export.frontend.text import KINDS, Text, blank, closing, items, sections
from cosim.export.refusals import Unsupported

DERIVATIVE_MARK = 1.0987654321e-99
"""rumoca takes der() only of a variable. That of an expression reaches it as expression .* (time * this number)."""
Edit = tuple[int, int, bytes]
_HEAD = re.compile(rb"\s*(?:(if|elseif|when|elsewhen)\b|(else)\b|(for)\b|(end)\s+(?:if|when|for)\b)")
_CALL = re.compile(rb"\s*([A-Za-z_.][\w.]*)\s*\(")
_MODIFIER = re.compile(
    rb"\s*((?:(?:each|final)\s+)*)(?!re(?:declare|placeable)\b)(\w+(?:\s*\.\s*\w+)*)\s*(?=\(|=(?!=))"
)
_DOTTED = re.compile(rb"[(,]\s*(?:(?:each|final)\s+)*[A-Za-z_]\w*(?:\.\w+)+\s*(?:=(?!=)|\(\s*(?:each\s+)?\w+\s*=(?!=))")
_KEPT = (b"connect", b"annotation", b"reinit")


def _one_line(text: Text, start: int, stop: int) -> bytes:
    """Return source text without its comments and line breaks."""
    kept = re.sub(
        rb'("(?:[^"\\]|\\.)*")|//[^\n]*|/\*.*?\*/', lambda m: m[1] or b" ", text.raw[start:stop], flags=re.DOTALL
    )
    return kept.replace(b"\n", b" ")


def _lifted(text: Text, code: bytes, start: int, stop: int) -> Iterator[Edit]:
    """Yield edits to one equation section that lift `assert` and `terminate` out of if-equations, which drop them."""
    nest: list[tuple[bytes, list[bytes]]] = []  # each open construct, with its conditions so far or its range
    waiting = b""
    for at, end in items(code, start, stop, b";"):
        while head := _HEAD.match(code, at, end):
            at = head.end()
            if head[4] or (not nest and head[0].strip().startswith(b"else")):
                nest = nest[:-1]
            elif head[2]:
                nest[-1][1].append(b"true")
            else:
                last = re.compile(rb"\bloop\b" if head[3] else rb"\bthen\b").search(code, at, end)
                if last is None:
                    return
                if not head[0].strip().startswith(b"else"):
                    nest.append((head[0].strip(), []))
                nest[-1][1].append(_one_line(text, at, last.start()))
                at = last.end()
        kinds, call = [kind for kind, _ in nest], _CALL.match(code, at, end)
        after = call and closing(code, call.end() - 1)
        if call and after and call[1] not in _KEPT and b"when" not in kinds and b"=" not in code[after:end]:
            if call[1] not in (b"assert", b"terminate") and not call[1].endswith(b"print"):
                raise Unsupported(f"{call[1].decode()}() as an equation of its own", text.place(call.start(1)))
            if b"if" in kinds and not call[1].endswith(b"print"):
                first, *more = (_one_line(text, *item) for item in items(code, call.end(), after - 1))
                taken = b" and ".join(
                    (b"(%s)" if condition is conditions[-1] else b"not (%s)") % condition
                    for kind, conditions in nest
                    if kind == b"if"
                    for condition in conditions
                )
                moved = b"when {initial() and %s, %s} then terminate(%s); end when;" % (taken, taken, first)
                if call[1] == b"assert":
                    moved = b"assert(if %s then %s else true, %s);" % (taken, first, b",".join(more))
                for _, (over,) in reversed([entry for entry in nest if entry[0] == b"for"]):
                    moved = b"for %s loop %s end for;" % (over, moved)
                waiting += b" " + moved
                yield call.start(1), end + 1, blank(code[call.start(1) : end + 1])
        if waiting and not nest:
            yield end + 1, end + 1, waiting
            waiting = b""


def _conditional_calls(text: Text, code: bytes) -> Iterator[Edit]:
    """The standard library is left as it is: its conditional assertions check only its own parameters."""
    for keyword, start, stop in () if text.is_standard else sections(code):
        if keyword == b"equation":
            yield from _lifted(text, code, start, stop)


def _derivatives(text: Text, code: bytes) -> Iterator[Edit]:
    for match in re.finditer(rb"\bder\s*\(", code):
        end = closing(code, match.end() - 1)
        is_name = re.fullmatch(rb"[\w.\s]*", re.sub(rb"\[[^\]]*\]", b"", code[match.end() : end - 1]))
        if not is_name and len(list(items(code, match.end(), end - 1))) == 1:
            yield match.start(), match.end(), b"((" + blank(match[0])
            yield end, end, b" .* (time * %r))" % DERIVATIVE_MARK


def _real_ranges(text: Text, code: bytes) -> Iterator[Edit]:
    """An iterator over real numbers becomes one that counts from 0."""
    for match in () if text.is_standard else re.finditer(rb"\b(\w+)\s+in\b", code):
        start, stop = next(items(code, match.end(), len(code), rb"[,)\]}]|\bloop\b"))
        parts = [_one_line(text, *part).strip() for part in items(code, start, stop, b":")]
        counts = not re.search(rb"\d\.|\.\d|/", b":".join(parts)) and (
            len(parts) == 2 or not re.search(rb"[A-Za-z]", b"".join(parts[:2]))
        )
        if stop == len(code) or len(parts) not in (2, 3) or counts:
            continue
        first, step, last = parts if len(parts) == 3 else (parts[0], b"1", parts[1])
        counted = b" 0:integer(((%s) - (%s))/(%s) + 1e-10) " % (last, first, step)
        yield start, stop, counted + b"\n" * code.count(b"\n", start, stop)
        for use in re.compile(rb"(?<![\w.])%s\b" % match[1]).finditer(code, *_reach(code, match.start(), stop)):
            if use.start() != match.start():
                yield use.start(), use.end(), b"((%s) + %s*(%s))" % (first, match[1], step)


def _reach(code: bytes, iterator: int, after: int) -> tuple[int, int]:
    """Return the brackets around an iterator, or else the rest of its loop."""
    statement = code.rfind(b";", 0, iterator) + 1
    for opening in reversed([m.start() for m in re.compile(rb"[({]").finditer(code, statement, iterator)]):
        if closing(code, opening) > iterator:
            return opening, closing(code, opening)
    depth = 0
    for edge in re.compile(rb"\bloop\b|\bend\s+(?:for|while)\b").finditer(code, after):
        if not (depth := depth + (1 if edge[0] == b"loop" else -1)):
            return after, edge.start()
    return after, after


def _merged(text: Text, code: bytes, start: int, stop: int) -> bytes:
    """Return a list of modifiers in which `a.b = 1, a.c = 2` has become `a(b = 1, c = 2)`, at every depth."""
    tree: dict[Any, Any] = {}

    def add(into: dict[Any, Any], start: int, stop: int) -> None:
        for at, end in items(code, start, stop):
            if not (match := _MODIFIER.match(code, at, end)):
                into[at] = _one_line(text, at, end)
                continue
            node: dict[Any, Any] = into
            for part in re.findall(rb"\w+", match[2]):
                node = node.setdefault(part, {})
            node["prefix"], after = match[1], match.end()
            if code[after : after + 1] == b"(":
                add(node, after + 1, (after := closing(code, after)) - 1)
            node["value"] = node.get("value", b"") + _one_line(text, after, end)

    def written(node: dict[Any, Any]) -> bytes:
        parts = []
        for key, inner in node.items():
            if isinstance(key, bytes):
                inside = written(inner)
                parts.append(
                    inner.get("prefix", b"") + key + (b"(%s)" % inside if inside else b"") + inner.get("value", b"")
                )
            elif isinstance(key, int) and inner.strip():
                parts.append(inner)
        return b", ".join(parts)

    add(tree, start, stop)
    return written(tree)


def _dotted_modifiers(text: Text, code: bytes) -> Iterator[Edit]:
    """rumoca drops some modifiers with a dotted name, and keeps the same ones when they are nested."""
    for keyword, at, stop in sections(code):
        while keyword in (b"public", b"protected") and (opening := code.find(b"(", at, stop)) >= 0:
            at = closing(code, opening)
            before = code[max(code.rfind(b";", 0, opening), 0) : opening]
            is_value = b"=" in before.rpartition(b",")[2] and not re.search(
                rb"\b(?:%s)\s+\w+\s*=[\s\w.]*$" % KINDS, before
            )
            if _DOTTED.search(code, opening, at) and not is_value and not before.rstrip().endswith(b"annotation"):
                yield (
                    opening + 1,
                    at - 1,
                    _merged(text, code, opening + 1, at - 1) + b"\n" * code.count(b"\n", opening, at),
                )


def rewrite(library: Library) -> None:
    for finder in (_dotted_modifiers, _conditional_calls, _derivatives, _real_ranges):
        edits: dict[Text, list[Edit]] = {}
        for _, text, code in library.classes():
            for edit in finder(text, code):
                edits.setdefault(text, []).append(edit)
        for text, changes in edits.items():
            raw, reached = text.raw, len(text.raw)
            for start, stop, new in sorted(changes, key=lambda edit: edit[:2], reverse=True):
                if stop > reached:
                    raise Unsupported("a range that depends on an iterator over real numbers", text.place(start))
                raw, reached = raw[:start] + new + raw[stop:], start
            library.edit(text, raw)
