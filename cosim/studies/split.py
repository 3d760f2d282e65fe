"""Splits a metric's squared error among the kinds of event that its key `split` names.

Each part is measured by two further metrics: its RMSE, and the time in which it had a value. Its squared error is
RMSE² · time, so the parts add up to the whole however many values are missing.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cosim.scenario.document import Document
from cosim.scenario.model import validate
from rgpm.support.native import Floats
from rgpm.support.tables import heading

_WHOLE, _OTHER = "", "other"
_ROUNDING, _BELOW_ALL = 1e-9, -1e30
Sums = dict[tuple[str, str], dict[str, Floats]]
"""By metric and phase, each part's squared error and its time. The whole is the part with no name."""


def _names(metric: str, part: str) -> tuple[str, str]:
    return f"{metric} ({part}): rmse", f"{metric} ({part}): time"


def _parts(metrics: Mapping[str, Any]) -> Iterator[tuple[str, str, str | None]]:
    """Yield the metric, the name and the signal of each part and of each whole."""
    for name, spec in metrics.items():
        if spec.get("split"):
            yield from ((name, part, gate) for part, gate in ({_WHOLE: spec.get("when")} | spec["split"]).items())


def with_parts(document: Document) -> Document:
    """Return the scenario with the metrics that measure the parts."""
    validate(document)
    metrics = document.data.get("metrics", {})
    for name, part, gate in _parts(metrics):
        same = {key: metrics[name].get(key) for key in ("signal", "reference", "unit")} | {"when": gate, "unseen": 1}
        rmse, time = _names(name, part)
        added = {rmse: same | {"kind": "rmse"}, time: same | {"kind": "time_above", "limit": _BELOW_ALL}}
        document = document.overridden({"metrics": added}, document.origin(("metrics", name, "split", part)))
    return document


def take_parts(summary: dict[str, Any], document: Document) -> Sums:
    """Take those metrics out of the summary of a run of `with_parts(document)`, and return what they measured."""
    found: Sums = {}
    for name, part, _ in _parts(document.data.get("metrics", {})):
        for phase, values in summary["phases"].items():
            rmse, time = (values.pop(added, None) or 0.0 for added in _names(name, part))
            if values.get(name) is not None:
                found.setdefault((name, phase), {})[part] = np.array([rmse**2 * time, time])
        for added in _names(name, part):
            summary.get("metric_units", {}).pop(added, None)
            for values in summary["phases"].values():
                values.get("unseen_shares", {}).pop(added, None)
    return found


def shares(runs: Sequence[Mapping[str, Floats]], unit: str) -> dict[str, float | None] | None:
    """Return each part's RMSE and its share of the squared error, over several runs of one phase.

    What no part covers is the part `other`. Return None if the parts overlap, or cover more than the whole.
    """
    parts = {part: np.sum([run[part] for run in runs], axis=0) for part in runs[0]}
    whole = parts.pop(_WHOLE)
    rest = whole - np.sum([*parts.values()], axis=0)
    if (rest < -_ROUNDING * whole).any():
        return None
    if (rest > _ROUNDING * whole).any():
        parts[_OTHER] = parts.get(_OTHER, 0) + rest.clip(0)
    row: dict[str, float | None] = {}
    for part, (squares, time) in parts.items():
        row[heading(part, unit)] = float(np.sqrt(squares / time)) if time else None
        row[f"{part} share [%]"] = float(100 * squares / whole[0]) if whole[0] else None
    return row
