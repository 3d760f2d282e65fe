"""What `init` has understood of a plant: the ports' roles and units, the fluid, and the speeds."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from cosim import units
from cosim.errors import InputError
from cosim.refrigeration.commissioning.guessing import (
    counts_steps,
    fits_unit,
    is_thermometer,
    propose,
    true_superheat,
    unit_for,
)
from cosim.refrigeration.commissioning.ports import Plant, PlantPort
from cosim.refrigeration.commissioning.roles import ROLES
from cosim.refrigeration.fluids.catalogue import SHIPPED, named_fluid, normalised, shipped_name
from cosim.refrigeration.fluids.table import MIDDLE, on_dew_line, table
from rgpm.support.native import Floats

_SUPERHEATS = ("dh_SH", "T_out", "dT_SH")
_SPEEDS = ("u_C", "on", "speed", "running")


class Rig:
    def __init__(self, plant: Plant, given: Mapping[str, str], stated: Mapping[str, str], fluid: str | None) -> None:
        self.plant, self._given = plant, dict(stated)
        self.doubts: list[str] = []
        """What the user has to check."""
        self.mapping = self._map(given, stated)
        self.stated = self._state_units(stated)
        known = plant.fluid or fluid or named_fluid(plant.about)
        self.knows_fluid = bool(known)
        self.fluid = shipped_name(known) or known if known else SHIPPED[0]
        table(self.fluid)
        if fluid and normalised(shipped_name(fluid) or fluid) != normalised(self.fluid):
            raise InputError(
                f"--fluid does not apply: {plant.label} holds {self.fluid}. For a plant with {fluid}, give --plant a "
                "data sheet."
            )
        if not known:
            self.doubts.append(
                f"The plant does not name its refrigerant, so {self.fluid} is assumed. Use --fluid for another."
            )
        self.has_coil_thermometer = "T_evap" in self.mapping and is_thermometer(self.mapping["T_evap"])
        if self.has_coil_thermometer and not plant.fluid and (glide := on_dew_line(self.fluid, "glide", MIDDLE)) > 1:
            self.doubts.append(
                f"{self.fluid} glides by {glide:.1f} K, so the thermometer behind the valve reads about "
                f"{0.75 * glide:.0f} K below the dew point. Raise y2_d by as much, or the compressor draws liquid."
            )
        speed = self.mapping.get("u_C") or self.mapping.get("speed")
        own = self.unit("u_C" if "u_C" in self.mapping else "speed") if speed else units.unit("1")
        self.is_share = own.matches("1")
        """The speed is a switch, or a share of the nominal one."""
        common = self.is_share or own.name in ("Hz", "1/s", "rpm", "rev/min", "1/min", "rad/s")
        self.speed_unit = units.unit(own.name if common else "Hz")
        ends = (speed.start, max(speed.low, 0), speed.high) if speed else (1, 1, 1)
        start, self._slowest, self._fastest = (units.convert(x, own, self.speed_unit) for x in ends)
        middle = (self._slowest + self._fastest) / 2
        self.nominal_speed = start or (middle if middle < math.inf else units.magnitude("50 Hz", self.speed_unit))
        self.speed_remark = "" if start else "  # a guess. Enter the compressor's usual speed"

    def _map(self, given: Mapping[str, str], stated: Mapping[str, str]) -> dict[str, PlantPort]:
        proposal = propose(self.plant.ports, given, stated)
        found = self.found = proposal.chosen
        self.superheat = next(
            (n for known in (given, found, proposal.ties) for n in _SUPERHEATS if n in known), "T_out"
        )
        by_temperature = "T_evap" in found and (self.superheat == "dh_SH" or "p_evap" not in {**found, **proposal.ties})
        speed = next((ours for ours in _SPEEDS if ours in found or ours in proposal.ties), "u_C")
        needed = ("u_E", speed, self.superheat, "T_evap" if by_temperature else "p_evap")
        if missing := [f"{self.plant.label}: {proposal.question(ours)}" for ours in needed if ours not in found]:
            raise InputError("\n".join(missing))
        unsure = ("T_U", "p_cond", "fan", "defrost", "speed", "T_discharge")
        self.doubts += [f"Left out: {proposal.question(ours)}" for ours in unsure if ours in proposal.ties]
        inlet = "T_liquid" if self.superheat != "dh_SH" and "h_in" not in found else "h_in"
        optional = ("fan", "defrost", "p_cond", inlet, "T_U", "T_discharge")
        return {ours: found[ours] for ours in (*needed, *_SPEEDS, *optional) if ours in found}

    def _state_units(self, given: Mapping[str, str]) -> dict[str, str]:
        stated, guessed = dict[str, str](), []
        for ours, port in self.mapping.items():
            name, is_guess = (given[ours], False) if ours in given else unit_for(ours, port)
            if not fits_unit(ours, replace(port, unit=units.unit(name)) if name else port):
                raise InputError(
                    f"'{port.name}' is in {name or port.unit}, which is no unit of the {ROLES[ours].meaning}. "
                    f"Name another port with --map {ours}=NAME, or correct it with --unit {ours}=UNIT."
                )
            stated |= {ours: name} if name else {}
            guessed += [ours] if is_guess else []
        if guessed:
            self.doubts.append(f"The plant gives no unit for {', '.join(guessed)}. Check the guesses under `units`.")
        return stated

    def unit(self, ours: str) -> units.Unit:
        name = (self._given | self.stated).get(ours)
        return units.unit(name) if name else self.found[ours].unit or units.unit("1")

    def converted(self, ours: str, values: Floats) -> Floats:
        """Return the plant's values in the role's unit. A speed that is a share stays one."""
        wanted = units.unit("1" if ours == "u_C" and self.is_share else ROLES[ours].unit)
        return units.convert(values, self.unit(ours), wanted.difference() if ours == "dT_SH" else wanted)

    def is_input(self, ours: str) -> bool:
        return ours in self.mapping and self.mapping[ours].causality == "input"

    @property
    def openings(self) -> tuple[float, float, float]:
        """The valve's first, least and greatest opening, from 0 to 1."""
        valve, share = self.mapping["u_E"], units.unit("1")
        ends = (0, 0, 1) if valve.is_switch else (valve.start, valve.low, valve.high)
        first, least, most = (min(max(units.convert(x, self.unit("u_E"), share), 0), 1) for x in ends)
        return first if first > least else least + (most - least) / 3, least, most

    @property
    def steps(self) -> int | None:
        """The steps in the valve's stroke, if it is told a count of them or the plant's description gives it."""
        valve, stroke = self.mapping["u_E"], units.convert(1, units.unit("1"), self.unit("u_E"))
        counts = (valve.unit is None or valve.unit.is_opaque or valve.unit.matches("1")) and counts_steps(valve, stroke)
        return self.plant.steps or (round(stroke) if counts else None)

    @cached_property
    def truth(self) -> PlantPort | None:
        """The true superheat of a user's FMU, which only the metrics and the requirements read."""
        return true_superheat(self.plant.ports) if self.plant.is_foreign else None

    @property
    def stopped_by(self) -> str | None:
        """The role of the input that can stop the compressor. A user's FMU may forbid a speed of 0."""
        if "u_C" in self.mapping and not (self.plant.is_foreign and self._slowest > 0):
            return "u_C"
        return "on" if "on" in self.mapping else None

    @property
    def table(self) -> list[dict[str, Any]]:
        """What was taken for what."""
        return [
            {"ours": ours, "the plant's": port.name, "unit": self.unit(ours).name, "taken as": ROLES[ours].meaning}
            for ours, port in self.mapping.items()
        ]

    def speed(self, share: float) -> float:
        return float(f"{min(max(share * self.nominal_speed, self._slowest), self._fastest):.4g}")

    def port(self, ours: str) -> str:
        """Return how the scenario names the plant's port for a role."""
        return f"{self.mapping[ours].owner}.{ours}"
