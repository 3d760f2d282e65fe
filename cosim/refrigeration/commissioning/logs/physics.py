"""Holds what was guessed about a log's columns against physics. What physics cannot settle becomes a question."""

import math
from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cosim import units
from cosim.refrigeration.commissioning.guessing import is_thermometer, says_gauge
from cosim.refrigeration.commissioning.logs.question import Question
from cosim.refrigeration.commissioning.logs.recording import FLOODED, LEAST_SUPERHEAT, USED, Recording
from cosim.refrigeration.commissioning.rig import Rig
from cosim.refrigeration.fluids.table import MIDDLE, dew_point, table
from rgpm.support.native import Floats

_GAUGES = {"bar": "barg", "0.1 bar": "0.1 barg", "kPa": "kPag", "MPa": "MPag", "psi": "psig"}
_PLAUSIBLE, _DOUBTFUL = (-3.0, 35.0), 15.0
"""K. A usual superheat lies between the first two, and few aim above the last."""
_EVAPORATING = (223.0, 298.0)
"""K. A usual dew point lies between these."""
_SCATTER, _WARMEST_DEW, _HOTTEST_LIQUID = 4.0, 288.0, 353.0
"""K. A superheat that mostly strays further, or a temperature that is higher, casts doubt on a guessed scale."""
_AGREES, _AGREES_ON_THE_COIL = 1.5, 7.0
"""K between a pressure's dew point and a logged one. A thermometer on the coil also sees glide and pressure drop."""


def _as_gauge(unit: units.Unit) -> str:
    alike = (gauge for name, gauge in _GAUGES.items() if math.isclose(units.unit(name).factor, unit.factor))
    return unit.name if unit.offset else next(alike, f"{unit.factor / 1e5:.9g} barg")


def _mirrored(logged: Floats, expected: Floats) -> float:
    """Return the share of values that are clearly the size of negative ones. `expected` has a row for each guess."""
    best = expected[np.nan_to_num(np.abs(logged - np.abs(expected)).mean(axis=1), nan=np.inf).argmin()]
    below, as_logged = best < -0.5, np.abs(logged - best - np.median(logged - best))
    is_clear = below.sum() >= 20 and np.median(np.abs(logged + best)[below]) < np.median(as_logged[below]) / 3
    return float(below.mean()) if is_clear else 0.0


@dataclass
class Physics:
    """Corrects the units of `rig`, and adds to its doubts and to `question`, which it raises if it cannot go on.

    `runs` is on while the compressor is. The user has given the units of the roles in `stated`, and the log gives none
    for those in `guessed`.
    """

    rig: Rig
    raw: Mapping[str, Floats]
    runs: NDArray[np.bool_]
    question: Question
    stated: Collection[str]
    guessed: Collection[str]

    def _name(self, ours: str) -> str:
        return f"'{self.rig.found[ours].name}'"

    def _in_si(self, ours: str) -> Floats:
        return self.rig.converted(ours, self.raw[ours])

    def _usual(self, values: Floats, runs: NDArray[np.bool_] | None = None) -> float:
        running = values[self.runs if runs is None else runs]
        known = running[np.isfinite(running)]
        return float(np.median(known)) if len(known) > 0.2 * len(running) else np.inf

    def _never_negative(self) -> list[str]:
        temperatures = [ours for ours in ("T_out", "T_evap") if ours in self.raw and self.rig.unit(ours).offset]
        return [ours for ours in temperatures if np.nanmin(self.raw[ours]) >= 0 and ours not in self.stated]

    def _refuse(self, finding: str, remedy: str = "") -> Question:
        unsigned = "".join(f" {self._name(ours)} may have lost its sign below zero." for ours in self._never_negative())
        advice = f"Check the fluid, the columns and their units.{unsigned}{remedy}"
        return self.question.refuse(f"With {self.rig.fluid}, {finding}. {advice}")

    def _by_dew_point(self, dew: Mapping[str, Floats], logged: Floats, witness: str) -> dict[str, Floats]:
        """A dew point tells the unit. A thermometer on the coil only rules some out, and a stated unit is trusted."""
        off = {unit: self._usual(np.abs(values - logged)) for unit, values in dew.items()}
        is_rough = len(dew) == 1 or (witness == "T_evap" and is_thermometer(self.rig.found[witness]))
        agreeing = [unit for unit in off if off[unit] <= (_AGREES_ON_THE_COIL if is_rough else _AGREES)]
        if not agreeing:
            remedy = " If the pressure is right, confirm that by stating the unit of p_evap."
            raise self._refuse(f"{self._name('p_evap')} does not agree with {self._name(witness)}", remedy)
        return {unit: dew[unit] for unit in (agreeing if is_rough else [min(agreeing, key=off.__getitem__)])}

    def _by_superheat(self, dew: Mapping[str, Floats]) -> list[str]:
        """A running machine has some superheat. One that stands may have any, so only a steady zero tells the unit."""
        superheat = {unit: self._in_si("T_out") - values for unit, values in dew.items()}
        usual = {unit: self._usual(values) for unit, values in superheat.items()}
        rest = {unit: np.nanmedian(np.abs(np.append(values[~self.runs], 99))) for unit, values in superheat.items()}
        ranked = sorted(dew, key=lambda unit: abs(usual[unit] - 7))
        possible = [unit for unit in ranked if LEAST_SUPERHEAT <= usual[unit] <= _PLAUSIBLE[1]]
        if (least := min((rest[unit] for unit in possible), default=np.inf)) < 1:
            return [unit for unit in possible if rest[unit] < least + 1]
        return possible or ranked[:1]

    def _dew_points(self) -> dict[str, Floats]:
        """Return the dew point for each unit of the suction pressure that its name and a logged dew point allow."""
        raw, own, fluid = self.raw, self.rig.unit("p_evap"), table(self.rig.fluid)
        if "p_evap" in self.stated:
            return {own.name: dew_point(fluid, self._in_si("p_evap"))}
        names = [*_GAUGES.values(), *_GAUGES, "Pa"] if "p_evap" in self.guessed else [_as_gauge(own), own.name]
        says = True if own.offset else says_gauge(self.rig.found["p_evap"])
        pascal = {name: units.convert(raw["p_evap"], units.unit(name), units.unit("Pa")) for name in names}
        dew = {name: dew_point(fluid, p) for name, p in pascal.items() if says in (None, bool(units.unit(name).offset))}
        if {"dT_SH", "T_out"} <= raw.keys() and np.nanstd(raw["dT_SH"]) > 1e-6:
            return self._by_dew_point(dew, self._in_si("T_out") - self._in_si("dT_SH"), "dT_SH")
        if "T_evap" in raw and ("p_evap" in self.guessed or not is_thermometer(self.rig.found["T_evap"])):
            return self._by_dew_point(dew, self._in_si("T_evap"), "T_evap")
        return dew

    def _possible_units(self) -> list[str]:
        dew = self._dew_points()
        if "T_out" in self.raw:
            return self._by_superheat(dew)
        ranked = sorted(dew, key=lambda name: abs(self._usual(dew[name]) - MIDDLE))
        return [name for name in ranked if _EVAPORATING[0] < self._usual(dew[name]) < _EVAPORATING[1]] or ranked[:1]

    def _is_controlled(self, dew: Floats) -> bool:
        """Tell whether the temperatures are those of a machine whose outlet follows this dew point."""
        outlet = self._in_si("T_out") if self.rig.superheat == "T_out" else dew + self._in_si("dT_SH")
        superheat, both = (self._usual(np.abs(x - self._usual(x))) for x in (outlet - dew, outlet + dew))
        liquid = self._usual(self._in_si("T_liquid")) if "T_liquid" in self.raw else 300
        is_cold = "p_evap" in self.raw or self._usual(dew) < _WARMEST_DEW
        is_usual = LEAST_SUPERHEAT < self._usual(outlet - dew) < _PLAUSIBLE[1] and superheat <= min(both, _SCATTER)
        return is_usual and is_cold and liquid < _HOTTEST_LIQUID

    def _fits(self, scales: Mapping[str, str]) -> bool:
        trial = replace(self, rig=copy(self.rig), question=Question(self.question.log))
        trial.rig.stated = self.rig.stated | dict(scales)
        try:
            dew = trial._dew_points().values() if "p_evap" in self.raw else [trial._in_si("T_evap")]
        except Question:
            return False
        return any(map(trial._is_controlled, dew))

    def finds_other_scale(self) -> bool:
        """Return True unless the temperatures without a unit have to be in °C. The question then offers their scale.

        A pressure tells °F from °C, and so does another temperature's unit. With neither, both scales may fit.
        """
        used = self.rig.mapping if "p_evap" in self.stated else self.raw
        bare = [ours for ours in self.guessed if ours in used and self.rig.unit(ours).matches("K")]
        is_whole = not any((self.raw[ours] % 1 > 0).any() for ours in bare)
        is_psi = "p_evap" in self.raw and "psi" in self.rig.unit("p_evap").name.lower()
        scales = [*["degF"] * is_psi, "", *["0.1 degC", "0.01 degC", "0.1 degF"] * is_whole, "degF"] if bare else []
        fitting = [name for name in scales if self._fits(dict.fromkeys(bare, name) if name else {})]
        if "degF" in fitting and self.raw.keys() & {"p_evap", "T_out", "T_evap", "dT_SH"} <= {*bare}:
            fitting = [name or "degC" for name in fitting]
        if scale := next(iter(fitting), ""):
            names, likeliest = ", ".join(map(self._name, bare)), ", or else ".join(dict.fromkeys(filter(None, fitting)))
            self.question.findings.append(f"What is the unit of {names}? The log gives none. Likeliest: {likeliest}.")
            self.question.units |= dict.fromkeys(bare, scale)
        return bool(scale)

    def settle_pressures(self) -> None:
        """Find the suction pressure's scale, if that was `guessed`, and whether it is a gauge pressure."""
        rig = self.rig
        if "p_evap" not in rig.mapping:
            return
        logged = rig.found["p_evap"].unit
        if "p_evap" not in self.stated:
            possible = self._possible_units()
            kinds = {name: f"{'gauge' if units.unit(name).offset else 'absolute'} ({name})" for name in possible}
            self.question.pressures = kinds if len(kinds) > 1 else {}
            rig.stated |= {"p_evap": possible[0]} if possible[0] != rig.unit("p_evap").name else {}
            rig.doubts.append(f"The pressure is taken to be {kinds[possible[0]]}. If that is wrong, correct `units`.")
        low = rig.unit("p_evap")
        if "p_cond" in rig.mapping and "p_cond" not in self.stated and says_gauge(rig.found["p_cond"]) is not False:
            # A logger writes both of its pressures alike.
            if "p_cond" in self.guessed and not logged and ".." not in low.name:
                rig.stated["p_cond"] = low.name
            elif math.isclose(low.offset, units.ATMOSPHERE, rel_tol=1e-3):
                rig.stated["p_cond"] = _as_gauge(rig.unit("p_cond"))

    def finds_lost_sign(self, log: Recording) -> bool:
        """The outlet follows the dew point. Without its sign, either moves against the other while it is below zero.

        Return True if a column is always below zero. The question then offers a unit that mends it.
        """
        steady = np.flatnonzero(np.isin(log.states, (USED, FLOODED)))
        signals = {name: values[steady[:: len(steady) // 3000 + 1]] for name, values in log.signals.items()}
        is_open = "p_evap" in self.rig.mapping and "p_evap" not in self.stated  # it may be wrongly taken as gauge
        pressures = [signals["p_evap"], *([signals["p_evap"] - units.ATMOSPHERE] if is_open else [])]
        superheats = np.arange(-5, _PLAUSIBLE[1], 0.1)[:, None]
        for ours in (ours for ours in self._never_negative() if ours in self.rig.mapping and len(steady) > 50):
            expected = signals["T_out"] - superheats
            if ours == "T_out":
                expected = np.vstack([dew_point(table(self.rig.fluid), p) + superheats for p in pressures])
            zero = self.rig.unit(ours).offset
            if not (share := _mirrored(signals[ours] - zero, expected - zero)):
                continue
            finding = (
                f"{self._name(ours)} rises where it should fall below zero, so negative values seem to be logged "
                f"without their sign. If it is right as it stands, confirm that by stating the unit of {ours}."
            )
            if share < 0.98:
                raise self.question.refuse(f"{finding} Otherwise log it again, with its sign.")
            self.question.findings.append(finding)
            self.question.units[ours] = f"-1 {self.rig.unit(ours)}"
            return True
        return False

    def check(self, log: Recording, is_named: bool) -> None:
        """`is_named` tells that the user has named the column which gives the superheat."""
        rig, signals, question, runs = self.rig, log.signals, self.question, log.signals["u_C"] > 0
        low = "p_evap" if "p_evap" in rig.mapping else "T_evap"
        superheat, names = self._usual(log.superheat, runs), f"{self._name(rig.superheat)} and {self._name(low)}"
        if not _PLAUSIBLE[0] <= superheat <= _PLAUSIBLE[1]:
            found = f"a usual superheat of {superheat:.0f} K" if np.isfinite(superheat) else "no dew point"
            raise self._refuse(f"{names} in {rig.unit(low)} give {found}")
        if superheat > _DOUBTFUL and not is_named:
            question.refuse(
                f"Is {self._name(rig.superheat)} taken at the evaporator's outlet, and in {rig.unit(rig.superheat)}? "
                f"It gives a usual superheat of {superheat:.0f} K, which is more like that at a compressor. "
                f"If so, confirm that by naming it for {rig.superheat}."
            )
        rig.doubts.append(f"This gives a usual superheat of {superheat:.1f} K. Check that against the machine.")
        if (
            "p_cond" in rig.mapping
            and not 1.1 < (ratio := self._usual(signals["p_cond"] / signals["p_evap"], runs)) < 30
        ):
            found = f"{self._name('p_cond')} in {rig.unit('p_cond')} is usually {ratio:.2g} times the suction pressure"
            raise question.refuse(f"{found}. Check the column and the unit of p_cond.")
        for ours in (ours for ours in ("T_out", "T_evap", "dT_SH") if ours in rig.mapping):
            if (step := resolution(signals[ours])) > 0.45:
                rig.doubts.append(
                    f"{self._name(ours)} moves in steps of {step:.2g} K, which may be too coarse to show how the "
                    "superheat answers the valve. Log it in tenths of a degree if you can."
                )


def resolution(values: Floats) -> float:
    """Return the smallest step between a sensor's readings."""
    steps = np.diff(np.unique(values[np.isfinite(values)].round(6)))
    return float(steps.min()) if len(steps) else 0.0
