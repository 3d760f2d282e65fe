"""The pieces for writing a scenario file."""

import io
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, CommentedMap, CommentedSeq


def quoted(text: str) -> str:
    """Return YAML for exactly this text."""
    plain = re.fullmatch(r"[A-Za-z_][\w./-]*", text, re.ASCII) and text.lower() not in ("null", "true", "false")
    return text if plain else "'" + text.replace("'", "''") + "'" if text.isprintable() else json.dumps(text)


def path_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return file.resolve().as_posix()


def _styled(value: Any) -> Any:
    """Write a list of numbers in a line, and a mapping with a key in each."""
    if isinstance(value, Mapping):
        return CommentedMap((key, _styled(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        items = CommentedSeq(map(_styled, value))
        if not any(isinstance(item, Mapping | list) for item in items):
            items.fa.set_flow_style()
        return items
    return value


def dump(data: Mapping[str, Any]) -> str:
    yaml = YAML(pure=True)
    yaml.width = 120
    yaml.representer.add_representer(type(None), lambda out, _: out.represent_scalar("tag:yaml.org,2002:null", "null"))
    stream = io.StringIO()
    yaml.dump(_styled(data), stream)
    return stream.getvalue()
