"""What a function returns that has written a scenario or a folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.results.tables import as_text

if TYPE_CHECKING:
    import pandas as pd

Rows = Sequence[Mapping[str, Any]]


@dataclass
class Written:
    """A file or a folder that was written, and what there is to say about it.

    It can be given wherever a path is expected, so `cosim.run(cosim.init("rig.fmu"))` works. Printing it shows what
    the command shows.

    Attributes:
        path: Where it is.
        parts: Sentences, and tables as lists of rows.
    """

    path: Path
    parts: list[str | Rows] = field(default_factory=list)

    @property
    def table(self) -> "pd.DataFrame":
        """The last table: the ports that `init` has mapped, or what `calibrate` or `tune` has found."""
        import pandas as pd

        return pd.DataFrame(next((part for part in reversed(self.parts) if not isinstance(part, str)), []))

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return "\n".join(part if isinstance(part, str) else f"{as_text(part)}\n" for part in self.parts if part)
