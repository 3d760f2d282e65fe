"""Reads maps from disk: JSON with a format version, never pickle."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

from rgpm.core.maps import FORMAT, KINDS, VERSION
from rgpm.core.model import RGP, RGPm
from rgpm.errors import InputError
from rgpm.support.files import decode, read_bytes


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
        if version != VERSION or data["kind"] not in KINDS:
            raise ValueError(f"version {version!r}, kind {data.get('kind')!r}")
        if data["kind"] == "Bank":
            from rgpm.selftuning.bank import Bank  # it needs SciPy, which takes long to import

            return Bank.from_dict(data)
        return (RGP if data["kind"] == "RGP" else RGPm).from_dict(data)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{file}: the map is damaged ({error}). Restore it from a copy, or learn it again.") from None
