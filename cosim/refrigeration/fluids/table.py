"""A fluid's table, as `fluid.h` evaluates it. Each property is four polynomials, from cold to hot."""

import json
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cosim.refrigeration.fluids.catalogue import CYCLES, TABLES, Pieces, shipped_name
from cosim.refrigeration.fluids.fit import fit, fit_cycle
from cosim.refrigeration.native import LIBRARY
from rgpm.support.native import Floats, Record

MIDDLE, LIQUID_MIDDLE = 273.0, 303.0
"""A usual temperature, in K, of the evaporator and of the liquid line."""


def coefficients(name: str) -> dict[str, Pieces]:
    """Return a shipped fluid's polynomials, or fit them through CoolProp."""
    return json.loads(TABLES.read_text())[known] if (known := shipped_name(name)) else fit(name)


@cache
def cycle_parameters(name: str) -> dict[str, Any]:
    """Return a fluid as the plant `HeatPump` takes it: the parameters of `Fluids.Refrigerant`."""
    return json.loads(CYCLES.read_text())[known] if (known := shipped_name(name)) else fit_cycle(name)


def on_dew_line(name: str, curve: str, T: ArrayLike) -> Any:
    """Return one of the curves in `cycle_parameters`, such as "glide", at the dew point T."""
    fluid = cycle_parameters(name)
    return np.polyval(fluid[curve], np.sqrt(1 - np.asarray(T) / fluid["T_critical"]))


@cache
def table(name: str) -> Record:
    """Return an array that holds one `Fluid`."""
    properties, fluid = coefficients(name), np.zeros(1, LIBRARY.structs["Fluid"].dtype)
    fluid["low"], fluid["high"] = properties["p_sat"][0]["range"][0], properties["p_sat"][-1]["range"][1]
    fluid["liquid_high"] = properties["h_liquid_line"][-1]["range"][1]
    for key, pieces in properties.items():
        each = ((np.mean(piece["range"]), 2 / np.ptp(piece["range"]), piece["c"]) for piece in pieces)
        fluid[key] = ([piece["range"][1] for piece in pieces[:-1]], *each)
    return fluid


def at(fluid: Record, name: str, T: ArrayLike) -> Any:
    """Return a property at one temperature or at many."""
    curve = fluid[name].copy()
    return np.vectorize(lambda value: LIBRARY.fluid_at(curve, value), otypes=[float])(T)[()]


def dew_point(fluid: Record, p: Floats) -> Floats:
    """Return the temperature at each pressure; NaN outside the table."""
    T = np.linspace(fluid["low"][0], fluid["high"][0], 2000)
    return np.asarray(np.interp(p, at(fluid, "p_sat", T), T, left=np.nan, right=np.nan))
