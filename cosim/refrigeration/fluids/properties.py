"""A refrigerant's properties for users' own controllers, from the tables that the kernels and the plants use."""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly

from cosim.refrigeration.fluids.table import coefficients

_CURVES = ("p_sat", "h_l", "h_v", "rho_l", "rho_v", "cp_v")


class Saturation(NamedTuple):
    """The pressure in Pa, the enthalpies in J/kg and densities in kg/m³ of liquid and vapour, and cp in J/(kg·K)."""

    p: Any
    h_l: Any
    h_v: Any
    rho_l: Any
    rho_v: Any
    cp_v: Any


class Fluid:
    """A refrigerant's saturation properties, in SI units. The methods take a number or an array.

    They give NaN outside the table. A blend's temperature is its dew point.

        fluid = cosim.Fluid("R134a")
        fluid.saturation(275.0).h_v     # J/kg
        fluid.slopes(275.0).h_v         # J/(kg·K)

    Args:
        name: A refrigerant, such as "R134a" or "propane". One that we do not ship needs the extra `fluids`.

    Attributes:
        low: The table's lowest temperature, in K.
        high: Its highest.
    """

    def __init__(self, name: str) -> None:
        pieces = coefficients(name)
        curves = [pieces[curve] for curve in _CURVES]
        ends = [*(piece["range"][0] for piece in curves[0]), curves[0][-1]["range"][1]]
        self.low, self.high = ends[0], ends[-1]
        powers = np.array([[_from_its_start(piece) for piece in curve] for curve in curves])
        self._table = PPoly(powers.T, ends, extrapolate=False)
        self._temperatures = np.linspace(self.low, self.high, 20_000)
        self._pressures = np.ascontiguousarray(self.saturation(self._temperatures).p)

    def saturation(self, T: ArrayLike) -> Saturation:
        """Return `p`, `h_l`, `h_v`, `rho_l`, `rho_v` and `cp_v` of the saturated liquid (l) and vapour (v).

        Args:
            T: The temperature, in K.
        """
        return _by_name(self._table(T))

    def slopes(self, T: ArrayLike) -> Saturation:
        """Return how much each of those rises with a kelvin, along the saturation line.

        Args:
            T: The temperature, in K.
        """
        return _by_name(self._table(T, nu=1))

    def dew_point(self, p: ArrayLike) -> Any:
        """Return the temperature, in K, at which the vapour is saturated.

        Args:
            p: The pressure, in Pa.
        """
        return np.interp(np.asarray(p, float), self._pressures, self._temperatures, left=np.nan, right=np.nan)


def _from_its_start(piece: dict[str, Any]) -> Any:
    """Return a polynomial's coefficients in T less the start of its range, the highest power first."""
    start = piece["range"][0]
    return Polynomial(piece["c"][::-1], piece["range"]).convert([start, start + 1], window=[0, 1]).coef[::-1]


def _by_name(values: Any) -> Saturation:
    return Saturation(*(values.tolist() if values.ndim == 1 else np.moveaxis(values, -1, 0)))
