"""A fluid's table, as `fluid.h` evaluates it. Each property is four polynomials, from cold to hot."""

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
    *("R404A", "R448A", "R449A", "R452A", "R452B"),
)
ALIASES = {"propane": "R290", "propan": "R290", "co2": "R744", "ammonia": "R717", "ammoniak": "R717", "nh3": "R717"}
ALIASES |= {"isobutane": "R600a", "isobutan": "R600a", "r1234ze": "R1234ze(E)"}
_IN_WORDS = {"propane?": "r290", "co2|carbon dioxide": "r744", "nh3|ammonia\\w*": "r717", "isobutane?": "r600a"}
TABLES, CYCLES = Path(__file__).with_name("tables.json"), Path(__file__).with_name("cycles.json")
MIDDLE, LIQUID_MIDDLE = 273.0, 303.0
"""A usual temperature, in K, of the evaporator and of the liquid line."""

Pieces = list[dict[str, Any]]
"""A property's polynomials, each with its `range` in K and its coefficients `c`."""


def bare(name: str) -> str:
    """Return a fluid's name without what its spellings differ in."""
    return re.sub(r"[\W_]", "", name.lower())


def shipped_name(name: str) -> str | None:
    """Return the name under which a fluid is shipped, however it is spelt."""
    return ({bare(fluid): fluid for fluid in SHIPPED} | ALIASES).get(bare(name).replace("₂", "2").replace("₃", "3"))


def named_fluid(text: str) -> str | None:
    """Return the first shipped fluid that a text mentions."""
    text = text.lower().replace("-", "")
    for pattern, name in _IN_WORDS.items():
        text = re.sub(pattern, name, text)
    return next((fluid for fluid in SHIPPED if fluid.lower().partition("(")[0] in text), None)


def coefficients(name: str) -> dict[str, Pieces]:
    """Return a shipped fluid's polynomials, or fit them through CoolProp."""
    if known := shipped_name(name):
        return json.loads(TABLES.read_text())[known]  # type: ignore[no-any-return]
    from cosim.fluids.fit import fit

    return fit(name)


@cache
def cycle_parameters(name: str) -> dict[str, Any]:
    """Return a fluid as the plant `HeatPump` takes it: the parameters of `Fluids.Refrigerant`."""
    if known := shipped_name(name):
        return json.loads(CYCLES.read_text())[known]  # type: ignore[no-any-return]
    from cosim.fluids.fit import fit_cycle

    return fit_cycle(name)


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
