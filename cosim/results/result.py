"""A run's outcome, and reading a stored one."""

import json
import pickle
import signal
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import rgpm
from cosim.errors import InputError
from cosim.results.formats import FORMATS
from rgpm.files import decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd

    from cosim.results.traces import Traces

VERSION = 1
ROWS, SUMMARY = FORMATS["csv"], "summary.json"
_STATUSES = {"end_requested": "ended", "until": "paused"}
_STATUSES |= dict.fromkeys(("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK"), "interrupted")


@dataclass(frozen=True)
class Stop:
    """What ended a run early, when, and in which slave."""

    reason: str
    message: str
    time: float
    slave: str | None = None

    @classmethod
    def by_signal(cls, number: int, time: float, slave: str | None = None) -> Self:
        name = signal.Signals(number).name
        return cls(name, f"Stopped by {'Ctrl-C' if name == 'SIGINT' else name} at t = {time:g} s.", time, slave)

    @classmethod
    def unwritable(cls, error: OSError, time: float) -> Self:
        cause = error.strerror or error
        return cls(
            "disk", f"The results could not be written at t = {time:g} s: {cause}. Free space, or record less.", time
        )

    def as_summary(self) -> dict[str, Any]:
        return {"status": _STATUSES.get(self.reason, "failed"), "stop": asdict(self)}


class PackedMaps(Mapping[str, Any]):
    """Maps on their way between processes. Unpacking one builds it anew, so that waits until it is wanted."""

    def __init__(self, maps: Mapping[str, Any]) -> None:
        self._packed = {name: pickle.dumps(learned) for name, learned in maps.items()}

    def __getitem__(self, name: str) -> Any:
        return pickle.loads(self._packed[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._packed)

    def __len__(self) -> int:
        return len(self._packed)


@dataclass
class Result:
    summary: dict[str, Any]
    folder: Path | None = None
    rows: Any = field(default=None, repr=False)
    """The recorded values of a run without a folder."""
    maps: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """The final map of each learner, by the slave's name."""
    traces: "Traces | None" = field(default=None, repr=False)

    @property
    def succeeded(self) -> bool:
        return self.summary["status"] in ("done", "ended", "paused")

    @property
    def stop_reason(self) -> str | None:
        return self.summary["stop"]["reason"] if "stop" in self.summary else None

    @cached_property
    def frame(self) -> "pd.DataFrame":
        """The rows of results.csv."""
        import pandas as pd

        names = list(self.summary.get("units", ()))
        if self.folder is None:
            return pd.DataFrame(self.rows, columns=names, dtype=float)
        if not (self.folder / ROWS).exists() and (self.folder / FORMATS["parquet"]).exists():
            return pd.read_parquet(self.folder / FORMATS["parquet"])
        # Of pandas' parsers, only this one reads every number back exactly in all versions.
        return pd.read_csv(self.folder / ROWS, engine="pyarrow", dtype=float).set_axis(names, axis="columns")


def load_result(folder: str | PathLike[str]) -> Result:
    """Open the folder that a run wrote."""
    path = Path(folder, SUMMARY)
    try:
        summary = json.loads(decode(read_bytes(path), path))
        version = summary["version"]
    except (json.JSONDecodeError, KeyError, TypeError):
        raise InputError(f"{path}: is not the summary of a run. Give the folder that `cosim run` wrote.") from None
    if version != VERSION:
        raise InputError(
            f"{path}: has format version {version}; this release reads version {VERSION}. Upgrade rgpm-cosim."
        )
    maps = {
        slave: rgpm.load(path.parent / files["final"]) for slave, files in summary["maps"].items() if "final" in files
    }
    return Result(summary, path.parent, maps=maps)
