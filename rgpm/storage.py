"""Maps on disk: JSON with a format version, never pickle."""

import json
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import rgpm
from rgpm.errors import InputError
from rgpm.files import decode, read_bytes, write_text

if TYPE_CHECKING:
    from rgpm.core.maps import Map

FORMAT = "rgpm-map"
VERSION = 1
_KINDS = ("RGP", "RGPm", "Bank")


def save(model: "Map", path: Path) -> None:
    kind = next(cls.__name__ for cls in type(model).__mro__ if cls.__name__ in _KINDS)
    write_text(path, json.dumps({"format": FORMAT, "version": VERSION, "kind": kind, **model.to_dict()}) + "\n")


def load(path: str | PathLike[str]) -> Any:
    """Read a map that `save` wrote. It predicts, and goes on learning, exactly as the saved one would.

    Args:
        path: The map's JSON file.
    """
    file = Path(path)
    try:
        data = json.loads(decode(read_bytes(file), file))
    except json.JSONDecodeError as error:
        raise InputError(f"{file}, line {error.lineno}: is not a whole map ({error.msg}). Save it again.") from None
    except RecursionError:
        data = None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f"{file}: is not an rgpm map. Give a file written by `rgpm fit`, `cosim run` or save().")
    version = data.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(f"{file}: has format version {version}; this release reads {VERSION}. Upgrade rgpm-cosim.")
    try:
        if version != VERSION or data["kind"] not in _KINDS:
            raise ValueError(f"version {version!r}, kind {data.get('kind')!r}")
        return getattr(rgpm, data["kind"]).from_dict(data)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{file}: the map is damaged ({error}). Restore it from a copy, or learn it again.") from None
