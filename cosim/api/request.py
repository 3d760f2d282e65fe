"""What `run` has been asked for: a scenario, or the repeat of the run in a folder."""

import filecmp
import logging
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cosim import shipped
from cosim.api.arguments import Overrides
from cosim.errors import InputError
from cosim.master.consent import allow_faults
from cosim.master.options import Options
from cosim.master.stepping.state import edition_of
from cosim.registry import DEVICES
from cosim.results.formats import FORMATS, ROWS, STATE, SUMMARY
from cosim.results.provenance import StoredRun, hashes, version_of
from cosim.results.result import Result
from cosim.results.writer import write_json
from cosim.scenario.document import Document
from cosim.scenario.loading import ScenarioLike, load
from cosim.scenario.model import validate

LOG = logging.getLogger("cosim")


def _stored(scenario: ScenarioLike) -> StoredRun | None:
    """Return the run in the folder that `scenario` names, if it names one."""
    if not isinstance(scenario, str | os.PathLike):
        return None
    path = Path(scenario).parent if Path(scenario).name == SUMMARY else Path(scenario)
    if not os.path.isdir(path):
        return None
    has_rows = any((path / file).is_file() for file in FORMATS.values())
    if scenario in [*shipped.scenarios(), *shipped.fmus()]:
        if has_rows:
            LOG.warning("Note: this runs the shipped %s. To repeat the folder of that name, write ./%s.", path, path)
        return None
    has_twin = any(os.path.isfile(f"{path}{suffix}") for suffix in (".yaml", ".yml"))
    return None if has_twin and not has_rows else StoredRun(path)


def _changes(stored: StoredRun) -> tuple[list[str], list[str]]:
    """Return the files and the libraries that have changed since the run, and the sentences that tell of it."""
    changed, told = [], []
    for name in stored.files:
        place, original = stored.place(name), stored.original(name)
        if Path(name).name == STATE:
            told.append("That run went on from a saved state. The repeat starts from the beginning.")
        elif original is None:
            changed.append(name)
            effect = "" if stored.is_needed(name) else " The repeat takes the scenario as it was."
            told.append(f"{name} {'has changed' if os.path.isfile(place) else 'is missing'}.{effect}")
        elif original != place and stored.is_needed(name):
            told.append(f"The repeat reads {original}, which is the {place.name} of that time.")
    for library, version in stored.summary.get("libraries", {}).items():
        if version_of(library) != version:
            changed.append(library)
            told.append(f"{library} was {version}, and is now {version_of(library) or 'missing'}.")
    if "libraries" not in stored.summary:
        changed.append("rgpm-cosim")
        told.append("An earlier release of rgpm-cosim made that run, and kept the hashes of its FMUs only.")
    return changed, told


def _extent(frame: Any) -> str:
    return f"{len(frame):,} rows of {frame.shape[1]} columns up to t = {frame['time'].iloc[-1]:g} s"


def _compared(earlier: Result, result: Result) -> tuple[bool | None, str]:
    """Return whether a repeat has given the same rows, and a sentence about the times and columns that both have."""
    assert earlier.folder is not None
    with suppress(OSError):
        if result.folder and filecmp.cmp(earlier.folder / ROWS, result.folder / ROWS, shallow=False):
            return True, f"{ROWS} is the same as in {earlier.folder}, byte for byte."
    try:
        old, new = earlier.frame, result.frame
    except (OSError, ValueError):
        return None, f"{earlier.folder} holds no readable rows to compare with."
    units = [run.summary.get("units", {}) for run in (earlier, result)]
    names = [name for name in old if name in new and units[0].get(name) == units[1].get(name)]
    # With another step, the same time may be rounded differently.
    times = [[float(f"{time:.14g}") for time in frame["time"].tolist()] for frame in (old, new)]
    _, in_old, in_new = np.intersect1d(times[0], times[1], return_indices=True)
    if len(names) < 2 or not len(in_old):
        return None, f"The repeat shares no values with {earlier.folder}, since it records other signals or times."
    a, b = old[names].to_numpy()[in_old], new[names].to_numpy()[in_new]
    differs = (a != b) & ~(np.isnan(a) & np.isnan(b))
    differs[:, 0] = False
    if differs.any():
        row = differs.any(axis=1).argmax()
        found = [f"{names[i]} was {a[row, i]} and is now {b[row, i]}" for i in np.flatnonzero(differs[row])]
        told = ", ".join(found[:5]) + (f". In all, {len(found)} signals differ there" if found[5:] else "")
        return False, f"The rows first differ from those in {earlier.folder} at t = {a[row, 0]:g} s, where {told}."
    if old.shape == new.shape == a.shape:
        return True, f"The rows hold the same numbers as those in {earlier.folder}."
    is_cut = old.shape[1] == new.shape[1] == len(names) and times[0][-1] != times[1][-1]
    count = min(len(old), len(new)) - 1  # the last row is recorded even if it is not due
    cause = "length" if is_cut and times[0][:count] == times[1][:count] else "recording"
    return False, (
        f"The numbers are the same as in {earlier.folder} wherever both have them, and only the {cause} differs. "
        f"That run has {_extent(old)}, and the repeat {_extent(new)}."
    )


class Request:
    """Reads the scenario into `document`. For a folder, it tells what has changed since that run."""

    def __init__(
        self,
        scenario: ScenarioLike,
        overrides: Overrides,
        variant: str | None,
        draw: int | None,
        resume: Path | None,
        yes: bool,
    ) -> None:
        self._stored = stored = _stored(scenario)
        if stored and (variant or draw is not None):
            raise InputError(f"{stored.folder}: holds one run. For another variant or draw, give its scenario.")
        if stored:
            self.document = self._repeated(stored, overrides)
        else:
            self.document = load(scenario, overrides, variant, draw, edition_of(resume))
        allow_faults(self.document, yes)

    def _repeated(self, stored: StoredRun, overrides: Overrides) -> Document:
        document = load(replace(stored.document(), edition=edition_of(stored.folder)), overrides)
        for key in stored.summary.get("python_objects", ()):
            raise InputError(
                f"{stored.folder}: cannot be repeated, since {key} was an object of the Python program that made it. "
                "Run that program again. A class can be repeated if it is imported from a module."
            )
        for name in (name for name, spec in validate(document).slaves.items() if spec.type in DEVICES):
            raise InputError(
                f"{stored.folder}: was measured on the device '{name}', and a folder never drives hardware. "
                "To move the machine again, give the scenario."
            )
        changed, told = _changes(stored)
        self._changed = [*changed, *(overrides or ())]
        if told:
            LOG.warning("%s", "\n".join(f"Note: {sentence}" for sentence in told))
        return replace(document, sources=hashes(document))  # so that the run's process need not read them again

    def options(self, given: Options) -> Options:
        """Return the options. A repeat has the engine, the formats and the end of its run, unless others are given."""
        if self._stored is None or given.resume:
            return given
        folder, summary = self._stored.folder, self._stored.summary
        if given.out and not given.numbered and given.out.resolve() == folder.resolve():
            raise InputError(f"{folder}: holds the result that the repeat is compared with. Choose another --out.")
        formats = [name for name, file in FORMATS.items() if (folder / file).is_file()]
        end = summary["stop"]["time"] if summary["status"] == "paused" else None
        return replace(
            given,
            engine=summary["engine"] if given.engine == "auto" else given.engine,
            formats=given.formats or (tuple(formats) if given.csv else ()),
            csv=given.csv and (bool(given.formats) or formats != ["parquet"]),
            until=end if given.until is None else given.until,
        )

    def conclude(self, result: Result, options: Options) -> str:
        """Add to a repeat's summary how it has come out, and return that in words."""
        if self._stored is None or options.resume or "units" not in result.summary:
            return ""
        same, message = _compared(Result(self._stored.summary, self._stored.folder), result)
        result.summary["repeat"] = {"same": same, "changed": self._changed}
        if result.folder:
            with suppress(OSError):  # the summary that is there lacks only this
                write_json(result.folder / SUMMARY, result.summary)
        changed = f"Changed: {', '.join(self._changed)}." if self._changed else "Inputs and libraries are as they were."
        return f"{changed}\n{message}"
