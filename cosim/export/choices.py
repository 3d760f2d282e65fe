"""The choices of an export."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from cosim.export.frontend.library import Library


class Interfaces(StrEnum):
    cs = "cs"
    me = "me"
    both = "both"


class Backend(StrEnum):
    auto = "auto"
    builtin = "builtin"
    openmodelica = "openmodelica"


class Frontend(StrEnum):
    auto = "auto"
    rumoca = "rumoca"
    openmodelica = "openmodelica"


@dataclass(frozen=True)
class Job:
    library: Library
    out: Path
    fmi: int
    interfaces: Interfaces
    all_platforms: bool
