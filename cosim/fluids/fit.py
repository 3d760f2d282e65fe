"""The one generator of property tables: `python -m cosim.fluids.fit` rewrites the shipped and the Modelica ones."""

import json
from typing import Any

import numpy as np

from cosim import shipped
from cosim.errors import SettingError
from cosim.fluids.table import DEGREE, HALF_WIDTH, LIQUID_MIDDLE, MIDDLE, SHIPPED, TABLES
from rgpm.files import write_text

_MODELICA_FLUIDS = ("R134a", "R290")
_MODELICA_PROPERTIES = ("p_sat", "h_l", "h_v", "rho_l", "rho_v", "cp_v")


def fit(fluid: str) -> dict[str, list[float]]:
    """Return each property's polynomial, highest power first. A blend has its dew-point pressure."""
    try:
        from CoolProp.CoolProp import PropsSI
    except ImportError:
        raise SettingError(
            f"'{fluid}' has no shipped table ({', '.join(SHIPPED)}). For other fluids install the extra `fluids`."
        ) from None

    s = np.cos(np.linspace(0, np.pi, 41))
    T = MIDDLE + HALF_WIDTH * s

    def saturated(name: str, quality: int, at: Any = T) -> Any:
        return np.array([PropsSI(name, "T", value, "Q", quality, fluid) for value in at])

    try:
        p, h_v = saturated("P", 1), saturated("H", 1)
        superheat = np.linspace(1, 25, 13)
        gained = np.array([[PropsSI("H", "P", p[i], "T", T[i] + dT, fluid) for i in range(len(T))] for dT in superheat])
        slope, cp = np.polyfit(superheat, (gained - h_v) / superheat[:, None], 1)
        values = {
            "p_sat": p,
            "h_l": saturated("H", 0),
            "h_v": h_v,
            "rho_l": saturated("D", 0),
            "rho_v": saturated("D", 1),
            "cp_v": cp,
            "cp_v_slope": slope,
        }
    except ValueError as error:
        raise SettingError(
            f"CoolProp has no saturated '{fluid}' from {MIDDLE - HALF_WIDTH:g} to {MIDDLE + HALF_WIDTH:g} K "
            f"({str(error)[:80]}). Use its name in CoolProp, or one of {', '.join(SHIPPED)}."
        ) from None
    try:
        values["h_liquid_line"] = saturated("H", 0, LIQUID_MIDDLE + HALF_WIDTH * s)
    except ValueError:  # above the critical point; only a rig that reports the liquid's temperature needs it
        values["h_liquid_line"] = np.full(len(s), np.nan)
    inverse = np.linalg.pinv(np.vander(s, DEGREE + 1))
    return {name: [float(f"{c:.12g}") for c in inverse @ value] for name, value in values.items()}


def modelica_source(fluid: str, table: dict[str, list[float]]) -> str:
    def modifier(name: str) -> str:
        numbers = [repr(c) for c in table[name]]
        return f"    c_{name}={{{', '.join(numbers[:5])},\n      {', '.join(numbers[5:])}}}"

    return (
        f'within Refrigeration.Fluids;\npackage {fluid} "Saturation properties of {fluid}"\n  extends PartialFluid(\n'
        + ",\n".join(modifier(name) for name in _MODELICA_PROPERTIES)
        + ');\n  annotation (Documentation(info="<html><p>From CoolProp, by <code>python -m cosim.fluids.fit</code>.'
        + f'</p></html>"));\nend {fluid};\n'
    )


def main() -> None:
    tables = {fluid: fit(fluid) for fluid in SHIPPED}
    write_text(TABLES, json.dumps(tables, indent=1) + "\n")
    for fluid in _MODELICA_FLUIDS:
        write_text(shipped.MODELICA / "Fluids" / f"{fluid}.mo", modelica_source(fluid, tables[fluid]))


if __name__ == "__main__":
    main()
