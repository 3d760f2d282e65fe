"""Holds what was guessed about a log's columns against physics, before anything is built on it."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cosim import units
from cosim.errors import InputError
from cosim.refrigeration.commissioning.guessing import is_thermometer
from cosim.refrigeration.commissioning.rig import Rig
from cosim.refrigeration.fluids.table import dew_point, table
from rgpm.support.native import Floats

_SCALES = {"bar": 1e5, "0.1 bar": 1e4, "kPa": 1e3, "MPa": 1e6, "psi": 6894.757, "Pa": 1.0}
_PLAUSIBLE = (-3.0, 35.0)
"""K. A machine in service has its usual superheat between these."""
_AGREES, _AGREES_ON_THE_COIL = 1.5, 7.0
"""K between a pressure's dew point and a logged one. A thermometer on the coil also sees glide and pressure drop."""


class Physics:
    """Corrects the units of `rig`, adds to its doubts, or raises InputError. `runs` is on while the compressor is."""

    def __init__(self, rig: Rig, raw: Mapping[str, Floats], runs: NDArray[np.bool_], path: Path) -> None:
        self._rig, self._raw, self._runs, self._path = rig, raw, runs, path

    def _name(self, ours: str) -> str:
        return f"'{self._rig.found[ours].name}'"

    def _in_si(self, ours: str) -> Floats:
        return self._rig.converted(ours, self._raw[ours])

    def _usual(self, values: Floats) -> float:
        known = values[self._runs & np.isfinite(values)]
        return float(np.median(known)) if len(known) > 0.2 * self._runs.sum() else np.inf

    def _dew(self, scale: float, is_gauge: bool) -> Floats:
        return dew_point(table(self._rig.fluid), self._raw["p_evap"] * scale + is_gauge * units.ATMOSPHERE)

    def _refuse(self, finding: str, *roles: str) -> InputError:
        options = " or ".join(f"--map {ours}=NAME" for ours in roles)
        return InputError(f"{self._path}: {finding}. Check --fluid and --unit, or name the column with {options}.")

    def _by_dew_point(self, scales: Collection[float], logged: Floats, witness: str) -> tuple[float, bool]:
        off = {(x, g): abs(self._usual(self._dew(x, g) - logged)) for x in scales for g in (False, True)}
        best = min(off, key=off.__getitem__)
        if not off[best] <= (_AGREES_ON_THE_COIL if is_thermometer(self._rig.found[witness]) else _AGREES):
            finding = f"as {self._rig.fluid}, {self._name('p_evap')} does not agree with {self._name(witness)}"
            raise self._refuse(finding, "p_evap", witness)
        return best

    def _by_superheat(self, scale: float) -> bool:
        """A gauge pressure that is taken as absolute makes the superheat seem higher, and so floods the machine."""
        absolute, gauge = (self._in_si("T_out") - self._dew(scale, is_gauge) for is_gauge in (False, True))
        if_absolute, if_gauge = self._usual(absolute), self._usual(gauge)
        # While the compressor stands, the superheat comes down to about zero.
        rest_absolute, rest_gauge = (np.nanquantile(np.append(x[~self._runs], 99), 0.1) for x in (absolute, gauge))
        if if_gauge > 3.5 and abs(rest_gauge) < 1 < rest_absolute - 0.3:
            return True
        if if_gauge < 3.5 or rest_gauge < -1 or if_absolute < 9.5:
            return False
        if if_gauge < 12 and (abs(rest_gauge) < 1.5 or if_absolute > 20):
            return True
        raise InputError(
            f"{self._path}: with {self._rig.fluid}, the usual superheat is {if_absolute:.1f} K if the pressure "
            f"is absolute, and {if_gauge:.1f} K if it is a gauge pressure. Check --fluid, and say which with "
            "--unit p_evap=bar or --unit p_evap=barg (or kPa, kPag, psi, psig, '0.1 bar')."
        )

    def settle_pressures(self, guessed: Collection[str]) -> None:
        """Find the suction pressure's scale, if that was `guessed`, and whether it is a gauge pressure."""
        rig, own = self._rig, self._rig.unit("p_evap")
        if "p_evap" not in guessed and (own.offset or own.name.lower() in ("bara", "bar(a)", "bar (a)", "psia", "pa")):
            return
        scales = _SCALES.values() if "p_evap" in guessed else [own.factor]
        if {"dT_SH", "T_out"} <= self._raw.keys() and np.nanstd(self._raw["dT_SH"]) > 0:
            scale, is_gauge = self._by_dew_point(scales, self._in_si("T_out") - self._in_si("dT_SH"), "dT_SH")
        elif "T_evap" in self._raw and ("p_evap" in guessed or not is_thermometer(rig.found["T_evap"])):
            scale, is_gauge = self._by_dew_point(scales, self._in_si("T_evap"), "T_evap")
        elif "T_out" in self._raw:
            scale, is_gauge = own.factor, self._by_superheat(own.factor)
        else:
            return
        for ours in (ours for ours in ("p_evap", "p_cond") if ours in rig.mapping and not rig.unit(ours).offset):
            factor = scale if ours in guessed and "p_evap" in guessed else rig.unit(ours).factor
            if is_gauge:
                rig.stated[ours] = "barg" if factor == 1e5 else f"{factor / 1e5:.9g} barg"
            elif factor != rig.unit(ours).factor:
                rig.stated[ours] = next(name for name, size in _SCALES.items() if size == factor)
        rig.doubts.append(
            f"The pressure is taken to be {'gauge' if is_gauge else 'absolute'}, in {rig.unit('p_evap')}. "
            "If that is wrong, correct `units`."
        )

    def check(self, signals: Mapping[str, Floats]) -> None:
        """`signals` are in SI units, and have a row for each of `runs`."""
        mapping = self._rig.mapping
        low = "p_evap" if "p_evap" in mapping else "T_evap"
        superheat = self._usual(signals["T_out"] - signals["T_evap"])
        if not _PLAUSIBLE[0] <= superheat <= _PLAUSIBLE[1]:
            found = f"a usual superheat of {superheat:.0f} K" if np.isfinite(superheat) else "no dew point"
            names = f"{self._name(self._rig.superheat)} and {self._name(low)} in {self._rig.unit(low)}"
            raise self._refuse(f"with {self._rig.fluid}, {names} give {found}", self._rig.superheat, low)
        self._rig.doubts.append(f"This gives a usual superheat of {superheat:.1f} K. Check that against the machine.")
        if "p_cond" in mapping and not 1.1 < (ratio := self._usual(signals["p_cond"] / signals["p_evap"])) < 30:
            raise self._refuse(f"{self._name('p_cond')} is usually {ratio:.2g} times the suction pressure", "p_cond")
        for ours in (ours for ours in ("T_out", "T_evap", "dT_SH") if ours in mapping):
            if (step := resolution(signals[ours])) > 0.45:
                self._rig.doubts.append(
                    f"{self._name(ours)} moves in steps of {step:.2g} K, which may be too coarse to show how the "
                    "superheat answers the valve. Log it in tenths of a degree if you can."
                )


def resolution(values: Floats) -> float:
    """Return the smallest step between a sensor's readings."""
    steps = np.diff(np.unique(values[np.isfinite(values)].round(6)))
    return float(steps.min()) if len(steps) else 0.0
