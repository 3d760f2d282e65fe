"""Logs of whole machines under a plain PI, as a maker's controller might write them."""

import numpy as np
import pandas as pd

import cosim
from tests.benchmarks.machines import machine, under_pi

COLUMNS = {
    "EEV_opening [%]": ("protection.u_E", 100),
    "compressor_speed [Hz]": ("speed.u_C", 1),
    "p_suction [bar]": ("plant.p_suction", 1),
    "T_suction [degC]": ("plant.T_suction", 1),
    "p_discharge [bar]": ("plant.p_discharge", 1),
    "fan [1]": ("fan", 1),
    "defrost": ("defrost", 1),
}
PLAIN_PI = {"lead": 0.0}


def logged(seed, hours=12):
    """Return the machine's scenario, and a row of its sensors for every two seconds."""
    document = machine(seed)
    columns = {name: own for name, own in COLUMNS.items() if "." in own[0] or own[0] in document.data["inputs"]}
    changes = {"record": {"every": 2, "signals": [signal for signal, _ in columns.values()]}}
    result = cosim.run(under_pi(document, PLAIN_PI), changes | {"phases": [{"name": "log", "duration": 3600 * hours}]})
    frame = pd.DataFrame(
        {name: np.round(factor * result.frame[signal], 3) for name, (signal, factor) in columns.items()}
    )
    frame.insert(0, "time", pd.Timestamp("2026-01-12 06:00") + pd.to_timedelta(result.frame["time"], "s"))
    return document, frame


def fluid_of(document):
    return document.data["slaves"]["superheat"]["parameters"]["fluid"]
