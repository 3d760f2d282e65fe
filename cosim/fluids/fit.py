"""The one generator of property tables: `python -m cosim.fluids.fit` rewrites the shipped and the Modelica ones."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from cosim import shipped
from cosim.errors import SettingError
from cosim.fluids.table import SHIPPED, TABLES, Pieces
from rgpm.files import write_text

_MODELICA_FLUIDS = ("R134a", "R290")
_MODELICA_PROPERTIES = ("p_sat", "h_l", "h_v", "rho_l", "rho_v", "cp_v")
_DEGREE = 8
_EVAPORATOR, _LIQUID_LINE = (223.0, 243.0, 303.0), (223.0, 273.0, 333.0)
"""In K: where a property's cold piece starts, where the warm one takes over, and where that ends."""
_BELOW_CRITICAL = 11.0
"""A table ends this many K below the critical point, where no polynomial follows the properties any more."""
_NODES = np.cos(np.linspace(0, np.pi, 41))


class _Properties:
    def __init__(self, fluid: str) -> None:
        from CoolProp import CoolProp

        self._props: Any = CoolProp.PropsSI
        self._blend = f"{fluid}.mix" in CoolProp.get_global_param_string("predefined_mixtures").split(",")
        self._blend &= fluid not in CoolProp.get_global_param_string("fluids_list").split(",")
        self._name = f"{fluid}.mix" if self._blend else fluid
        self.top = np.inf if self._blend else float(np.floor(self._props("Tcrit", fluid) - _BELOW_CRITICAL))

    def each(self, key: str, *state: Any) -> Any:
        """The flash of a blend fails at scattered points, which are left out."""
        values = np.asarray(self._props(key, *state, self._name))
        if np.isfinite(values).mean() < 0.7:
            raise ValueError("too few states could be computed")
        return np.where(np.isfinite(values), values, np.nan)

    def evaporator(self, T: Any) -> dict[str, Any]:
        p, h_v = self.each("P", "T", T, "Q", 1), self.each("H", "T", T, "Q", 1)
        superheat = np.linspace(1, 25, 13)
        gained = np.array([self.each("H", "P|gas", np.nan_to_num(p), "T", T + dT) for dT in superheat])
        slope, cp = np.linalg.pinv(np.vander(superheat, 2)) @ ((gained - h_v) / superheat[:, None])
        return {
            "p_sat": p,
            "h_l": self.each("H", "T", T, "Q", 0),
            "h_v": h_v,
            "rho_l": self.each("D", "T", T, "Q", 0),
            "rho_v": self.each("D", "T", T, "Q", 1),
            "cp_v": cp,
            "cp_v_slope": slope,
        }

    def liquid_line(self, T: Any) -> dict[str, Any]:
        return {"h_liquid_line": self.each("H", "T", T, "Q", 0)}


def _pieces(compute: Callable[[Any], dict[str, Any]], ends: list[float]) -> dict[str, Pieces]:
    found: dict[str, Pieces] = {}
    for low, high in (ends[:2], ends[1:]):
        for name, values in compute((low + high) / 2 + (high - low) / 2 * _NODES).items():
            known = np.isfinite(values)
            c = np.linalg.pinv(np.vander(_NODES[known], _DEGREE + 1)) @ values[known]
            found.setdefault(name, []).append({"range": [low, high], "c": [float(f"{x:.12g}") for x in c]})
    return found


def fit(fluid: str) -> dict[str, Pieces]:
    """Return each property's polynomials, highest power first. A blend has its dew-point pressure."""
    try:
        source = _Properties(fluid)
        if source.top <= _LIQUID_LINE[1]:
            raise ValueError("its critical point is too low")
        evaporator, liquid = ([min(T, source.top) for T in ends] for ends in (_EVAPORATOR, _LIQUID_LINE))
        return _pieces(source.evaporator, evaporator) | _pieces(source.liquid_line, liquid)
    except ImportError:
        raise SettingError(
            f"'{fluid}' has no shipped table ({', '.join(SHIPPED)}). For other fluids install the extra `fluids`."
        ) from None
    except ValueError as error:
        raise SettingError(
            f"CoolProp has no saturated '{fluid}' from {_EVAPORATOR[0]:g} to {_EVAPORATOR[2]:g} K "
            f"({str(error)[:80]}). Use its name in CoolProp, or one of {', '.join(SHIPPED)}."
        ) from None


def modelica_source(fluid: str, table: dict[str, Pieces]) -> str:
    def modifier(name: str) -> str:
        numbers = [repr(c) for c in table[name][1]["c"]]
        return f"    c_{name}={{{', '.join(numbers[:5])},\n      {', '.join(numbers[5:])}}}"

    return (
        f'within Refrigeration.Fluids;\npackage {fluid} "Saturation properties of {fluid}"\n  extends PartialFluid(\n'
        + ",\n".join(modifier(name) for name in _MODELICA_PROPERTIES)
        + ');\n  annotation (Documentation(info="<html><p>From CoolProp, by <code>python -m cosim.fluids.fit</code>.'
        + f'</p></html>"));\nend {fluid};\n'
    )


def main() -> None:
    tables = {fluid: fit(fluid) for fluid in SHIPPED}
    lines = (
        f' "{fluid}": {{\n' + ",\n".join(f'  "{name}": {json.dumps(pieces)}' for name, pieces in table.items()) + "\n }"
        for fluid, table in tables.items()
    )
    write_text(TABLES, "{\n" + ",\n".join(lines) + "\n}\n")
    for fluid in _MODELICA_FLUIDS:
        write_text(shipped.MODELICA / "Fluids" / f"{fluid}.mo", modelica_source(fluid, tables[fluid]))


if __name__ == "__main__":
    main()
