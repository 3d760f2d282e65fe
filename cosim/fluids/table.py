"""A fluid's table, as `fluid.h` evaluates it. Each property is one polynomial below 243 K and one above."""

import json
import re
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cosim.native import LIBRARY
from rgpm.native import Floats, Record

SHIPPED = (
    *("R134a", "R290", "R32", "R410A", "R1234yf"),
    *("R744", "R717", "R600a", "R454B", "R454C", "R407C", "R513A", "R1234ze(E)"),
)
ALIASES = {"propane": "R290", "propan": "R290", "co2": "R744", "ammonia": "R717", "ammoniak": "R717", "nh3": "R717"}
ALIASES |= {"isobutane": "R600a", "isobutan": "R600a", "r1234ze": "R1234ze(E)"}
TABLES = Path(__file__).with_name("tables.json")
MIDDLE, LIQUID_MIDDLE = 273.0, 303.0
"""A usual temperature, in K, of the evaporator and of the liquid line."""

Pieces = list[dict[str, Any]]
"""A property's cold and warm polynomial, each with its `range` in K and its coefficients `c`."""


def shipped_name(name: str) -> str | None:
    """Return the name under which a fluid is shipped, however it is spelt."""
    known = {re.sub(r"\W", "", fluid.lower()): fluid for fluid in SHIPPED} | ALIASES
    return known.get(re.sub(r"\W", "", name.lower()))


def coefficients(name: str) -> dict[str, Pieces]:
    """Return a shipped fluid's polynomials, or fit them through CoolProp."""
    if known := shipped_name(name):
        return json.loads(TABLES.read_text())[known]  # type: ignore[no-any-return]
    from cosim.fluids.fit import fit

    return fit(name)


@cache
def table(name: str) -> Record:
    """Return an array that holds one `Fluid`."""
    properties, fluid = coefficients(name), np.zeros(1, LIBRARY.structs["Fluid"].dtype)
    fluid["low"], fluid["high"] = properties["p_sat"][0]["range"][0], properties["p_sat"][1]["range"][1]
    for key, pieces in properties.items():
        both = ((np.mean(piece["range"]), 2 / np.ptp(piece["range"]), piece["c"]) for piece in pieces)
        fluid[key] = (pieces[1]["range"][0], *both)
    return fluid


def at(fluid: Record, name: str, T: ArrayLike) -> Any:
    """Return a property at one temperature or at many."""
    curve = fluid[name].copy()
    return np.vectorize(lambda value: LIBRARY.fluid_at(curve, value), otypes=[float])(T)[()]


def dew_point(fluid: Record, p: Floats) -> Floats:
    """Return the temperature at each pressure; NaN outside the table."""
    T = np.linspace(fluid["low"][0], fluid["high"][0], 800)
    return np.asarray(np.interp(p, at(fluid, "p_sat", T), T, left=np.nan, right=np.nan))
