"""The rules of thumb from which sizing starts: the sizes of a usual machine with these ratings."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.refrigeration.fluids.table import on_dew_line
from cosim.refrigeration.sizing.efficiency import smallness
from cosim.refrigeration.sizing.sheet import Rating, Sheet
from rgpm.support.native import Floats

FILLING = 0.85
_MOST_CHARGES = 300
"""A charge of this many times the usual one is a slip, such as kg for g."""
_ROOM = 288.0
"""K. Air that is cooled from above this is an air conditioner's, whose coil is far colder than its air."""


@dataclass(frozen=True)
class _Exchanger:
    """`approach` is the K from the medium to the refrigerant, and `drive` the share of the heat that a fan takes."""

    approach: float
    drive: float
    mediumShare: float
    wallTime: float


_EVAPORATORS = {"air": _Exchanger(7.0, 0.012, 0.75, 20.0), "liquid": _Exchanger(6.0, 0.005, 0.55, 8.0)}
_CONDENSERS = {"air": _Exchanger(11.0, 0.015, 0.75, 20.0), "water": _Exchanger(3.5, 0.0, 0.5, 4.0)}


def usual_compressor(pressure: float, power: float) -> dict[str, float]:
    """Return the rules of thumb for a compressor with this usual suction pressure and power."""
    found = {"friction": 0.08 * pressure, "drag": 0.02 * pressure, "C_shell": 2.5 * power, "G_shell": 1e-3 * power}
    found |= {"overcompression": 1.0, "bestRatio": 3.8, "mismatch": 0.2}
    return {f"compressor.{name}": value for name, value in found.items()}


def _fluid(sheet: Sheet, curve: str, T: float) -> float:
    return float(on_dew_line(sheet.fluid, curve, np.clip(T, sheet.properties["T_low"], sheet.properties["T_high"])))


def _dew_points(sheet: Sheet, source: float, sink: float) -> tuple[float, float]:
    is_conditioner = sheet.cools and sheet.source == "air" and min(each.source for each in sheet.ratings) > _ROOM
    return source - (17 if is_conditioner else 10), sink + (12 if sheet.sink == "air" else 4)


def _per_volume(sheet: Sheet, source: float, sink: float) -> tuple[float, float]:
    """Return the mass and the heat absorbed for each swept m³."""
    low, high = _dew_points(sheet, source, sink)
    mass = FILLING * math.exp(_fluid(sheet, "ln_rho_v", low))
    return mass, mass * (_fluid(sheet, "h_v", low) - _fluid(sheet, "h_l", high - 4))


def _absorbed_per_power(sheet: Sheet, rating: Rating) -> float:
    return rating.COP if sheet.cools else rating.COP - 1


def swept(sheet: Sheet) -> Floats:
    """Return the m³ a second that the compressor has to sweep for each rating."""
    absorbed = [rating.capacity / rating.COP * _absorbed_per_power(sheet, rating) for rating in sheet.ratings]
    return np.array(absorbed) / [_per_volume(sheet, rating.source, rating.sink)[1] for rating in sheet.ratings]


def usual_machine(sheet: Sheet, speeds: Floats, speed: float) -> dict[str, Any]:
    """Return the FMU's parameters, if the ratings are at `speeds`. All is sized for `speed`, at their mean."""
    source, sink, gain = np.mean([(r.source, r.sink, _absorbed_per_power(sheet, r)) for r in sheet.ratings], axis=0)
    displacement = float(np.exp(np.mean(np.log(swept(sheet) / speeds))))
    flow, absorbed = (displacement * speed * each for each in _per_volume(sheet, source, sink))
    dew_points, heat = _dew_points(sheet, source, sink), absorbed * (1 + 1 / gain)
    low, high = (math.exp(_fluid(sheet, "ln_p", T)) for T in dew_points)
    liquid, coils = _fluid(sheet, "rho_l", min(313.0, sheet.properties["T_high"] - 10)), (sheet.source, sheet.sink)
    usual = float(f"{(2.2e-7 + 1.3e-7 * coils.count('air')) * heat * liquid:.2g}")
    if (charge := sheet.charge or usual) > _MOST_CHARGES * usual:
        raise sheet.error(("charge",), f"a machine of this size holds about {usual:g} kg. Check this and its unit.")
    orifice = flow / math.sqrt(2 * liquid * (high - low))
    evaporator, condenser = _EVAPORATORS["air" if sheet.source == "air" else "liquid"], _CONDENSERS[sheet.sink]
    small = smallness(absorbed) if sheet.cools else 1.0
    ices_up = sheet.source == "air" and not sheet.cools  # a cold room's ratings are those of a clean coil
    return {f"fluid.{name}": value for name, value in sheet.properties.items()} | {
        "charge": charge,
        "air": int(sheet.source == "air"),
        "cools": int(sheet.cools),
        "m_nominal": flow,
        "valveArea": 2.5 * orifice,
        "seepArea": 0.08 * orifice,
        "auxiliary": evaporator.drive * heat * small**2,
        "sinkAuxiliary": condenser.drive * heat * small**2,
        "ice": 1e-3 * absorbed,
        "rime": 0.35 * ices_up,
        "heater": 0.015 * heat * ices_up,
        "evaporator.volume": 2.5 * charge / liquid,
        "evaporator.G": absorbed / (evaporator.approach + source - dew_points[0] - 10) / math.sqrt(small),
        "evaporator.mediumShare": evaporator.mediumShare,
        "evaporator.wallTime": evaporator.wallTime,
        "condenser.volume": 1.9 * charge / liquid,
        "condenser.G": heat / condenser.approach / math.sqrt(small),
        "condenser.mediumShare": condenser.mediumShare,
        "condenser.wallTime": condenser.wallTime,
        "condenser.counterflow": 2.5 if sheet.sink == "water" else 0,
        "compressor.displacement": sheet.displacement or displacement,
        "compressor.speed_nominal": speed,
        **usual_compressor(low * small**2, absorbed / gain),
    }
