"""Draws rigs from the family `FieldRig` by seed, to rehearse commissioning on a plant that nobody has tuned for."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cosim.commissioning.ports import PlantPort
from cosim.fluids.table import SHIPPED, at, table

MODEL = "FieldRig"


@dataclass(frozen=True)
class Drawn:
    fluid: str
    parameters: dict[str, float]

    def started(self, ports: list[PlantPort]) -> list[PlantPort]:
        """Return the model's ports, with the valve's command starting where this rig's valve stands."""
        start = 100 * self.parameters["opening_start"]
        return [replace(port, start=start) if port.name == "EEV_opening" else port for port in ports]


def fluid_parameters(name: str, T_liquid: float) -> dict[str, float]:
    """Return the polynomials in (T − 260 K)/40 K by which the model knows its fluid."""
    fluid = table(name)
    T = np.linspace(fluid["low"][0], fluid["high"][0], 40)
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


def draw(seed: int) -> Drawn:
    """One rig in four starts flooded. The time constants share a factor, so that some rigs are slow throughout."""
    random = np.random.default_rng(seed)
    uniform = random.uniform

    def spread(low: float, high: float) -> float:
        return math.exp(uniform(math.log(low), math.log(high)))

    name = str(random.choice(SHIPPED))
    fluid, pace, flooded = table(name), spread(0.5, 3), uniform() < 0.25
    T_design = uniform(238, 255) if name == "R744" else uniform(248, 278)
    T_liquid = T_design + uniform(25, 35)
    p_design, warm = at(fluid, "p_sat", T_design), min(T_liquid, fluid["high"][0])
    p_cond = at(fluid, "p_sat", warm) * math.exp(0.027 * (T_liquid - warm + 5))
    area, dead_zone, curvature = uniform(0.25, 0.5), uniform(0.02, 0.12), uniform(-0.2, 0.6)
    start = area * (uniform(1.15, 1.4) if flooded else uniform(0.75, 1.0))
    lift = 2 * start / (1 - curvature + math.sqrt((1 - curvature) ** 2 + 4 * curvature * start))
    opening = dead_zone + (1 - dead_zone) * lift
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
        "opening_start": opening,
        "wet_start": 1.0 if flooded else uniform(0.5, 0.7),
    }
    parameters |= fluid_parameters(name, T_liquid)
    return Drawn(name, {key: float(f"{value:.7g}") for key, value in parameters.items()})
