"""What each class declares, extends and modifies, as far as its text shows.

Classes are looked up by the last part of their name, so a lookup may find too many. A renaming import is not followed.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from cosim.export.frontend.library import Library
from cosim.export.frontend.text import KINDS, Class, Text, blank, closing, items, sections

_EXTENDS = re.compile(rb"\s*extends\s+[\w.]*?(\w+)\s*(?=\(|annotation\b|$)")
_SHORT = re.compile(rb"([\w\s]*?)\b(%s)\s+(\w+)\s*=\s*(?:(?:input|output)\s+)?[\w.]*?(\w+)(?![\w.])\s*" % KINDS)
_PACKAGE_USE = re.compile(rb"\b(\w+)\.(?=[A-Za-z_*{])|\bredeclare\s[\w\s]*?\bpackage\s+\w+\s*=\s*[\w.]*?(\w+)(?![\w.])")
_HEAD = re.compile(rb"(?:(?!\b(?:if|annotation|constrainedby)\b)[\w.\s])*")


@dataclass
class Modifier:
    """In `a(b.c = 1)`, `path` is a, b, c. `value` is empty if none is given."""

    path: tuple[bytes, ...]
    value: bytes
    at: int


@dataclass(eq=False)
class Definition:
    """`inherited` modifies the bases, and `applied` the components. `components` holds the prefixes of each.

    `uses` pairs each base, and the class of each component, with the text that modifies it.
    """

    name: bytes
    kind: bytes
    prefixes: list[bytes]
    text: Text
    at: int
    parent: "Definition | None"
    code: bytes = b""
    bases: list[bytes] = field(default_factory=list)
    inherited: list[Modifier] = field(default_factory=list)
    applied: list[Modifier] = field(default_factory=list)
    components: dict[bytes, list[bytes]] = field(default_factory=dict)
    uses: list[tuple[bytes, bytes]] = field(default_factory=list)

    @property
    def is_short(self) -> bool:
        return not self.code


def _modifiers(code: bytes, plain: bytes, opening: int, path: tuple[bytes, ...] = ()) -> Iterator[Modifier]:
    """`plain` is `code` without subscripts."""
    if plain[opening : opening + 1] != b"(":
        return
    for start, stop in items(plain, opening + 1, closing(plain, opening) - 1):
        head = _HEAD.match(plain, start, stop)
        if head and (words := head[0].split()) and not {b"redeclare", b"replaceable"} & set(words):
            own, value = (*path, *words[-1].split(b".")), list(items(plain, start, stop, b"="))[1:]
            yield Modifier(own, code[value[0][0] : stop] if value else b"", head.end())
            yield from _modifiers(code, plain, head.end(), own)


def _elements(code: bytes, start: int) -> Iterator[tuple[int, int]]:
    for keyword, begin, stop in sections(code, start):
        if keyword in (b"public", b"protected"):
            yield from items(code, begin, stop, b";")


class Outline:
    def __init__(self, library: Library) -> None:
        self.all: list[Definition] = []
        self._model = library.source.identifier.encode()
        for text in library.files.values():
            self._read(text.top, text, None, library)
        self.component_names = {name for found in self.all for name in found.components}
        self.set_by_instances = {modifier.path[-1] for found in self.all for modifier in found.applied}
        self.set_by_classes = {modifier.path[-1] for found in self.all for modifier in found.inherited}
        self._named: dict[bytes, list[Definition]] = {}
        for found in self.all:
            self._named.setdefault(found.name, []).append(found)

    def _read(self, holder: Class, text: Text, parent: Definition | None, library: Library) -> None:
        plain = code = text.own_code(holder)
        while b"[" in plain and (fewer := re.sub(rb"\[[^\[\]]*\]", lambda m: blank(m[0]), plain)) != plain:
            plain = fewer
        header = re.compile(rb"\s*within[^;]*;|" if holder is text.top else rb"([\w\s]*?)\b%s\b" % holder.name)
        begin = match.end() if (match := header.match(code, holder.start)) else holder.start
        own = Definition(holder.name, holder.kind, code[holder.start : begin].split(), text, begin, parent, code)
        self.all.append(own)
        for start, stop in _elements(plain, begin):
            if extends := _EXTENDS.match(plain, start, stop):
                own.bases.append(extends[1])
                own.uses.append((extends[1], code[start:stop]))
                own.inherited += _modifiers(code, plain, extends.end())
            elif short := _SHORT.match(plain, start, stop):
                alias = Definition(short[3], short[2], short[1].split(), text, short.start(3), own, bases=[short[4]])
                alias.inherited += _modifiers(code, plain, short.end())
                alias.uses.append((short[4], code[start:stop]))
                self.all.append(alias)
            elif not re.compile(rb"\s*(?:import|end|annotation)\b").match(plain, start):
                prefixes: list[bytes] = []
                for at, end in items(plain, start, stop):
                    if (head := _HEAD.match(plain, at, end)) and (words := head[0].split()):
                        own.components[words[-1]] = prefixes = prefixes or words[:-1]
                        own.applied += _modifiers(code, plain, head.end(), (words[-1],))
                        own.uses += [(kind.rpartition(b".")[2], code[at:end]) for kind in prefixes[-1:]]
        for inner in holder.inner:
            if inner in library.taken:
                self._read(inner, text, own, library)

    def named(self, name: bytes) -> list[Definition]:
        return self._named.get(name, [])

    def ancestors(self, child: Definition) -> list[Definition]:
        found = [child]
        for known in found:
            found += dict.fromkeys(base for name in known.bases for base in self.named(name) if base not in found)
        return found[1:]

    def components(self, holder: Definition) -> dict[bytes, list[bytes]]:
        """Return the inherited ones too."""
        return {name: how for known in (*self.ancestors(holder), holder) for name, how in known.components.items()}

    def _keeps_default(self, holder: Definition, name: bytes) -> bool:
        """Tell whether some instance of a class may leave its replaceable package as it is."""
        waiting = [holder]
        for known in waiting:
            if known.name == self._model:
                return True
            for user in self.all:
                for used, code in user.uses:
                    if used == known.name and not re.search(rb"\bpackage\s+%s\b" % name, code):
                        if used not in user.bases:
                            return True
                        if user not in waiting:
                            waiting.append(user)
        return False

    @cached_property
    def defaults(self) -> list[Definition]:
        """The replaceable classes that may keep their default."""
        return [
            found
            for found in self.all
            if found.is_short and b"replaceable" in found.prefixes
            if found.parent and (found.parent.kind == b"package" or self._keeps_default(found.parent, found.name))
        ]

    @cached_property
    def named_packages(self) -> set[bytes]:
        """The names that stand before a dot, or take the place of a replaceable package."""
        return {a or b for found in self.all for a, b in _PACKAGE_USE.findall(found.code)}

    @cached_property
    def in_use(self) -> set[bytes]:
        """The names of the packages whose members may be looked up."""
        return self.named_packages | {found.bases[0] for found in self.defaults}
