"""The XML files of an SSP, with the file and line of each element for messages."""

import os
from pathlib import Path
from urllib.parse import unquote, urlsplit
from xml.etree import ElementTree
from xml.parsers import expat

from cosim import limits
from cosim.errors import InputError
from cosim.fmi.definitions import defined
from cosim.units import Unit
from rgpm.support.files import read_bytes


class Node(ElementTree.Element):
    """Its tag has no namespace. `root` is the folder that its references must not leave, `label` that folder's name."""

    file: Path
    root: Path
    label: str
    line: int
    top: "Node"

    @property
    def place(self) -> str:
        return f"{self.label}{self.file.relative_to(self.root).as_posix()}, line {self.line}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def unsupported(self, what: str) -> InputError:
        return self.error(f"cosim does not support {what}. Take that out of the system, or use another master.")

    def all(self, path: str) -> "list[Node]":
        return self.findall(path)  # type: ignore[return-value]

    def one(self, path: str) -> "Node | None":
        return next(iter(self.all(path)), None)

    def need(self, attribute: str) -> str:
        if attribute not in self.attrib:
            raise self.error(f"{self.tag} has no '{attribute}'. Add it.")
        return self.attrib[attribute]

    def flag(self, attribute: str) -> bool:
        return self.get(attribute, "").strip() in ("true", "1")

    def number(self, attribute: str, default: float | None = None) -> float:
        text = self.need(attribute) if default is None else self.get(attribute, default)
        try:
            return float(text)
        except ValueError:
            raise self.error(f"{attribute} must be a number, got '{text}'.") from None

    def source(self) -> Path:
        """Return the file that `source` refers to."""
        uri = urlsplit(self.need("source").replace("\\", "/"))
        if uri.fragment or self.get("sourceBase", "SSD") != "SSD":
            raise self.unsupported(f"a source inside another file, such as '{self.get('source')}'")
        path = Path(os.path.normpath(self.file.parent / unquote(uri.path)))
        if uri.scheme or uri.netloc or (self.label and not path.is_relative_to(self.root)):
            raise self.error(f"the source '{self.get('source')}' lies outside the SSP. Put the file into it.")
        if not path.is_file():
            raise self.error(f"the source '{self.get('source')}' is missing. Put the file into the SSP.")
        return path

    def read(self) -> "Node":
        return parse(self.source(), self.root, self.label)

    def units(self) -> dict[str, Unit]:
        """Return the units that are defined directly below this element."""
        try:
            bases = {unit.need("name"): base.attrib for unit in self.all("Units/Unit") for base in unit.all("BaseUnit")}
            return {name: unit for name, base in bases.items() if (unit := defined(name, base))}
        except ValueError as error:
            raise self.error(f"a unit's definition cannot be read ({error}). Correct it.") from None


def parse(file: Path, root: Path, label: str) -> Node:
    parser, builder = expat.ParserCreate(namespace_separator=" "), ElementTree.TreeBuilder(Node)
    made: list[Node] = []
    root = root if file.is_relative_to(root) else file.parent

    def start(tag: str, attributes: dict[str, str]) -> None:
        made.append(builder.start(tag.rpartition(" ")[2], attributes))  # type: ignore[arg-type]
        made[-1].file, made[-1].root, made[-1].label = file, root, label
        made[-1].line, made[-1].top = parser.CurrentLineNumber, made[0]

    def refuse_entity(*_: object) -> None:
        raise expat.ExpatError("it declares entities")

    parser.StartElementHandler, parser.EntityDeclHandler = start, refuse_entity
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(" ")[2])
    try:
        parser.Parse(read_bytes(file, limits.MODEL_DESCRIPTION_BYTES), True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(
            f"{label}{file.relative_to(root)}: is not well-formed XML ({error}). Export it again."
        ) from None
    return made[0]
