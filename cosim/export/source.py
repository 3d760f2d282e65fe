"""Finds the model that `cosim export` was asked for."""

import hashlib
import re
import uuid
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from cosim import shipped
from cosim.errors import InputError, suggest
from rgpm.files import decode, read_bytes

RUNTIME = Path(__file__).with_name("c")
_CLASS_NAME = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*", re.ASCII)


class Interfaces(StrEnum):
    cs = "cs"
    me = "me"
    both = "both"


@dataclass(frozen=True)
class Source:
    """The class `model` in `file`. `root` is its outermost package's folder, or the file if it stands alone."""

    file: Path
    root: Path
    model: str

    @property
    def identifier(self) -> str:
        return self.model.rpartition(".")[2]

    def files(self) -> list[Path]:
        return sorted(self.root.rglob("*.mo"), key=Path.as_posix) if self.root.is_dir() else [self.root]

    def token(self) -> str:
        """Return the FMU's GUID: a digest of the Modelica sources and the C runtime, which shows a stale FMU."""
        digest = hashlib.sha256(self.model.encode())
        for file in [*self.files(), *sorted(RUNTIME.glob("*.[ch]"))]:
            digest.update(decode(read_bytes(file), file).encode())
        return f"{{{uuid.UUID(bytes=digest.digest()[:16])}}}"


def locate(target: str, model: str | None = None) -> Source:
    """Resolve a `.mo` file, a package's folder or a shipped rig's name. By default take the first model in it."""
    rigs = {name: shipped.MODELICA / "Rigs" / f"{name}.mo" for name in shipped.fmus()}
    file = Path(target) if Path(target).exists() else rigs.get(target.removeprefix("Refrigeration.Rigs."))
    if file is None:
        raise InputError(f"{target}: is neither a Modelica file nor a shipped rig. {suggest(target, rigs)}")
    file = (file / "package.mo" if file.is_dir() else file).resolve()
    declared = re.search(r"^\s*(?:model|block)\s+(\w+)", decode(read_bytes(file), file), re.MULTILINE)
    root, path = file, [] if file.name == "package.mo" else [declared[1] if declared else file.stem]
    while (root.parent / "package.mo").is_file():
        root = root.parent
        path.insert(0, root.name)
    name = model or ".".join(path)
    if not _CLASS_NAME.fullmatch(name):
        raise InputError(f"{target}: '{name}' is not a plain Modelica class name. Name the class with --model.")
    return Source(file, root, name)
