"""An HTML page in one file, which opens offline."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from cosim.results.tables import cell, columns
from rgpm.support.files import write_text

_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>{title}</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body {{ font: 15px system-ui, sans-serif; margin: 2em auto; max-width: 1200px; padding: 0 1em; color: #222; }}
table {{ border-collapse: collapse; }}
th, td {{ padding: .3em .9em; text-align: right; border-bottom: 1px solid #ddd; }}
th:first-child, td:first-child {{ text-align: left; }}
img {{ max-width: 100%; }}
.stop, .FAIL {{ color: #b00020; }}
.pass {{ color: #17692f; }}
td.FAIL {{ background: #fde7ea; font-weight: 600; }}
td.pass {{ background: #e8f5ea; }}
td.text, th.text {{ text-align: left; }}
.verdict {{ font-size: 1.35em; font-weight: 600; }}
.wide {{ overflow-x: auto; }}
code {{ background: #f3f3f3; padding: .2em .4em; overflow-wrap: anywhere; }}
</style></head><body>
<h1>{title}</h1>
{body}
</body></html>
"""


def table(rows: Sequence[Mapping[str, Any]]) -> str:
    """Columns of text are set to the left. A cell that begins with `pass` or `FAIL` is coloured."""
    names = columns(rows)
    styles = ["text" * all(isinstance(row.get(name, ""), str) for row in rows) for name in names]

    def line(tag: str, texts: Sequence[str]) -> str:
        marks = [text[:4] * (tag == "td" and text.split(" ")[0] in ("pass", "FAIL")) for text in texts]
        cells = zip(styles, marks, map(escape, texts), strict=True)
        return (
            "<tr>" + "".join(f'<{tag} class="{style} {mark}">{text}</{tag}>' for style, mark, text in cells) + "</tr>"
        )

    body = "".join(line("td", [cell(row.get(name)) for name in names]) for row in rows)
    return f'<div class="wide"><table>{line("th", names)}{body}</table></div>'


def paragraphs(texts: Sequence[str], style: str = "") -> list[str]:
    return [f'<p class="{style}">{escape(text)}</p>' for text in texts]


def image(source: Path | bytes, text: str) -> str:
    data = source if isinstance(source, bytes) else source.read_bytes()
    return f'<img alt="{escape(text)}" src="data:image/png;base64,{base64.b64encode(data).decode()}">'


def write_page(path: Path, title: str, parts: Sequence[str]) -> None:
    write_text(path, _PAGE.format(title=escape(title), body="\n".join(parts)))
