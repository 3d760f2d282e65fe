"""The types of the arguments that many functions share."""

import os
from collections.abc import Callable, Mapping
from typing import Any

File = str | os.PathLike[str]
Overrides = Mapping[str, Any] | None
Progress = Callable[[float], None] | None
