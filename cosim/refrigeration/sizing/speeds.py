"""What a data sheet leaves open of its compressor's speeds."""

from dataclasses import dataclass, field

import numpy as np

from cosim.refrigeration.sizing import thumb
from cosim.refrigeration.sizing.polynomials import Map
from cosim.refrigeration.sizing.sheet import Sheet
from rgpm.support.native import Floats

MAINS = 50.0
"""Hz. A compressor of which no speed is given, and which needs only one, is taken to run at this one."""
_INVERTER, _USUAL_TOP = (15.0, 130.0), 0.7
"""Hz that an inverter may reach, and the share of its fastest speed that a sheet's hardest rating usually takes."""
_ALIKE = 1.5
"""Ratings whose swept volumes differ by more than this factor cannot be at one speed."""


@dataclass(frozen=True)
class Speeds:
    """One reading of a sheet. The ratings whose indices are `open` have only a guess, and may lie within `limits`.

    If nothing `is_anchored`, the speeds are known only up to a factor, which the displacement makes up for.
    """

    guesses: Floats
    open: list[int] = field(default_factory=list)
    limits: tuple[float, float] = _INVERTER
    is_anchored: bool = True


def readings(sheet: Sheet, maps: list[Map]) -> list[Speeds]:
    """Return the ways to fill in the ratings' speeds. One speed for all comes first, if the sheet allows that."""
    stated, needs = np.array([rating.speed or np.nan for rating in sheet.ratings]), thumb.swept(sheet)
    is_open, mapped = np.isnan(stated), [given.speed for given in maps if given.speed]
    named = sheet.speeds or [*stated[~is_open], *mapped]
    if not is_open.any() or len(set(sheet.speeds)) == 1 or (maps and len(set(named)) <= 1):
        return [Speeds(np.where(is_open, max(named, default=MAINS), stated))]
    limits = sheet.speeds or [*named, *_INVERTER]
    low, high = min(limits), max(limits)
    known = [sheet.displacement] if sheet.displacement else [*(needs / stated)[~is_open]]
    known = [np.median(given.swept()) / thumb.FILLING / given.speed for given in maps if given.speed] or known
    top = np.clip(1.1 * low * needs.max() / needs.min(), _USUAL_TOP * high, 0.95 * high)
    guesses = np.clip(needs / (np.mean(known) if known else needs.max() / top), low, high)
    inverter = Speeds(np.where(is_open, guesses, stated), np.flatnonzero(is_open).tolist(), (low, high), bool(known))
    if named or needs.max() > _ALIKE * needs.min():
        return [inverter]
    return [Speeds(np.full(len(needs), MAINS)), inverter]
