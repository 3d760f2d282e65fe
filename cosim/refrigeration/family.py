"""Draws members of the family `Machine` by seed, as plants that nobody has tuned for.

A machine is a rig in a whole cycle. The rig alone suits the retired `FieldRig`, which stored scenarios still draw.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cosim.refrigeration.fluids.catalogue import SHIPPED
from cosim.refrigeration.fluids.table import at, table
from cosim.scenario.model import SlaveSpec
from rgpm.support.native import Record

Changes = dict[str, dict[str, Any]]
_FLUIDS = SHIPPED[:13]
"""A seed must always draw the same machine, so later fluids are left out."""


@dataclass(frozen=True)
class Drawn:
    fluid: str
    parameters: dict[str, float]
    lacks: tuple[str, ...] = ()
    """The model's ports that this machine does not have."""
    at_rest: bool = False
    """Its day begins at a standstill."""


def _usual_range(fluid: Record) -> tuple[float, float]:
    """Return the dew points between which these families work: 223 K to 303 K, or less near a critical point."""
    low, _, high = fluid["p_sat"]["splits"][0]
    return low, high


def fluid_parameters(name: str, T_liquid: float) -> dict[str, float]:
    """Return the polynomials in (T − 260 K)/40 K by which the model knows its fluid."""
    fluid = table(name)
    T = np.linspace(*_usual_range(fluid), 40)
    h_l = at(fluid, "h_l", T)
    curves = {
        "c_ln_p": (np.log(at(fluid, "p_sat", T)), 4),
        "c_ln_rho": (np.log(at(fluid, "rho_v", T)), 4),
        "c_latent": (at(fluid, "h_v", T) - h_l, 2),
        "c_flash": (at(fluid, "h_liquid_line", T_liquid) - h_l, 2),
    }
    return {
        f"{key}[{i}]": float(c)
        for key, (values, degree) in curves.items()
        for i, c in enumerate(np.polyfit((T - 260) / 40, values, degree), 1)
    }


def opening_for(area: float, dead_zone: float, curvature: float) -> float:
    """Return the opening at which the shipped plants' valve has this share of its flow area."""
    lift = 2 * area / (1 - curvature + math.sqrt((1 - curvature) ** 2 + 4 * curvature * area))
    return dead_zone + (1 - dead_zone) * lift


def draw_rig(seed: int) -> Drawn:
    """One rig in four starts flooded. The time constants share a factor, so that some rigs are slow throughout."""
    random = np.random.default_rng(seed)
    uniform = random.uniform

    def spread(low: float, high: float) -> float:
        return math.exp(uniform(math.log(low), math.log(high)))

    name = str(random.choice(_FLUIDS))
    fluid, pace, flooded = table(name), spread(0.5, 3), uniform() < 0.25
    T_design = uniform(238, 255) if name == "R744" else uniform(248, 278)
    T_liquid = T_design + uniform(25, 35)
    p_design, warm = at(fluid, "p_sat", T_design), min(T_liquid, _usual_range(fluid)[1])
    p_cond = at(fluid, "p_sat", warm) * math.exp(0.027 * (T_liquid - warm + 5))
    area, dead_zone, curvature = uniform(0.25, 0.5), uniform(0.02, 0.12), uniform(-0.2, 0.6)
    start = area * (uniform(1.15, 1.4) if flooded else uniform(0.75, 1.0))
    parameters = {
        "capacity": spread(1e3, 50e3),
        "T_design": T_design,
        "approach": uniform(11, 17),
        "cp": at(fluid, "cp_v", T_design),
        "p_cond": p_cond,
        "T_liquid": T_liquid,
        "condenserRise": uniform(0, 0.15),
        "clearance": uniform(0.05, 0.15) * p_design / p_cond,
        "sourceShare": uniform(0.45, 0.75),
        "loading": uniform(0.5, 0.72),
        "dryUnits": uniform(2.5, 6),
        "wallTime": pace * spread(10, 45),
        "filmTime": pace * spread(6, 20),
        "pressureTime": pace * spread(2, 8),
        "outletLag": pace * spread(0.4, 3),
        "sensorLag": spread(2, 12),
        "noise": spread(0.01, 0.04),
        "area_design": area,
        "steps": random.choice([480, 750, 1596, 2625]),
        "valveRate": 1 / spread(8, 40),
        "backlash": uniform(0.001, 0.006),
        "deadZone": dead_zone,
        "curvature": curvature,
        "opening_start": opening_for(start, dead_zone, curvature),
        "wet_start": 1.0 if flooded else uniform(0.5, 0.7),
    }
    return Drawn(name, _rounded(parameters | fluid_parameters(name, T_liquid)))


def _rounded(parameters: dict[str, float]) -> dict[str, float]:
    return {key: float(f"{value:.7g}") for key, value in parameters.items()}


def draw_machine(seed: int) -> Drawn:
    """Put the rig of this seed into a whole cycle.

    One machine in five is switched, one in five has a pulsed valve, one in five has two thermometers and no
    manometer, one in six has a far too large evaporator, and one in four begins its day at a standstill.
    """
    rig, uniform = draw_rig(seed), np.random.default_rng([seed, 1]).uniform
    switched, pulsed, thermometers, oversized, stands = (uniform() < share for share in (0.2, 0.2, 0.2, 0.17, 0.25))
    parameters = {key: value for key, value in rig.parameters.items() if key != "condenserRise"}
    p_design = at(table(rig.fluid), "p_sat", parameters["T_design"])
    frosts = parameters["T_design"] < 270
    parameters |= {
        "condenserApproach": uniform(5, 10),
        "condenserTime": uniform(15, 60),
        "frostGrowth": frosts * uniform(0.1, 0.45) / 3600,
        "stable_design": uniform(2, 4.2),
        "stableRise": uniform(1.5, 3),
        "flutter": uniform(1.2, 2.5),
        "bias": uniform(-0.5, 0.5),
        "T_step": 0.1 if uniform() < 0.8 else 0.02,
        "p_step": 1000 if p_design > 1.5e5 else 250,
        "pulsed": pulsed,
        "switched": switched,
    }
    if oversized:
        parameters |= {"approach": uniform(8.5, 10), "dryUnits": uniform(8, 14)}
    if pulsed:
        parameters["opening_start"] = parameters["area_design"] * uniform(0.75, 1.3)
    lacks = ["compressor_speed" if switched else "compressor_on", *([] if frosts else ["defrost"])]
    lacks += ["p_suction", "p_discharge"] if thermometers else ["T_evap_inlet"]
    return Drawn(rig.fluid, _rounded(parameters), tuple(lacks), stands)


def _for_slaves(family: Callable[[int], Drawn], slaves: Mapping[str, SlaveSpec], plant: str, seed: int) -> Changes:
    """The wiring stays, so the machine keeps the scenario's sensors, and a compressor that is switched stays so."""
    machine, changes = family(seed), Changes()
    for name, slave in slaves.items():
        if slave.type in ("superheat", "setpoint", "feed_forward"):
            changes[name] = {"fluid": machine.fluid}
        if slave.type == "feed_forward":
            changes[name]["opening"] = machine.parameters["opening_start"]
    return changes | {plant: {name: value for name, value in machine.parameters.items() if name != "switched"}}


rig_parameters, machine_parameters = partial(_for_slaves, draw_rig), partial(_for_slaves, draw_machine)
