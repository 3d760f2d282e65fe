"""The refrigerant's cycle in a log p-h diagram, from the pressures and the superheat."""

from typing import TYPE_CHECKING

import numpy as np

from cosim.refrigeration.fluids.table import at, table
from cosim.results.charts import context
from cosim.results.result import Result
from rgpm.plots import new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUBCOOLING = 3.0
"""K. No sensor tells it."""


def cycle_figure(result: Result) -> "Figure | None":
    """Draw the usual cycle, and where the evaporator's outlet has been. Without the signals, return None."""
    dew, superheat, high = (context(result, *part) for part in (("T_evap", "K"), ("dT_SH", "K"), ("p_cond", "Pa")))
    if not (dew and superheat and high) or not all(np.isfinite(values).any() for _, values in (dew, superheat, high)):
        return None
    slave = next(slave for slave in result.summary["scenario"]["slaves"].values() if slave.get("type") == "superheat")
    fluid = table(name := str(slave.get("parameters", {}).get("fluid", "R134a")))
    time = np.linspace(dew[0][0], dew[0][-1], 400)
    states = context(result, "state") or (time, 0 * time)
    T, dT, p_high, state = (np.interp(time, *points) for points in (dew, superheat, high, states))
    if not (runs := np.isfinite(T + dT + p_high) & (state == 0)).any():
        return None
    T, dT, p_high = T[runs], dT[runs], float(np.median(p_high[runs]))
    curve = np.linspace(max(fluid["low"][0], T.min() - 20), fluid["high"][0], 120)
    p_sat, h_l, h_v = (at(fluid, key, curve) for key in ("p_sat", "h_l", "h_v"))
    p, h = np.interp(T, curve, p_sat), np.interp(T, curve, h_v) + dT * at(fluid, "cp_v", T)
    if p_high > p_sat[-1]:
        return None  # the tables know no gas cooler
    liquid = np.interp(np.interp(p_high, p_sat, curve) - _SUBCOOLING, curve, h_l)
    p_low, outlet = np.median(p), np.median(h)
    compressed = outlet + p_low / at(fluid, "rho_v", np.median(T)) * np.log(p_high / p_low)
    figure = new_figure(7.5, 5)
    ax = figure.subplots()
    ax.semilogy(
        *np.array([[*h_l, np.nan, *h_v], [*p_sat, np.nan, *p_sat]]) / [[1e3], [1e5]],
        "k",
        linewidth=1,
        label="saturation",
    )
    ax.plot(h / 1e3, p / 1e5, ".", markersize=3, alpha=0.4, color="C1", label="evaporator's outlet, over the run")
    ax.plot(
        np.array([liquid, liquid, outlet]) / 1e3,
        np.array([p_high, p_low, p_low]) / 1e5,
        "o-",
        color="C0",
        label="valve and evaporator, as usual",
    )
    ax.plot(
        np.array([outlet, compressed, liquid]) / 1e3,
        np.array([p_low, p_high, p_high]) / 1e5,
        "--",
        color="C0",
        label="ideal compressor and condenser",
    )
    ax.set(title=plain(f"The cycle of {name}"), xlabel="specific enthalpy [kJ/kg]", ylabel="absolute pressure [bar]")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(lambda x, _: f"{x:g}" * (f"{x:e}"[0] in "2357"))
    ax.grid(alpha=0.25, which="both")
    ax.legend(loc="lower center", fontsize=9)
    return figure
