"""What OpenModelica 1.27 is known to compute wrongly without a word. Each is refused, with a way round it."""

import re
from collections.abc import Iterator, Sequence

from cosim.errors import InputError
from cosim.export.frontend.library import Library
from cosim.export.frontend.outline import Definition, Modifier, Outline
from cosim.export.frontend.text import closing, items

_EVENT_IN_WHILE = re.compile(
    rb"^( +)while\(1\)\n\1\{\n(?:\1 .*\n|\n)*?.*\b(?:relationhysteresis|_event_\w+)\(", re.MULTILINE
)
"""It holds such a relation between events, so the loop runs never or for ever."""
_DELAYED = re.compile(rb"^ +storeDelayedExpression\(data, threadData, (\d+), (.*)$", re.MULTILINE)
_ITEM = re.compile(rb"((?:(?!constrainedby\b)[\w.\s]|\[[^\]]*\])*)(\(|=|constrainedby\b|$)")


def _redeclared(code: bytes, opening: int, path: tuple[bytes, ...] = ()) -> Iterator[tuple[bytes, ...]]:
    """Yield the path of each element that a list of modifiers redeclares."""
    for start, stop in items(code, opening + 1, closing(code, opening) - 1) if opening >= 0 else ():
        item = _ITEM.match(code, start, stop)
        if item and (words := re.sub(rb"\[[^\]]*\]", b" ", item[1]).split()):
            own = (*path, *words[-1].split(b"."))
            if {b"redeclare", b"replaceable"} & set(words):
                yield own
            elif item[2] == b"(":
                yield from _redeclared(code, item.start(2), own)


def _modifiers_on_the_way(
    outline: Outline, used: bytes, path: tuple[bytes, ...]
) -> Iterator[tuple[Definition, Modifier]]:
    """Yield what a class and its parts set in the element at `path`, other than where that is declared."""
    for named in outline.named(used):
        for holder in (named, *outline.ancestors(named)):
            for modifier in (*holder.inherited, *(holder.applied if path[1:] else ())):
                if modifier.value and modifier.path[: len(path)] == path and modifier.path[len(path) :]:
                    yield holder, Modifier(modifier.path[len(path) - 1 :], modifier.value, modifier.at)
            for kind in holder.components.get(path[0], [])[-1:] if path[1:] else ():
                yield from _modifiers_on_the_way(outline, kind.rpartition(b".")[2], path[1:])


def refuse_dropped_modifiers(library: Library, declared: Sequence[str]) -> None:
    """A modifier on a replaceable element has to outlast a later redeclaration, and OpenModelica drops it.

    `declared` holds the names in the flat model, without subscripts.
    """
    if not any(b"redeclare" in text.code for text in library.files.values() if not text.is_standard):
        return
    outline = Outline(library)
    for user in (found for found in outline.all if not found.text.is_standard):
        for used, code in user.uses:
            for path in _redeclared(code, code.find(b"(")):
                for holder, modifier in _modifiers_on_the_way(outline, used, path):
                    name = b".".join(modifier.path).decode()
                    ending = name.partition(".")[2] if path[-1] not in outline.component_names else name
                    is_there = any(f".{known}".endswith(f".{ending}") for known in declared)
                    if is_there and not re.search(rb"\b%s\s*=" % modifier.path[-1], code):
                        raise InputError(
                            f"{holder.text.place(modifier.at)}: OpenModelica would drop this value of {name}, because "
                            f"{user.name.decode()} redeclares {path[-1].decode()}. Repeat the value there."
                        )


def refuse_shadowing_iterators(flat_text: str) -> None:
    """In its own FMU, a constant takes the place of an iterator of the same name."""
    body = flat_text[flat_text.rfind("\n  model ") :]
    constants = set(re.findall(r"^    (?:constant|parameter) \w+ (\w+)", body, re.MULTILINE))
    if constants.intersection(re.findall(r"^ +for (\w+) in ", body, re.MULTILINE)):
        raise InputError(
            "the iterator of a `for` loop has the name of a constant or a parameter, and OpenModelica would mistake "
            "one for the other. Rename the iterator."
        )


def refuse_faulty_code(source: bytes) -> None:
    """Look through one of the C files that OpenModelica has written for a model."""
    if _EVENT_IN_WHILE.search(source):
        raise InputError(
            "a `while` loop in an algorithm section compares values that change continuously. Modelica allows no event "
            "there, and OpenModelica would compute the loop wrongly. Put the comparison in noEvent()."
        )
    if len(stored := set(_DELAYED.findall(source))) > len(dict(stored)):
        raise InputError(
            "OpenModelica would keep two uses of delay() in one memory, as happens if one stands in an assertion. "
            "Give each delayed value a variable of its own."
        )
