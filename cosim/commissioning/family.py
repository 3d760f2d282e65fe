"""The families of machines, under the name that an earlier release had for them."""

from cosim.scenario.family import FAMILIES, MODEL, Drawn, draw, draw_machine, fluid_parameters

__all__ = ["FAMILIES", "MODEL", "Drawn", "draw", "draw_machine", "fluid_parameters"]
