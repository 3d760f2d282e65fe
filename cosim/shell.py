"""Commands that a message offers for pasting into a shell."""

import os
import re
import shlex
from collections.abc import Iterable


def _for_windows(word: str) -> str:
    """Both of its shells take double quotes, and need them for more than spaces. A backslash would escape one."""
    escaped = re.sub(r'\\+(?="|$)', r"\g<0>\g<0>", word).replace('"', '""')
    return word if re.fullmatch(r"[\w.:/\\=-]+", word) else f'"{escaped}"'


def command_line(words: Iterable[str]) -> str:
    return " ".join(map(_for_windows if os.name == "nt" else shlex.quote, words))
