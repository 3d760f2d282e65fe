"""A column's names and its unit, as headers write them."""

import re
import unicodedata
from dataclasses import dataclass

INDEX = "index"
"""The name of a first column that has none, as pandas writes it."""
_FULL_WIDTH = str.maketrans("（）［］", "()[]")
_WITH_UNIT = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))|(.*\S)\s+(?:/|in)\s+(\S+)", re.DOTALL)


def loosely(name: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold())


@dataclass(frozen=True)
class Column:
    index: int
    header: str
    name: str
    unit: str
    aliases: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return (self.header, self.name, *self.aliases)


def read_header(index: int, header: str, unit: str) -> Column:
    header = re.sub(r"^(?:'(?=[=+@-])|#\s*)", "", header.strip())
    unit = re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", unit.strip())
    match = _WITH_UNIT.fullmatch(header.translate(_FULL_WIDTH))
    if match is None or re.search(r"\S\[[\d,]+\]$|^der\(", header):  # x[1] and der(x) are names
        return Column(index, header, header, unit)
    own = (match[2] or match[3] or match[5] or "").strip()
    name = match[1] or match[4] or header
    # Makers number their columns, and add the sensor's tag: 7:Outdoor temp.(R1T)(C)
    untagged = re.sub(r"\s*\(.*\)$", "", name)
    shorter = dict.fromkeys((untagged, *(re.sub(r"^\d+:\s*", "", text) for text in (name, untagged))))
    aliases = tuple(text for text in shorter if text and text != name)
    return Column(index, header, name, own or unit if unit in ("", "-") else unit, aliases)
