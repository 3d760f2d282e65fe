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
from cosim.results.formats import FORMATS, ROWS, SUMMARY
from cosim.results.tables import as_text, phase_table
from cosim.results.traces import Traces
from rgpm.support.files import decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

VERSION = 1
_SHOWN_PHASES = 8
STOPPING = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_STATUSES = {"end_requested": "ended", "until": "paused"} | dict.fromkeys(STOPPING, "interrupted")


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
    """What a run has produced.

    Attributes:
        summary: What summary.json holds: the status, the metrics by phase, the units, and the resolved scenario.
        folder: Where the files are, or None if the run stayed in memory.
        maps: The final map of each learner, by the slave's name. Each can `plot` itself.
    """

    summary: dict[str, Any]
    folder: Path | None = None
    rows: Any = field(default=None, repr=False)
    """The recorded values of a run without a folder."""
    maps: Mapping[str, Any] = field(default_factory=dict, repr=False)
    traces: Traces | None = field(default=None, repr=False)

    @property
    def succeeded(self) -> bool:
        return self.summary["status"] in ("done", "ended", "paused")

    @property
    def passed(self) -> bool | None:
        """Whether every fault was tried and every requirement met. It is None if there is nothing to judge yet."""
        if self.summary.get("untried_faults"):
            return False
        verdicts = [verdict["passed"] for verdict in self.summary.get("requirements", {}).values()]
        return None if not verdicts or None in verdicts else self.succeeded and all(verdicts)

    @property
    def requirements(self) -> "pd.DataFrame":
        """A row for each requirement, with `passed`, `value`, its bounds and their unit."""
        import pandas as pd

        found = pd.DataFrame.from_dict(self.summary.get("requirements", {}), orient="index")
        return found.reindex(columns=["passed", "value", "at_least", "at_most", "unit", "reason"])

    @property
    def stop_reason(self) -> str | None:
        return self.summary["stop"]["reason"] if "stop" in self.summary else None

    @property
    def metrics(self) -> "pd.DataFrame":
        """The scenario's metrics, with a row for each phase. Their units are in `attrs["units"]`."""
        import pandas as pd

        units = self.summary.get("metric_units", {})
        found = pd.DataFrame.from_dict(self.summary["phases"], orient="index").reindex(columns=list(units))
        found.attrs["units"] = units
        return found.rename_axis("phase")

    def plot(self, *signals: str) -> "Figure":
        """Draw the run over time, with its faults shaded, and spells such as those in which a protection acts.

        Args:
            *signals: Recorded signals, such as "plant.T", to draw in place of the scenario's `plot`.

        Returns:
            A Matplotlib figure. A notebook shows it; in a script, call its `savefig` or `matplotlib.pyplot.show`.
        """
        from cosim.results.figures.time_series import time_series
        from rgpm.plots import shown_figure

        return time_series(self, signals, shown_figure())

    @property
    def _headline(self) -> str:
        where = f", in {self.folder}" if self.folder else ""
        name, steps = self.summary.get("name", "run"), self.summary.get("steps", 0)
        verdict = {True: ", passed", False: ", FAILED", None: ""}[self.passed]
        return f"{name}: {self.summary['status']} after {steps:,} steps{where}{verdict}"

    def __repr__(self) -> str:
        rows = phase_table(self.summary) if self.summary.get("metric_units") else []
        return f"<Result {self._headline}>" + (f"\n{as_text(rows[-_SHOWN_PHASES:])}" if rows else "")

    def _repr_html_(self) -> str:
        from cosim.results.page import TEMPLATES

        template = TEMPLATES.get_template("results/templates/result.html")
        return template.render(headline=self._headline, metrics=phase_table(self.summary))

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


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    if folder.is_dir() and not path.exists():
        raise InputError(
            f"{folder}: holds no {SUMMARY}, so it is not the result of one run. Give a folder that `cosim run` wrote. "
            "To repeat a study such as `compare` or `verify`, give its command again."
        )
    try:
        summary: dict[str, Any] = json.loads(decode(read_bytes(path), path))
        version = summary["version"]
        if version == VERSION and not {"status", "maps"} <= summary.keys():
            raise KeyError
    except (json.JSONDecodeError, KeyError, TypeError):
        raise InputError(f"{path}: is not the summary of a run. Give the folder that `cosim run` wrote.") from None
    if version != VERSION:
        raise InputError(
            f"{path}: has format version {version}; this release reads version {VERSION}. Upgrade rgpm-cosim."
        )
    return summary


def load_result(folder: str | PathLike[str]) -> Result:
    """Open what a run has written.

    Args:
        folder: The folder that holds summary.json.
    """
    path = Path(folder)
    summary = read_summary(path)
    maps = {slave: rgpm.load(path / files["final"]) for slave, files in summary["maps"].items() if "final" in files}
    return Result(summary, path, maps=maps)
