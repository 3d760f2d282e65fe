"""How to run a scenario, as opposed to what it describes."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Options:
    out: Path | None = None
    """The folder for the results. Without one they stay in memory."""
    numbered: bool = False
    """If `out` exists, use OUT-2, OUT-3, ... instead."""
    overwrite: bool = False
    engine: str = "auto"
    plots: bool = True
    formats: tuple[str, ...] = ()
    """Copies of results.csv to write as well: `parquet`, `excel-de`."""
    realtime: bool = False
    keep_rows: bool = True
    """Without this only metrics, maps and traces are kept."""
    timeout: float = 60.0
    """Seconds after which a supervised slave that does not return counts as hung."""
