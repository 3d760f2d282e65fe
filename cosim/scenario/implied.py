"""The scenario of an FMU or an SSP that comes without one."""

import math
from pathlib import Path
from typing import Any

from cosim import units
from cosim.errors import Key, SettingError
from cosim.reuse import digest
from cosim.scenario.document import Document, Origin

SUFFIXES = (".fmu", ".ssp", ".ssd")
_DURATION, _ROWS = 1.0, 500
"""Where the file names no end, and no step."""


def _experiment(description: Any, name: str) -> float | None:
    value = getattr(description.defaultExperiment, name, None)
    return None if value is None or not math.isfinite(float(value)) else float(value)


def read(path: Path) -> Document:
    """The step is left to `with_step`, since it may depend on a duration that is set later."""
    from cosim.fmi.archive import Archive
    from cosim.ssp.importer import Imported, slave_name

    if path.suffix.lower() == ".fmu":
        archives, places, files = [Archive(path)], {(): str(path)}, []
        about, slave = archives[0].description, {"fmu": str(path.resolve())}
        tolerance = _experiment(about, "tolerance")
        data: dict[str, Any] = {"start": _experiment(about, "startTime") or 0.0}
        data["slaves"] = {slave_name(path.stem): slave | ({"tolerance": tolerance} if 0 < (tolerance or 0) < 1 else {})}
    else:
        imported = Imported(path)
        data, places, files = imported.data, imported.places, imported.files  # type: ignore[assignment]
        archives = [part.archive for part in imported.components if part.archive]
    stops = [_experiment(archive.description, "stopTime") or -math.inf for archive in archives]
    length = float(f"{max(stops) - data.get('start', 0):.15g}")
    data.setdefault("duration", length if length > 0 else _DURATION)
    steps = [_experiment(a.description, "stepSize") for a in archives]
    steps += [getattr(a.description.coSimulation, "fixedInternalStepSize", None) for a in archives if not any(steps)]
    data["step"] = {"at most": data.get("step") or min(map(float, filter(None, steps)), default=0)}
    origins: dict[Key, Origin] = {key: Origin(place, path.resolve().parent) for key, place in places.items()}
    return Document(path.stem, data, origins, sources={file: digest(file) for file in files})


def with_step(document: Document) -> Document:
    """Unless the user has set a step, take the longest that the file allows and that divides the duration."""
    step = document.data.get("step")
    if isinstance(step, dict) and list(step) == ["at most"]:
        with document.at("duration"):
            duration = units.seconds(document.data.get("duration", _DURATION))
            if duration <= 0:
                raise SettingError("must be a time above zero. Set it with --set duration=10s.")
        most = step["at most"] or duration / _ROWS
        document.data["step"] = float(f"{duration / max(math.ceil(duration / most - 1e-6), 1):.15g}")
    return document
