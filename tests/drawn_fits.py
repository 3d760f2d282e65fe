"""Fits with a known truth. The measurements come from a closed form, and owe nothing to the FMU."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

MODEL = """model Lags "A heated body, and a sensor that lags"
  parameter Real gain = 1, tau(unit="s", min=0) = 15, lag(unit="s", min=0) = 1, start = 0, offset = 0;
  parameter Real twin = 1, idle = 1;
  parameter Real most = 1e9 "The model fails above this gain";
  parameter Integer count = 1;
  final parameter Real fixed_one = 2*idle;
  input Real u;
  input Real extra(start=0);
  output Real x(unit="K", start=start, fixed=true);
  output Real y = sensed + offset;
  output Real straight = sensed + offset*u;
  Real sensed(start=start, fixed=true);
equation
  assert(gain < most, "too much gain");
  tau*der(x) = gain*twin*u - x + extra;
  lag*der(sensed) = x - sensed;
end Lags;"""
FILTERS = {
    "white": lambda keep: ([1], [1]),
    "first order": lambda keep: ([1], [1, -keep]),
    "second order": lambda keep: ([1], np.convolve([1, -keep + 0.2], [1, -keep + 0.2])),
    "moving mean": lambda keep: (np.ones(round(2 / (1.1 - keep))), [1]),
}


def response(times, levels, hold, gain, tau, lag, start=0.0):
    """Return x and y, where u goes through `levels`."""
    since = np.maximum(np.asarray(times, float)[:, None] - hold * np.arange(len(levels)), 0)
    jumps, slow, quick = np.diff(gain * np.asarray(levels), prepend=start), np.exp(-since / tau), np.exp(-since / lag)
    return start + (1 - slow) @ jumps, start + (1 - (tau * slow - lag * quick) / (tau - lag)) @ jumps


def noise(rng, colour, count):
    values = lfilter(*FILTERS[colour](rng.uniform(0.6, 0.95)), rng.normal(size=count + 2000))
    return values[2000:] / values.std()


def draw(seed, fmu):
    """Return a scenario, the true values by key, and what kind of fit it is. The table is written to drawn.csv."""
    rng = np.random.default_rng(seed)
    colour = "white" if rng.random() < 0.4 else rng.choice([*FILTERS][1:])
    is_uneven, has_spikes, has_two = rng.random(3) < (0.3, 0.2, 0.3)
    rows, levels = int(np.exp(rng.uniform(np.log(150), np.log(1500)))), rng.uniform(0, 2, 10)
    truth = {"gain": rng.uniform(0.5, 4), "tau": rng.uniform(15, 50), "lag": rng.uniform(3, 7), "start": rng.normal()}
    times = np.sort(rng.uniform(0, 600, rows)) if is_uneven else np.linspace(0, 600, rows)
    table, size = pd.DataFrame({"time": times}), rng.uniform(0.005, 0.03) * truth["gain"]
    for name, values in zip("xy", response(times, levels, 60, **truth), strict=True):
        values = values + size * (1 if name == "y" else 3) * noise(rng, colour, rows)
        values[rng.random(rows) < 0.03 * has_spikes] += 30 * size
        values[rng.random(rows) < 0.1 * is_uneven] = np.nan
        table[name] = values
    table.to_csv("drawn.csv", index=False)
    ranges = {"plant.gain": [0.1, 20], "plant.tau": [10, 200], "plant.lag": [0.1, 10], "plant.start": [-10, 10]}
    scenario = {
        "step": 1,
        "duration": 600,
        "slaves": {"plant": {"fmu": fmu}},
        "inputs": {"u": {"steps": levels.tolist(), "hold": 60}, "x": {"csv": "drawn.csv"}, "y": {"csv": "drawn.csv"}},
        "connect": {"plant.u": "u"},
        "fit": {"match": {"plant.y": "y"} | ({"plant.x": "x"} if has_two else {}), "parameters": ranges},
    }
    if not has_two:
        del scenario["inputs"]["x"]
    about = {"noise": colour, "uneven, with gaps": is_uneven, "spikes": has_spikes, "two signals": has_two}
    return scenario, {f"plant.{name}": value for name, value in truth.items()}, about
