"""The one generator of property tables. Run as a module, it rewrites the shipped tables and the Modelica ones."""

import argparse
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from cosim import shipped
from cosim.errors import SettingError
from cosim.refrigeration.fluids.catalogue import CYCLES, SHIPPED, TABLES, Pieces, normalised
from rgpm.support.files import write_text

_MODELICA_FLUIDS = ("R134a", "R290")
_MODELICA_PROPERTIES = ("p_sat", "h_l", "h_v", "rho_l", "rho_v", "cp_v")
_DEGREE, _CYCLE_DEGREE = 8, 7
_EVAPORATOR, _LIQUID_LINE = (223.0, 243.0, 303.0), (223.0, 273.0, 333.0)
"""In K: where one piece of a property ends and the next begins. The outer two reach to the ends of the table."""
_COLDEST, _HOTTEST = 200.0, 393.0
"""K. No table reaches further, nor below the triple point."""
_BELOW_CRITICAL, _LIQUID_BELOW_CRITICAL = 3.0, 11.0
"""A table ends this many K below the critical point. The liquid line's ends sooner: nearer to that point, a liquid's
enthalpy depends on its pressure too."""
_BLEND_MARGIN = 3.0
"""K by which a blend's table ends sooner still, since its bubble point is computed badly there."""
_NODES = np.cos(np.linspace(0, np.pi, 41))


class _Properties:
    def __init__(self, fluid: str) -> None:
        from CoolProp import CoolProp

        self._props: Any = CoolProp.PropsSI
        mixtures = CoolProp.get_global_param_string("predefined_mixtures").split(",")
        known = {normalised(name.removesuffix(".mix")): name for name in mixtures if name.endswith(".mix")}
        known |= {normalised(name): name for name in CoolProp.get_global_param_string("fluids_list").split(",")}
        self._name = known.get(normalised(fluid), fluid)
        state, is_blend = CoolProp.AbstractState("HEOS", self._name), self._name.endswith(".mix")
        if is_blend:
            state.build_phase_envelope("")
        self.critical = float(max(state.get_phase_envelope_data().T) if is_blend else state.T_critical())
        self.low = _COLDEST if is_blend else max(_COLDEST, float(np.ceil(state.Tmin())))
        self.high = min(float(np.floor(self.critical - _BELOW_CRITICAL - _BLEND_MARGIN * is_blend)), _HOTTEST)
        self.liquid_high = min(float(np.floor(self.critical - _LIQUID_BELOW_CRITICAL)), _HOTTEST)
        if self.low >= _EVAPORATOR[0] or self.liquid_high <= _LIQUID_LINE[1]:
            raise ValueError("it freezes too soon, or its critical point is too low")

    def each(self, key: str, *state: Any) -> Any:
        """The flash of a blend fails at scattered points, which are left out."""
        values = np.asarray(self._props(key, *state, self._name))
        if np.isfinite(values).mean() < 0.6:
            raise ValueError("too few states could be computed")
        return np.where(np.isfinite(values), values, np.nan)

    def superheated(self, key: str, p: Any, T: Any) -> Any:
        return self.each(key, "P|gas", np.nan_to_num(p), "T", T)

    def evaporator(self, T: Any) -> dict[str, Any]:
        p, h_v = self.each("P", "T", T, "Q", 1), self.each("H", "T", T, "Q", 1)
        superheat = np.linspace(1, 25, 13)
        gained = np.array([self.superheated("H", p, T + dT) for dT in superheat])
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

    def cycle(self, T: Any) -> dict[str, Any]:
        """What `Fluids.Refrigerant` holds. The liquid is at the pressure of the dew point T."""
        p, h_v, rho_v, s_v = (self.each(key, "T", T, "Q", 1) for key in ("P", "H", "D", "S"))
        bubble, h_l, rho_l = (self.each(key, "P", np.nan_to_num(p), "Q", 0) for key in ("T", "H", "D"))
        near, middle, far = (self.superheated("H", p, T + dT) - h_v for dT in (10, 30, 90))
        cp_hot, bend = np.linalg.solve([[dT, dT / (1 + dT / 20)] for dT in (30, 90)], [middle, far])
        return {
            "ln_p": np.log(p),
            "ln_rho_v": np.log(rho_v),
            "rho_l": rho_l,
            "h_v": h_v,
            "h_l": h_l,
            "s_v": s_v,
            "glide": np.round(T - bubble, 4),
            "ln_cp": np.log(near / 10),
            "ln_expansion": np.log((rho_v / self.superheated("D", p, T + 10) - 1) / 10),
            "cp_hot": cp_hot,
            "cp_bend": bend,
        }


def _polynomial(x: Any, values: Any, degree: int, digits: int = 12) -> list[float]:
    known = np.isfinite(x + values)
    return [float(f"{c:.{digits}g}") + 0.0 for c in np.linalg.pinv(np.vander(x[known], degree + 1)) @ values[known]]


def _pieces(compute: Callable[[Any], dict[str, Any]], ends: list[float]) -> dict[str, Pieces]:
    """Where a table ends early, the piece that is not needed repeats the one before it."""
    found: dict[str, Pieces] = {}
    for low, high in pairwise(ends):
        if high <= low:
            found = {name: [*pieces, pieces[-1]] for name, pieces in found.items()}
            continue
        for name, values in compute((low + high) / 2 + (high - low) / 2 * _NODES).items():
            found.setdefault(name, []).append({"range": [low, high], "c": _polynomial(_NODES, values, _DEGREE)})
    return found


@contextmanager
def _from_coolprop(fluid: str) -> Iterator[_Properties]:
    try:
        yield _Properties(fluid)
    except ImportError:
        raise SettingError(
            f"'{fluid}' has no shipped table ({', '.join(SHIPPED)}). For other fluids install the extra `fluids`."
        ) from None
    except ValueError as error:
        raise SettingError(
            f"CoolProp has no saturated '{fluid}' from {_EVAPORATOR[0]:g} to {_EVAPORATOR[2]:g} K "
            f"({str(error)[:80]}). Use its name in CoolProp, or one of {', '.join(SHIPPED)}."
        ) from None


def fit(fluid: str) -> dict[str, Pieces]:
    """Return each property's polynomials, highest power first. A blend has its dew-point pressure."""
    with _from_coolprop(fluid) as source:
        evaporator, liquid = (
            [source.low, *(min(T, source.liquid_high) for T in inner), high]
            for inner, high in ((_EVAPORATOR, source.high), (_LIQUID_LINE, source.liquid_high))
        )
        return _pieces(source.evaporator, evaporator) | _pieces(source.liquid_line, liquid)


def fit_cycle(fluid: str) -> dict[str, Any]:
    """Return the parameters of `Fluids.Refrigerant`. Its polynomials are in √(1 − T/T_critical), which straightens
    the properties near the critical point."""
    with _from_coolprop(fluid) as source:
        critical, high = round(source.critical, 2), source.high - 2
        first, last = np.sqrt(1 - np.array([high, source.low]) / critical)
        x = (first + last) / 2 + (last - first) / 2 * _NODES
        T = np.clip(critical * (1 - x**2), source.low, high)
        curves = source.cycle(T)
        found = {name: _polynomial(x, values, _CYCLE_DEGREE, 10) for name, values in curves.items()}
        found["T_dew"] = _polynomial((curves["ln_p"] - 13) / 3, T, _CYCLE_DEGREE, 10)
        return {"T_critical": critical, "T_low": source.low, "T_high": high} | found


def _modelica_class(kind: str, name: str, about: str, base: str, values: dict[str, str]) -> str:
    return (
        f'within Refrigeration.Fluids;\n{kind} {name} "{about}"\n  extends {base}(\n'
        + ",\n".join(f"    {key}={text.replace('[', '{').replace(']', '}')}" for key, text in values.items())
        + ');\n  annotation (Documentation(info="<html><p>The coefficients are fitted to CoolProp.</p></html>"));\n'
        + f"end {name};\n"
    )


def modelica_source(fluid: str, table: dict[str, Pieces]) -> str:
    curves = {f"c_{name}": table[name][2]["c"] for name in _MODELICA_PROPERTIES}
    values = {name: f"{str(c[:5])[:-1]},\n      {str(c[5:])[1:]}" for name, c in curves.items()}
    return _modelica_class("package", fluid, f"Saturation properties of {fluid}", "PartialFluid", values)


def propane_source(parameters: dict[str, Any]) -> str:
    values = {name: json.dumps(value) for name, value in parameters.items()}
    return _modelica_class("model", "Propane", "R290, for a whole cycle", "Refrigerant", values)


def _as_json(tables: dict[str, dict[str, Any]]) -> str:
    lines = (
        f' "{fluid}": {{\n' + ",\n".join(f'  "{name}": {json.dumps(pieces)}' for name, pieces in table.items()) + "\n }"
        for fluid, table in tables.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    tables, cycles = ({fluid: fitted(fluid) for fluid in SHIPPED} for fitted in (fit, fit_cycle))
    write_text(TABLES, _as_json(tables))
    write_text(CYCLES, _as_json(cycles))
    for fluid in _MODELICA_FLUIDS:
        write_text(shipped.MODELICA / "Fluids" / f"{fluid}.mo", modelica_source(fluid, tables[fluid]))
    write_text(shipped.MODELICA / "Fluids" / "Propane.mo", propane_source(cycles["R290"]))


if __name__ == "__main__":
    main()
