"""Data sheets of made-up units. CoolProp computes them, by other laws than those of `HeatPump`."""

import json
from pathlib import Path

from CoolProp.CoolProp import PropsSI

BLENDS = ("R448A", "R449A", "R452A", "R452B", "R454B", "R454C", "R513A")
AIR = ((7, 35, 50), (-7, 35, 90), (7, 55, 70))
BRINE = ((0, 35, 50), (0, 55, 75), (10, 35, 35))
FIXED = ((0, 35, 50), (0, 55, 50), (-5, 45, 50))
UNITS = {  # fluid, source, displacement in cm3, best efficiency, charge, speeds, ratings
    "small_propane": ("R290", "air", 30, 0.70, "0.9 kg", (25, 110), AIR),
    "large_propane": ("r290", "air", 85, 0.66, "2.1 kg", (30, 100), AIR),
    "split": ("R32", "air", 22, 0.69, "1.5 kg", (20, 120), AIR),
    "old_split": ("R-410A", "air", 42, 0.62, None, (30, 90), AIR),
    "gliding": ("R454C", "air", 50, 0.67, "2200 g", (30, 110), AIR),
    "freezer": ("R-404A", "air", 120, 0.60, "4 kg", (30, 70), ((-20, 30, 50), (-30, 30, 60), (-20, 45, 50))),
    "borehole": ("R410A", "brine", 36, 0.72, "1.6 kg", (30, 90), BRINE),
    "lean_borehole": ("R290", "brine", 45, 0.68, "0.15 kg", (30, 100), BRINE),
    "fixed_borehole": ("R407C", "brine", 58, 0.68, "1.9 kg", (50,), FIXED),
    "booster": ("R134a", "brine", 60, 0.65, None, (50,), ((25, 65, 50), (35, 75, 50), (30, 55, 50))),
}
COOLERS = {  # as above, but with the source and the sink, and the K by which it evaporates below its source
    "blast_freezer": (
        "R404A",
        ("air", "air", 8),
        160,
        0.58,
        "6 kg",
        (50,),
        ((-25, 32, 50), (-32, 32, 50), (-20, 43, 50)),
    ),
    "cold_room": ("R449A", ("air", "air", 9), 45, 0.63, None, (30, 80), ((2, 32, 50), (2, 43, 70), (8, 25, 35))),
    "room_conditioner": ("R32", ("air", "air", 15), 11, 0.68, "0.9 kg", (20, 100), ((27, 35, 70), (27, 25, 35))),
    "brine_chiller": ("R290", ("brine", "air", 7), 240, 0.67, "3 kg", (30, 70), ((-4, 32, 60), (4, 25, 40))),
    "air_cooled_chiller": ("R410A", ("water", "air", 8), 150, 0.7, None, (30, 90), ((12, 35, 80), (23, 35, 60))),
    "water_chiller": ("R134a", ("water", "water", 8), 1500, 0.72, "25 kg", (50,), ((12, 35, 50), (12, 45, 50))),
}


def props(output, first, one, second, two, fluid):
    name = fluid.upper().replace("-", "").replace("R134A", "R134a")
    return PropsSI(output, first, one, second, two, f"{name}.mix" if name in BLENDS else name)


def states(fluid, dew_low, dew_high, superheat, subcooling):
    """Return the pressures, the density and enthalpy at the suction, the isentropic work, and the liquid's enthalpy."""
    low, high = (props("P", "T", T, "Q", 1, fluid) for T in (dew_low, dew_high))
    rho, h, s = (props(key, "P|gas", low, "T", dew_low + superheat, fluid) for key in "DHS")
    T = dew_high + 10
    for _ in range(6):  # Newton's method, since a blend's own search by entropy often fails
        T -= (props("S", "P|gas", high, "T", T, fluid) - s) * T / props("C", "P|gas", high, "T", T, fluid)
    liquid = props("H", "P|liquid", high, "T", props("T", "P", high, "Q", 0, fluid) - subcooling, fluid)
    return low, high, rho, h, props("H", "P|gas", high, "T", T, fluid) - h, liquid


def compressor(fluid, dew_low, dew_high, superheat, swept, best):
    """Return the mass flow and the power."""
    low, high, rho, _, work, _ = states(fluid, dew_low, dew_high, superheat, 3)
    flow = rho * swept * (0.98 - 0.022 * high / low)
    return flow, flow * work / (best - 0.04 * (high / low / 3 - 1) ** 2 / (high / low / 3))


def rating(fluid, source, displacement, best, air_or_brine, sink, speed):
    low = air_or_brine + 273.15 - (8.5 if source == "air" else 7.5) * (speed / 50) ** 0.3
    high = sink + 273.15 + 3 * (speed / 50) ** 0.8
    flow, power = compressor(fluid, low, high, 6, 1e-6 * displacement * speed, best - 0.04 * (speed / 60 - 1) ** 2)
    _, _, _, h, _, liquid = states(fluid, low, high, 6, 3)
    heat = flow * (h - liquid) + 0.95 * power
    given = {"source": f"{air_or_brine} degC", "sink": f"{sink} degC", "speed": f"{speed} Hz"}
    return given | {"heat": f"{heat / 1e3:.3g} kW", "COP": round(heat / (power + 1.5 * displacement), 2)}


def cooling(fluid, sides, displacement, best, source, sink, speed):
    low = source + 273.15 - sides[2] * (speed / 50) ** 0.4
    high = sink + 273.15 + (10 if sides[1] == "air" else 3) * (speed / 50) ** 0.8
    flow, power = compressor(fluid, low, high, 6, 1e-6 * displacement * speed, best - 0.04 * (speed / 60 - 1) ** 2)
    _, _, _, h, _, liquid = states(fluid, low, high, 6, 3)
    fans = [displacement * (1.2 if side == "air" else 0.1) for side in sides[:2]]
    net, given = flow * (h - liquid) - fans[0], {"source": f"{source} degC", "sink": f"{sink} degC"}
    return given | {
        "speed": f"{speed} Hz",
        "cooling": f"{net / 1e3:.3g} kW",
        "EER": round(net / (power + sum(fans)), 2),
    }


def datasheet(name):
    fluid, sides, displacement, best, charge, speeds, points = (UNITS | COOLERS)[name]
    return {
        "fluid": fluid,
        **({"source": sides} if name in UNITS else {"source": sides[0], "sink": sides[1]}),
        "compressor": {"speeds": [f"{speed} Hz" for speed in speeds]},
        "ratings": [(rating if name in UNITS else cooling)(fluid, sides, displacement, best, *at) for at in points],
    } | ({"charge": charge} if charge else {})


def saved(sheet, path="unit.yaml"):
    Path(path).write_text(json.dumps({"datasheet": sheet}, indent=1))
    return path
