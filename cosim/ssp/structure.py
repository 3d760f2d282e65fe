"""Reads the tree of an SSP's systems and components."""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from cosim import limits, units
from cosim.errors import InputError, SettingError
from cosim.fmi.archive import Archive
from cosim.fmi.variables import Variables
from cosim.fmi.zipped import Zipped
from cosim.ssp.xml import Node, parse
from cosim.units import Unit
from rgpm.support.native.compiler import cache_folder

DEFAULT = "SystemStructure.ssd"
FMU, _SSD, _SSP = (f"application/x-{kind}" for kind in ("fmu-sharedlibrary", "ssp-definition", "ssp-package"))


@dataclass(eq=False)
class Part:
    """A system, or a component with its FMU. One that refers to another SSD has both elements as `nodes`."""

    path: tuple[str, ...]
    nodes: list[Node]
    parts: dict[str, "Part"] = field(default_factory=dict)
    archive: Archive | None = None
    variables: Variables | None = None

    def walk(self) -> Iterator["Part"]:
        """Yield inner parts before the system that holds them."""
        for part in self.parts.values():
            yield from part.walk()
        yield self

    def connector(self, name: str) -> Node | None:
        return next((c for node in self.nodes for c in node.all("Connectors/Connector") if c.get("name") == name), None)

    def own_unit(self, name: str) -> Unit | None:
        """Return the unit that the FMU gives a variable."""
        return self.variables.unit(self.variables.find(name)[0]) if self.variables and name in self.variables else None

    def unit(self, name: str) -> Unit | None:
        """Return a connector's unit. It need not repeat that of the FMU."""
        connector, own = self.connector(name), self.own_unit(name)
        named = next((kind.get("unit") for kind in ([] if connector is None else connector) if kind.get("unit")), None)
        if connector is None or not named or (own and own.name == named):
            return own
        found = unit_in(connector.top, named)
        return found.difference() if own and own.relative else found


def unit_in(top: Node, name: str) -> Unit:
    try:
        return units.unit(name if name in top.units() else name.strip("[]"), top.units())
    except SettingError:
        return units.opaque(name)


def unpacked(path: Path) -> Path:
    """Return a folder with the archive's files. It lies in the cache, since the run's own process needs it too."""
    archive = Zipped(path)
    if DEFAULT not in archive.entries:
        raise archive.error(f"has no {DEFAULT} at its top, so it is no SSP. Export it again.")
    folder = cache_folder() / f"ssp-{archive.sha256[:32]}"
    if all((folder / name).is_file() for name in archive.entries):
        return folder
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(prefix=folder.name, dir=folder.parent))
    except OSError:
        draft = Path(tempfile.mkdtemp(prefix=folder.name))
    archive.extract(draft)
    with suppress(OSError):
        return draft.rename(folder)
    return draft


def open_description(path: Path, label: str = "") -> Node:
    if path.suffix.lower() == ".ssd":
        return parse(path.resolve(), path.resolve().parent, "")
    folder = unpacked(path)
    return parse(folder / DEFAULT, folder, f"{label}{path.name}: ")


class Tree:
    def __init__(self, top: Node) -> None:
        self._count = 0
        self.root = self._part((), self._system_of(top))

    @staticmethod
    def _system_of(top: Node) -> Node:
        if top.tag != "SystemStructureDescription" or (system := top.one("System")) is None:
            raise top.error("is no system structure description. Export the SSP again.")
        if not top.get("version", "1").lower().removeprefix("draft").startswith(("1", "2")):
            raise top.unsupported(f"SSP version {top.get('version')}")
        return system

    def _part(self, path: tuple[str, ...], node: Node) -> Part:
        self._count += 1
        if len(path) > limits.NESTED_SYSTEMS or self._count > limits.SYSTEM_COMPONENTS:
            raise node.error(
                "the systems are nested too deep, or hold too many components. Check that none holds itself."
            )
        if node.tag == "Component":
            return self._component(path, node)
        if node.tag != "System" or node.all("SignalDictionaries/*"):
            raise node.unsupported("signal dictionaries" if node.tag.startswith("S") else f"the element {node.tag}")
        part = Part(path, [node])
        for element in node.all("Elements/*"):
            if (name := element.need("name")) in part.parts:
                raise element.error(f"another element is called '{name}'. Rename one.")
            part.parts[name] = self._part((*path, name), element)
        return part

    def _component(self, path: tuple[str, ...], node: Node) -> Part:
        kind = node.get("type", FMU)
        if not node.get("source"):
            raise node.error(f"the component '{path[-1]}' has no source. Give it an FMU.")
        if kind in (_SSD, _SSP):
            top = node.read() if kind == _SSD else open_description(node.source(), node.label)
            inner = self._part(path, self._system_of(top))
            inner.nodes.append(node)
            return inner
        if kind != FMU:
            raise node.unsupported(f"components of the type {kind}")
        if node.get("implementation") == "ScheduledExecution":
            raise node.unsupported("Scheduled Execution")
        source = node.source()
        try:
            archive = Archive(source)
            return Part(path, [node], archive=archive, variables=Variables(archive))
        except InputError as error:
            raise node.error(str(error)) from None
