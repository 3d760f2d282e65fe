"""The choices of an export."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from cosim.export.frontend.library import Library

Interfaces = Literal["cs", "me", "both"]
Backend = Literal["auto", "builtin", "openmodelica"]
Frontend = Literal["auto", "rumoca", "openmodelica"]


@dataclass(frozen=True)
class Job:
    library: Library
    out: Path
    fmi: int
    interfaces: Interfaces
    all_platforms: bool
