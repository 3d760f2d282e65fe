"""HTML pages, each in one file that opens offline. A template is named by its path below `cosim`."""

import base64
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from cosim.results import verdicts
from cosim.results.tables import cell, columns
from rgpm.support.files import write_text


def _alignments(rows: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    return {name: "text" if all(isinstance(row.get(name, ""), str) for row in rows) else "" for name in columns(rows)}


def _base64_png(picture: Any) -> str:
    """Encode a PNG file, or a Matplotlib figure."""
    if isinstance(picture, Path):
        return base64.b64encode(picture.read_bytes()).decode()
    picture.savefig(stream := io.BytesIO(), format="png", pil_kwargs={"compress_level": 3})
    return base64.b64encode(stream.getvalue()).decode()


TEMPLATES = Environment(
    loader=PackageLoader("cosim", "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)
TEMPLATES.filters |= {"alignments": _alignments, "base64_png": _base64_png, "cell": cell}
TEMPLATES.globals["verdicts"] = verdicts


def write_page(path: Path, template: str, title: str, **context: Any) -> None:
    write_text(path, TEMPLATES.get_template(template).render(title=title, **context))
