"""The pieces for writing a scenario file."""

import filecmp
import io
import json
import os
import re
import shutil
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, CommentedMap, CommentedSeq

from cosim.scenario.document import Document
from cosim.scenario.secrets import without_secrets
from rgpm.support.files import replacing, unused, write_text


def quoted(text: str) -> str:
    """Return YAML for exactly this text."""
    plain = re.fullmatch(r"[A-Za-z_][\w./-]*", text, re.ASCII) and text.lower() not in ("null", "true", "false")
    return text if plain else "'" + text.replace("'", "''") + "'" if text.isprintable() else json.dumps(text)


def flow(value: Any) -> str:
    """Return YAML in one line. Text stays text, and a number has no more digits than it needs."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{flow(key)}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(flow, value))}]"
    if isinstance(value, str):
        return value if re.fullmatch(r"-?\d[\d.e+-]* [\w/%]+", value, re.ASCII) else quoted(value)
    return f"{value:.12g}" if isinstance(value, float) else json.dumps(value)


def templates(module: str) -> Any:
    """Return the Jinja2 environment for the scenarios in the folder `templates` beside a module."""
    from jinja2 import Environment, PackageLoader, StrictUndefined  # most commands do without it

    found = Environment(
        loader=PackageLoader(module), undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    found.filters |= {"compact": compact, "dump": dump, "flow": flow, "quoted": quoted}
    return found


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


def write_with_files(document: Document, path: Path, subfolder: str) -> None:
    """Write a scenario that stands alone. The files that it names are copied into `subfolder` beside it."""
    document, copies = replace(document, data=without_secrets(document.data)), {}
    for key in document.files():
        source = Path(document.get(key))
        if source.is_absolute() and source not in copies and key[-1] != "private_key":
            target = path.parent / subfolder / source.name
            if target.exists() and not filecmp.cmp(source, target, shallow=False):
                target = unused(target)
            if not target.exists():
                with replacing(target) as draft:
                    shutil.copyfile(source, draft)
            copies[source] = path_from(path.parent, target)
        document.put(key, copies.get(source, document.get(key)))
    first = {key: document.data.get(key) for key in ("description", "step", "start", "duration")}
    write_text(
        path,
        dump({key: value for key, value in ({"version": 1} | first | document.data).items() if value or key == "seed"}),
    )


def _flow(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(_flow, value))}]" if isinstance(value, list) else str(value)


def compact(values: dict[str, Any], indent: int) -> str:
    """Return YAML with a line for each key, which is wrapped where it is long. Nothing is quoted."""
    first, rest = " " * indent, " " * (indent + 2)
    texts = (f"{key}: {_flow(value)}" for key, value in values.items())
    wrap = textwrap.TextWrapper(120, first, rest, break_on_hyphens=False).fill
    return "\n".join(wrap(text.replace(": ", ":\0").replace(" s", "\0s")).replace("\0", " ") for text in texts)
