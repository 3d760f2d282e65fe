"""A log's signals in SI units, and the stretches in which the machine was under control."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cosim.refrigeration.commissioning.rig import Rig
from cosim.refrigeration.fluids.table import at, dew_point, table
from cosim.scenario.signals import seconds_of
from rgpm.support.native import Floats
from rgpm.support.tables import Table

USED, STOPPED, DEFROST, MISSING, SETTLING, FLOODED = range(6)
REASONS = (
    "used",
    "compressor stands",
    "defrost",
    "a value is missing",
    "just after a start, defrost or gap",
    "flooded",
)
LEAST_SUPERHEAT = 1.5
"""Below this superheat, in K, a thermometer no longer tells how wet the evaporator is."""
HELD_OUT = 0.25
"""The last share of the evidence is kept for the check."""
_SETTLING = 150.0
"""Seconds."""
_NOMINAL = 50.0
"""Hz that a speed of 1 counts as, if the log has only a share or a switch."""


@dataclass
class Recording:
    """`signals` has u_E, u_C, p_evap, T_evap and T_out, and whatever else the log has of the controller's inputs."""

    times: Floats
    signals: dict[str, Floats]

    @classmethod
    def of(cls, log: Table, rig: Rig, raw: Mapping[str, Floats], time: str | None) -> "Recording":
        """Only the rows at which the superheat's sensor was read count."""
        times = seconds_of(log, time)
        own = np.arange(len(times))[log.sampled(log.column(rig.mapping[rig.superheat].name))]
        own = own[np.diff(times[own], append=np.inf) > 0]
        signals = {ours: rig.converted(ours, raw[ours][own]) for ours in rig.mapping if ours in raw}
        speed = signals.get("u_C", 1) * (_NOMINAL if rig.is_share else 1)
        signals["u_C"], fluid = speed * signals.get("on", np.ones(len(own))), table(rig.fluid)
        curve = np.linspace(fluid["low"][0], fluid["high"][0], 1000)
        pressures = at(fluid, "p_sat", curve)
        if "p_evap" in signals:
            signals["T_evap"] = dew_point(fluid, signals["p_evap"])
        else:
            signals["p_evap"] = np.interp(signals["T_evap"], curve, pressures, np.nan, np.nan)
        if "T_liquid" in signals:  # as the valve's law does, with 3 K of subcooling
            signals.setdefault("p_cond", np.interp(signals["T_liquid"] + 3, curve, pressures, np.nan, np.nan))
        if "T_out" not in signals:
            signals["T_out"] = signals["T_evap"] + signals["dT_SH"]
        return cls(times[own] - times[0], signals)

    @cached_property
    def superheat(self) -> Floats:
        return self.signals["T_out"] - self.signals["T_evap"]

    @cached_property
    def row_period(self) -> float:
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else np.inf

    @cached_property
    def period(self) -> float:
        """Seconds between true readings. A logger may repeat a value in many rows before it reads the next."""
        moves = np.abs(np.diff([self.signals[name] for name in ("u_E", "p_evap", "T_out")])) > 0
        between = np.diff(self.times[1:][moves.any(axis=0)])
        return max(self.row_period, float(np.quantile(between, 0.2)) if len(between) > 20 else 0.0)

    @cached_property
    def _interruptions(self) -> NDArray[np.int64]:
        speed = self.signals["u_C"]
        stands = speed < 0.25 * np.median(speed[speed > 0])
        defrosts = self.signals.get("defrost", np.zeros(len(speed))) >= 0.5
        missing = np.isnan(self.superheat + speed + self.signals["u_E"])
        return np.select([defrosts, stands, missing], [DEFROST, STOPPED, MISSING], USED)

    @cached_property
    def longest_pause(self) -> float:
        """Seconds without a reading that do not yet end a stretch."""
        return max(4 * self.period, 30.0)

    @cached_property
    def stretches(self) -> list[NDArray[np.int64]]:
        """The rows of each time that the machine ran without a stop, a defrost or a long gap."""
        rows = np.flatnonzero(self._interruptions == USED)
        halts = np.cumsum(np.isin(self._interruptions, (DEFROST, STOPPED)))[rows]
        ends = np.flatnonzero((np.diff(halts) > 0) | (np.diff(self.times[rows]) > self.longest_pause)) + 1
        return np.split(rows, ends) if len(rows) else []

    @cached_property
    def states(self) -> NDArray[np.int64]:
        """For each row, USED or why it is left out."""
        states = self._interruptions.copy()
        states[(states == USED) & (self.superheat < LEAST_SUPERHEAT)] = FLOODED
        for rows in self.stretches:
            states[rows[self.times[rows] < self.times[rows[0]] + _SETTLING]] = SETTLING
        return states

    @cached_property
    def durations(self) -> Floats:
        """The seconds that each row stands for."""
        return np.minimum(np.diff(self.times, append=self.times[-1]), self.longest_pause)

    def usual(self, name: str) -> float:
        """Return a signal's median while the machine was under control."""
        return float(np.nanmedian((self.superheat if name == "superheat" else self.signals[name])[self.states == USED]))

    def latest(self, seconds: float) -> "Recording":
        """Return the end of the log that has this much of use in it."""
        left = np.cumsum((self.durations * (self.states == USED))[::-1])[::-1]
        kept = left <= seconds
        return Recording(self.times[kept], {name: values[kept] for name, values in self.signals.items()})
