"""Finds the types and the variables that have absoluteValue=false. A derived type inherits that."""

import re
from typing import Any

from cosim.export.frontend.flattening import Flat
from cosim.export.frontend.library import Library
from cosim.export.frontend.text import items

_SHORT_TYPE = re.compile(rb"\b(?:type|connector)\s+(\w+)\s*=\s*(?:input|output)?\s*([\w.]+)[^;]*")


def _said(code: bytes) -> bool | None:
    match = re.search(rb"\babsoluteValue\s*=\s*(\w+)", code)
    return match[1] == b"false" if match else None


class Differences:
    """Types are looked up by the last part of their names."""

    def __init__(self, library: Library) -> None:
        self._bases: dict[bytes, bytes] = {}
        self._stated: dict[bytes, bool] = {}
        silent = {}
        for path, text in library.files.items():
            waiting = [(text.top, (path.parent if path.name == "package.mo" else path).parts[:-1])]
            for holder, names in waiting:
                waiting += [(inner, (*names, inner.name.decode())) for inner in holder.inner if inner in library.taken]
                for match in _SHORT_TYPE.finditer(text.own_code(holder)):
                    self._bases[match[1]] = base = match[2].rpartition(b".")[2]
                    if (said := _said(match[0])) is None:
                        silent[".".join([*names, match[1].decode()])] = base
                    else:
                        self._stated[match[1]] = said
        self.derived_types = [name for name, base in silent.items() if self._is_difference(base)]
        """The full names of the types that are differences only by their base."""

    def _is_difference(self, kind: bytes) -> bool:
        for _ in range(20):
            kind = kind if kind in self._stated else self._bases.get(kind, kind)
        return self._stated.get(kind, False)

    def has(self, flat: Flat, declared: dict[str, Any]) -> bool:
        if flat.resolved:
            return declared["name"] in flat.resolved.differences
        if (found := flat.locate(declared["source_span"])) is None:
            return False
        code, start = found[0].code, found[1]
        own = next(items(code, declared["source_span"]["end"], code.find(b";", start)))
        if (said := _said(code[slice(*own)])) is not None:
            return said
        return self._is_difference(re.split(rb"[\s\[]", code[start : start + 200], maxsplit=1)[0].rpartition(b".")[2])
