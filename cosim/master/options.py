"""How to run a scenario, as opposed to what it describes."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

Engine = Literal["auto", "fmpy", "compiled"]
ENGINES = get_args(Engine)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Sampling:
    """What a fit wants of a run."""

    name: str
    cycles: Any
    """A sorted array of the cycles whose rows it needs. The run ends with the last of them."""
    parameters: Mapping[str, Mapping[str, float]]
    """For FMUs, values in place of the scenario's. They need no new plan."""
    maps: Mapping[str, Any]
    """For slaves of the type `rgpm_map`, the values that the map is to have on its grid."""


@dataclass(frozen=True)
class Options:
    out: Path | None = None
    """The folder for the results. Without one they stay in memory."""
    numbered: bool = False
    """If `out` exists, use OUT-2, OUT-3, ... instead."""
    overwrite: bool = False
    temporary: bool = False
    """The rows only pass through `out`, so the summary stays that of a run in memory."""
    engine: str = "auto"
    plots: bool = True
    draws: bool = True
    """Without this, the result carries what the figures need, and the caller draws them."""
    formats: tuple[str, ...] = ()
    """The formats to write beside results.csv."""
    csv: bool = True
    """Without this, results.parquet takes its place."""
    realtime: bool = False
    keep_rows: bool = True
    """Without this only metrics, maps and traces are kept."""
    fingerprints: bool = False
    """Give each verdict a checksum of the signals that it rests on, which tells whether two runs differ."""
    timeout: float = 60.0
    """Seconds after which a supervised slave that does not return counts as hung."""
    until: str | float | None = None
    """The time at which to stop and leave the state."""
    checkpoint: str | float | None = None
    """The simulated time from one saved state to the next."""
    resume: Path | None = None
    """The folder whose state to go on from."""
    sampling: Sampling | None = None
    """With this, nothing else is recorded or judged."""
