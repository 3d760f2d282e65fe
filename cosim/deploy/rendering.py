"""Fills the Jinja2 templates of the deployed files. Users' text goes in only through a filter that keeps it text."""

import re
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from cosim.export.backend.literals import c_comment, c_number, c_string

_PUBLIC = re.compile(
    r"\b(?:controller(?=_(?:init|relink|step|preview|store|restore|save|load|check)\b|\.[ch]\b)"
    r"|Controller(?=(?:Inputs|Outputs|Learned|Real)?\b)|CONTROLLER(?=_H\b|_STEP_SECONDS\b))"
)


def with_prefix(text: str, prefix: str) -> str:
    """Put a prefix before each public name of the deployed C, in that name's own style."""
    styles = {
        "controller": f"{prefix.lower()}_",
        "Controller": prefix.title().replace("_", ""),
        "CONTROLLER": f"{prefix.upper()}_",
    }
    return _PUBLIC.sub(lambda match: styles[match[0]] + match[0], text) if prefix else text


def c_real(value: float) -> str:
    return f"REAL({c_number(value)})"


def _markdown_text(text: object) -> str:
    return re.sub(r"[^\w .,:/%°-]", lambda match: f"&#{ord(match[0])};", str(text))


_JINJA = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
_JINJA.filters |= {"c_comment": c_comment, "c_number": c_number, "c_real": c_real, "c_string": c_string}
_JINJA.filters |= {"text": _markdown_text, "statements": "\n    ".join}


@cache
def _template(file: str | Path, prefix: str) -> jinja2.Template:
    path = Path(__file__).with_name("templates") / file
    return _JINJA.from_string(with_prefix(path.read_text("utf-8"), prefix))


def render(file: str | Path, prefix: str = "", **values: Any) -> str:
    """`file` is in the folder `templates`, unless its path is absolute."""
    return _template(file, prefix).render(values)
