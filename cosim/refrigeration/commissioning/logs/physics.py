"""Holds what was guessed about a log's columns against physics. What physics cannot settle becomes a question."""

import math
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from cosim import units
from cosim.refrigeration.commissioning.guessing import is_thermometer, says_gauge
from cosim.refrigeration.commissioning.logs.question import Question
from cosim.refrigeration.commissioning.logs.recording import FLOODED, USED, Recording
from cosim.refrigeration.commissioning.rig import Rig
from cosim.refrigeration.fluids.table import MIDDLE, dew_point, table
from rgpm.support.native import Floats

_GAUGES = {"bar": "barg", "0.1 bar": "0.1 barg", "kPa": "kPag", "MPa": "MPag", "psi": "psig"}
_PLAUSIBLE, _CONTROLLED, _DOUBTFUL = (-3.0, 35.0), 2.5, 15.0
"""K. A usual superheat lies between the first two, and under control above the third. Few aim above the last."""
_EVAPORATING = (223.0, 298.0)
"""K. A usual dew point lies between these."""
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


class Physics:
    """Corrects the units of `rig`, and adds to its doubts and to `question`, which it raises if it cannot go on.

    `runs` is on while the compressor is, and `stated` are the roles whose units the user has given.
    """

    def __init__(
        self, rig: Rig, raw: Mapping[str, Floats], runs: NDArray[np.bool_], question: Question, stated: Collection[str]
    ) -> None:
        self._rig, self._raw, self._runs, self._question, self._stated = rig, raw, runs, question, stated

    def _name(self, ours: str) -> str:
        return f"'{self._rig.found[ours].name}'"

    def _in_si(self, ours: str) -> Floats:
        return self._rig.converted(ours, self._raw[ours])

    def _usual(self, values: Floats, runs: NDArray[np.bool_] | None = None) -> float:
        running = values[self._runs if runs is None else runs]
        known = running[np.isfinite(running)]
        return float(np.median(known)) if len(known) > 0.2 * len(running) else np.inf

    def _never_negative(self) -> list[str]:
        temperatures = [ours for ours in ("T_out", "T_evap") if ours in self._raw and self._rig.unit(ours).offset]
        return [ours for ours in temperatures if np.nanmin(self._raw[ours]) >= 0 and ours not in self._stated]

    def _refuse(self, finding: str) -> Question:
        unsigned = "".join(f" {self._name(ours)} may have lost its sign below zero." for ours in self._never_negative())
        return self._question.refuse(f"With {self._rig.fluid}, {finding}. Check the fluid and the columns.{unsigned}")

    def _by_dew_point(self, dew: Mapping[str, Floats], logged: Floats, witness: str) -> list[str]:
        """A dew point tells the unit. A thermometer on the coil only rules some out."""
        off = {unit: self._usual(np.abs(values - logged)) for unit, values in dew.items()}
        is_rough = witness == "T_evap" and is_thermometer(self._rig.found[witness])
        agreeing = [unit for unit in off if off[unit] <= (_AGREES_ON_THE_COIL if is_rough else _AGREES)]
        if not agreeing:
            raise self._refuse(f"{self._name('p_evap')} does not agree with {self._name(witness)}")
        return agreeing if is_rough else [min(agreeing, key=off.__getitem__)]

    def _by_superheat(self, dew: Mapping[str, Floats]) -> list[str]:
        """A running machine has some superheat, and while the compressor stands that comes down to about zero."""
        superheat = {unit: self._in_si("T_out") - values for unit, values in dew.items()}
        usual = {unit: self._usual(values) for unit, values in superheat.items()}
        rest = {unit: np.nanquantile(np.append(values[~self._runs], 99), 0.1) for unit, values in superheat.items()}
        ranked = sorted(dew, key=lambda unit: abs(usual[unit] - 7))
        possible = [unit for unit in ranked if _CONTROLLED <= usual[unit] <= _PLAUSIBLE[1] and rest[unit] > -3]
        if (least := min((abs(rest[unit]) for unit in possible), default=np.inf)) < 1.5:
            return [unit for unit in possible if abs(rest[unit]) < least + 1]
        return possible or ranked[:1]

    def _possible_units(self, is_guessed: bool) -> list[str]:
        """Return the units of the suction pressure that its name and the other columns allow."""
        raw, own = self._raw, self._rig.unit("p_evap")
        names = [*_GAUGES.values(), *_GAUGES, "Pa"] if is_guessed else [_as_gauge(own), own.name]
        says = True if own.offset else says_gauge(self._rig.found["p_evap"])
        pascal = {name: units.convert(raw["p_evap"], units.unit(name), units.unit("Pa")) for name in names}
        fluid = table(self._rig.fluid)
        dew = {name: dew_point(fluid, p) for name, p in pascal.items() if says in (None, bool(units.unit(name).offset))}
        if len(dew) == 1:
            return [*dew]
        if {"dT_SH", "T_out"} <= raw.keys() and np.nanstd(raw["dT_SH"]) > 1e-6:
            return self._by_dew_point(dew, self._in_si("T_out") - self._in_si("dT_SH"), "dT_SH")
        if "T_evap" in raw and (is_guessed or not is_thermometer(self._rig.found["T_evap"])):
            dew = {name: dew[name] for name in self._by_dew_point(dew, self._in_si("T_evap"), "T_evap")}
        if "T_out" in raw:
            return self._by_superheat(dew)
        ranked = sorted(dew, key=lambda name: abs(self._usual(dew[name]) - MIDDLE))
        return [name for name in ranked if _EVAPORATING[0] < self._usual(dew[name]) < _EVAPORATING[1]] or ranked[:1]

    def settle_pressures(self, guessed: Collection[str]) -> None:
        """Find the suction pressure's scale, if that was `guessed`, and whether it is a gauge pressure."""
        rig = self._rig
        if "p_evap" not in rig.mapping:
            return
        logged = rig.found["p_evap"].unit
        if "p_evap" not in self._stated:
            possible = self._possible_units("p_evap" in guessed)
            kinds = {name: f"{'gauge' if units.unit(name).offset else 'absolute'} ({name})" for name in possible}
            self._question.pressures = kinds if len(kinds) > 1 else {}
            rig.stated |= {"p_evap": possible[0]} if possible[0] != rig.unit("p_evap").name else {}
            rig.doubts.append(f"The pressure is taken to be {kinds[possible[0]]}. If that is wrong, correct `units`.")
        low = rig.unit("p_evap")
        if "p_cond" in rig.mapping and "p_cond" not in self._stated and says_gauge(rig.found["p_cond"]) is not False:
            # A logger writes both of its pressures alike.
            if "p_cond" in guessed and not logged and ".." not in low.name:
                rig.stated["p_cond"] = low.name
            elif math.isclose(low.offset, units.ATMOSPHERE, rel_tol=1e-3):
                rig.stated["p_cond"] = _as_gauge(rig.unit("p_cond"))

    def finds_lost_sign(self, log: Recording) -> bool:
        """The outlet follows the dew point. Without its sign, either moves against the other while it is below zero.

        Return True if a column is always below zero. The question then offers a unit that mends it.
        """
        steady = np.flatnonzero(np.isin(log.states, (USED, FLOODED)))
        signals = {name: values[steady[:: len(steady) // 3000 + 1]] for name, values in log.signals.items()}
        is_open = "p_evap" in self._rig.mapping and "p_evap" not in self._stated  # it may be wrongly taken as gauge
        pressures = [signals["p_evap"], *([signals["p_evap"] - units.ATMOSPHERE] if is_open else [])]
        superheats = np.arange(-5, _PLAUSIBLE[1], 0.1)[:, None]
        for ours in (ours for ours in self._never_negative() if ours in self._rig.mapping and len(steady) > 50):
            expected = signals["T_out"] - superheats
            if ours == "T_out":
                expected = np.vstack([dew_point(table(self._rig.fluid), p) + superheats for p in pressures])
            zero = self._rig.unit(ours).offset
            if not (share := _mirrored(signals[ours] - zero, expected - zero)):
                continue
            finding = (
                f"{self._name(ours)} rises where it should fall below zero, so negative values seem to be logged "
                f"without their sign. If it is right as it stands, confirm that by stating the unit of {ours}."
            )
            if share < 0.98:
                raise self._question.refuse(f"{finding} Otherwise log it again, with its sign.")
            self._question.findings.append(finding)
            self._question.units[ours] = f"-1 {self._rig.unit(ours)}"
            return True
        return False

    def check(self, log: Recording, is_named: bool) -> None:
        """`is_named` tells that the user has named the column which gives the superheat."""
        rig, signals, question, runs = self._rig, log.signals, self._question, log.signals["u_C"] > 0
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
        if not rig.knows_fluid and not ("p_evap" in self._raw and self._raw.keys() & {"T_out", "T_evap"}):
            question.refuse("Which refrigerant is it? The log cannot tell, so name it with --fluid.")
        rig.doubts.append(f"This gives a usual superheat of {superheat:.1f} K. Check that against the machine.")
        if (
            "p_cond" in rig.mapping
            and not 1.1 < (ratio := self._usual(signals["p_cond"] / signals["p_evap"], runs)) < 30
        ):
            raise question.refuse(f"{self._name('p_cond')} is usually {ratio:.2g} times the suction pressure.")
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
