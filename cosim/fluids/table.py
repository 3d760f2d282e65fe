"""A fluid's table, and the kernels that evaluate it.

Each property is a polynomial in (T − 273 K)/30 K. Superheated vapour has h − h_v = (cp_v + cp_v_slope·ΔT)·ΔT.
"""

import json
import math
from functools import cache
from pathlib import Path

import numpy as np

from rgpm.native import Floats, Record, inline, jit

SHIPPED = ("R134a", "R290", "R32", "R410A", "R1234yf")
TABLES = Path(__file__).with_name("tables.json")
DEGREE = 8
MIDDLE, HALF_WIDTH = 273.0, 30.0
LIQUID_MIDDLE = 303.0
"""The liquid line is warmer than the evaporator, so `h_liquid_line` is centred here instead."""

_PROPERTIES = ("p_sat", "h_l", "h_v", "rho_l", "rho_v", "cp_v", "cp_v_slope", "h_liquid_line")
FLUID = np.dtype([(name, np.float64, DEGREE + 1) for name in _PROPERTIES])


@cache
def table(name: str) -> Record:
    """Return a shipped fluid's table, or fit one through CoolProp."""
    shipped = {fluid.lower(): values for fluid, values in json.loads(TABLES.read_text()).items()}
    values = shipped.get(name.lower().replace("-", "").replace("propane", "r290"))
    if values is None:
        from cosim.fluids.fit import fit

        values = fit(name)
    return np.array([tuple(values[field] for field in _PROPERTIES)], FLUID)[0]


@inline
def with_slope(c: Floats, T: float) -> tuple[float, float]:
    """Return a property and its derivative with respect to T."""
    s = (T - MIDDLE) * (1.0 / HALF_WIDTH)
    value, slope = c[0], 0.0
    for i in range(1, DEGREE + 1):
        value, slope = value * s + c[i], slope * s + value
    return value, slope * (1.0 / HALF_WIDTH)


@inline
def at(c: Floats, T: float) -> float:
    return with_slope(c, T)[0]


@inline
def in_range(T: float) -> float:
    return min(max(T, MIDDLE - HALF_WIDTH), MIDDLE + HALF_WIDTH)


@jit
def saturation_temperature(fluid: Record, p: float, guess: float) -> float:
    """Invert p_sat by Newton's method. A pressure outside the table gives the table's edge, and none gives NaN."""
    if not 0.0 < p < math.inf:
        return math.nan
    T = in_range(guess) if math.isfinite(guess) else MIDDLE
    for _ in range(20):
        value, slope = with_slope(fluid.p_sat, T)
        before, T = T, in_range(T + (p - value) / slope)
        if abs(T - before) < 1e-4:
            break
    return T


@inline
def superheat_enthalpy(fluid: Record, T_sat: float, superheat: float) -> float:
    """Return h − h_v in kJ/kg for a superheat in kelvin."""
    return 1e-3 * superheat * (at(fluid.cp_v, T_sat) + superheat * at(fluid.cp_v_slope, T_sat))
