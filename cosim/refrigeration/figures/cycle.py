"""The refrigerant's cycle in a log p-h diagram, from the pressures and the superheat."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cosim.refrigeration.fluids.table import at, table
from cosim.results.charts import extra_signal
from cosim.results.result import Result
from rgpm.plots import new_figure, plain

_SUBCOOLING = 3.0
"""K. No sensor tells it."""


def cycle_figure(result: Result) -> Figure | None:
    """Draw the usual cycle, and where the evaporator's outlet has been. Without the signals, return None."""
    dew, superheat, high = (extra_signal(result, key) for key in ("T_evap", "dT_SH", "p_cond"))
    if not (dew and superheat and high) or not all(np.isfinite(values).any() for _, values in (dew, superheat, high)):
        return None
    slave = next(slave for slave in result.summary["scenario"]["slaves"].values() if slave.get("type") == "superheat")
    fluid = table(name := str(slave.get("parameters", {}).get("fluid", "R134a")))
    time = np.linspace(dew[0][0], dew[0][-1], 400)
    states = extra_signal(result, "state") or (time, 0 * time)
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

    def plot(enthalpies: Any, pressures: Any, style: str, label: str, **more: Any) -> None:
        ax.semilogy(np.divide(enthalpies, 1e3), np.divide(pressures, 1e5), style, label=label, **more)

    plot([*h_l, np.nan, *h_v], [*p_sat, np.nan, *p_sat], "k", "saturation", linewidth=1)
    plot(h, p, "C1.", "evaporator's outlet, over the run", markersize=3, alpha=0.4)
    plot([liquid, liquid, outlet], [p_high, p_low, p_low], "C0o-", "valve and evaporator, as usual")
    plot([outlet, compressed, liquid], [p_low, p_high, p_high], "C0--", "ideal compressor and condenser")
    ax.set(title=plain(f"The cycle of {name}"), xlabel="specific enthalpy [kJ/kg]", ylabel="absolute pressure [bar]")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "2357" else "")
    ax.grid(alpha=0.25, which="both")
    ax.legend(loc="lower center", fontsize=9)
    return figure
