"""Reads the ratings' capacity over their power, which a sheet gives as a COP, an EER or the power itself."""

import math
import re
from typing import NamedTuple

from cosim import units
from cosim.refrigeration.sizing.values import Values

_BTU_PER_WH, _ROUNDING = 3.412142, 0.05
"""Figures that say the same, such as a COP and a power, may differ by the latter share."""
_BEST_USUAL = 4.2
"""W/W. Under a small lift, the fans and the exchangers keep a usual unit at this EER."""
_SMALL, _KW_PER_TON = 3500.0, 0.5
"""A unit with fewer W than the first is small. Beside tons, an EER below that share of the usual may be in kW/ton."""
_UNCLEAR = {True: (1.15, 1.6), False: (1.85, math.inf)}
"""By whether the capacity is in American units: a bare EER below the first of these times the usual one is in W/W,
and one above the second in Btu/Wh."""


class Duty(NamedTuple):
    """A rating's temperatures and its capacity, in SI units."""

    source: float
    sink: float
    capacity: float


def smallness(cooling: float) -> float:
    """Return how many times poorer a unit of so many W usually is than a large one, for its fans and its friction."""
    return float(max(_SMALL / cooling, 1) ** 0.35)


def efficiencies(sheet: Values, duties: list[Duty], cools: bool, sink_is_air: bool) -> list[float]:
    """Return each rating's capacity over its power. Where it gives that in several ways, they have to agree."""
    found = [_figures(sheet, i, duty, cools) for i, duty in enumerate(duties)]
    if bare := [i for i, each in enumerate(found) if "EER" in each and not _unit(sheet, i, "EER")]:
        hardest = max(bare, key=lambda i: (len(found[i]) > 1, duties[i].sink - duties[i].source))
        if _is_in_btu(sheet, hardest, found[hardest], duties[hardest], sink_is_air):
            for i in bare:
                found[i]["EER"] /= _BTU_PER_WH
    return [_checked(sheet, i, duties[i], each, cools) for i, each in enumerate(found)]


def _unit(sheet: Values, index: int, name: str) -> str:
    with sheet.at(key := ("ratings", index, name)):
        return str(units.split(sheet.given(key))[1] or "")


def _figures(sheet: Values, index: int, duty: Duty, cools: bool) -> dict[str, float]:
    key, found = ("ratings", index), {}
    for name in (name for name in ("EER", "COP") if sheet.given((*key, name)) is not None):
        if name == "EER" and not cools:
            raise sheet.error((*key, name), "belongs to `cooling`. Give the `COP` or the `power` of this heat.")
        if (unit := _unit(sheet, index, name)) == "%":
            raise sheet.error((*key, name), "a percentage is a figure for a whole season. Give that of this one test.")
        value = sheet.number((*key, name))
        found[name] = 1 / value if value and unit.endswith("ton") else value
    if power := sheet.optional((*key, "power"), "W", 5, 5e6):
        found["power"] = duty.capacity / power
    if not found:
        raise sheet.error(key, f"needs either `{'EER' if cools else 'COP'}` or `power`. Give one of them.")
    return found


def _is_in_btu(sheet: Values, index: int, figures: dict[str, float], duty: Duty, sink_is_air: bool) -> bool:
    """American sheets give a bare EER in Btu/Wh, and others in W/W. One rating decides that for the whole sheet."""
    EER, *others = figures.values()
    is_american = bool(re.search("Btu|ton", capacity_unit := _unit(sheet, index, "cooling")))
    lift = max(duty.sink - duty.source, 0) + (20 if sink_is_air else 12)
    usual = min(0.45 * (duty.source - 10) / lift, _BEST_USUAL) / (smallness(duty.capacity) if is_american else 1)
    if "ton" in capacity_unit and _KW_PER_TON * usual > EER:
        raise sheet.error(("ratings", index, "EER"), f"is {EER:g} in kW/ton? Write `{EER:g} kW/ton` or `{EER:g} W/W`.")
    low, high = (math.sqrt(_BTU_PER_WH) * others[0],) * 2 if others else (usual * k for k in _UNCLEAR[is_american])
    if low < EER < high:
        raise sheet.error(
            ("ratings", index, "EER"),
            f"{EER:g} may be in W/W or in Btu/Wh, since about {usual:.2g} W/W are usual here. Check it, and give each "
            f"EER its unit, as in `{EER:g} W/W` or `{EER:g} Btu/Wh`.",
        )
    if is_american or high <= EER:
        sheet.assumed["EER's unit"] = ("Btu/Wh" if high <= EER else "W/W", "told by its size")
    return high <= EER


def _checked(sheet: Values, index: int, duty: Duty, figures: dict[str, float], cools: bool) -> float:
    key, figure = ("ratings", index), "EER" if cools else "COP"
    (name, value), *others = figures.items()
    carnot = (duty.source if cools else duty.sink) / (duty.sink - duty.source) if duty.sink > duty.source else math.inf
    if value >= carnot:
        said = f"no machine reaches {value:.3g} as its {figure} here: Carnot's is {carnot:.3g}."
        raise sheet.error((*key, name), f"{said} Check this rating.")
    if value <= (0.3 if cools else 1):
        said = "is too little cooling for the power" if cools else "is no better than a heating rod's"
        raise sheet.error((*key, name), f"{value:.3g} as the {figure} {said}. Check this rating.")
    for other, implied in others:
        if abs(implied / value - 1) > _ROUNDING:
            said = f"makes the {figure} {implied:.3g}, but `{name}` makes it {value:.3g}."
            raise sheet.error((*key, other), f"{said} Keep the one that counts the power of the whole unit.")
    return value
