"""Puts the loop of `cosim init` on drawn plants of three kinds, and sets it against its own PI without learning.

python -m tests.benchmarks.any_plant [--first SEED] [--count N] [--moving N]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import cosim
from cosim import units
from cosim.scenario.loading import load

MODELS = {
    "Dosing": """model Dosing "A pump doses into a long pipe. The agent works best at one temperature."
  constant Integer n = 20;
  parameter Real pipe = 10, pump = 1, probe = 1, most = 60, bend = 1, best = 290, width = 20;
  input Real stroke(unit="%", min=0, max=100, start=30);
  input Real flow_rate(unit="m3/s", start=0.001);
  input Real c_in(unit="kg/m3", start=0);
  input Real T(unit="K", start=290);
  output Real c(unit="kg/m3", start=0, fixed=true);
  Real x(start=0.3, fixed=true), cell[n](each start=0, each fixed=true);
equation
  pump*der(x) = stroke/100 - x;
  pipe/n*der(cell[1]) = flow_rate/0.001*(c_in - cell[1]) + most*x*(1 + bend*x)/(1 + bend)/(1 + ((T - best)/width)^2);
  for i in 2:n loop
    pipe/n*der(cell[i]) = flow_rate/0.001*(cell[i - 1] - cell[i]);
  end for;
  probe*der(c) = cell[n] - c;
end Dosing;
""",
    "Vessel": """model Vessel "A relief valve holds the pressure of a gas. The hall's temperature has no effect."
  parameter Real filling = 1, drive = 0.2, probe = 0.1, most = 3, rangeability = 20;
  input Real opening(unit="1", min=0, max=1, start=0.5);
  input Real supply(unit="kg/s", start=0.5);
  input Real p_back(unit="Pa", start=1e5);
  input Real T_hall(unit="K", start=290);
  output Real p(unit="Pa", start=4e5, fixed=true);
  Real x(start=0.5, fixed=true), inside(start=4e5, fixed=true), drop;
equation
  drive*der(x) = opening - x;
  drop = (inside^2 - p_back^2)/4e5^2;
  filling*der(inside)/4e5 = supply - most*rangeability^(x - 1)*drop/(drop^2 + 1e-4)^0.25;
  probe*der(p) = inside - p;
end Vessel;
""",
    "Basin": """model Basin "A pump without stated limits fills a basin, which integrates unless it seeps."
  parameter Real filling = 100, pump = 5, probe = 2, draw = 1, seepage = 0, exponent = 1;
  input Real power(unit="kW", start=0);
  input Real demand(unit="m3/s", start=0.01);
  output Real level(unit="m", start=2, fixed=true);
  Real q(start=1, fixed=true), taken(start=1, fixed=true), h(start=2, fixed=true);
equation
  pump*der(q) = power/30*((power/30)^2 + 0.01)^((exponent - 1)/2) - q;
  draw*der(taken) = demand/0.01 - taken;
  filling*der(h) = q - taken - seepage*h;
  probe*der(level) = h - level;
end Basin;
""",
}


def draw(seed):
    """Return a kind, the arguments of `init`, and another set-point. Each kind's pace spans over two decades."""
    random, kind = np.random.default_rng(seed), [*MODELS][seed % len(MODELS)]

    def between(low, high):
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.3g}")

    def some(ranges):
        return dict([*ranges.items()][: random.integers(1, len(ranges) + 1)])

    if kind == "Dosing":
        pace, wanted = between(3, 1000), between(8, 14)
        values = {"pipe": pace, "pump": pace * between(0.03, 1), "probe": pace * between(0.03, 1)}
        values |= {"most": between(50, 90), "bend": between(0.1, 3), "best": between(286, 294)}
        ranges = some({"flow_rate": f"{between(0.2, 1)}..2 l/s", "c_in": "0..4 kg/m3", "T": "5..28 degC"})
        ports = {"input": "stroke", "output": "c", "setpoint": f"{wanted} kg/m3"}
        other = f"{wanted * 0.8:.3g} kg/m3"
    elif kind == "Vessel":
        pace, wanted = between(0.1, 30), between(4, 6)
        values = {"filling": pace, "drive": pace * between(0.03, 1), "probe": pace * between(0.01, 0.3)}
        values |= {"most": between(1.5, 3), "rangeability": between(25, 50)}
        ranges = some({"supply": f"{between(0.25, 0.5)}..1", "p_back": "1..3 bar", "T_hall": "-10..35 degC"})
        ports = {"input": "opening", "output": "p", "setpoint": f"{wanted} bar"}
        other = f"{wanted * 115:.3g} kPa"
    else:
        pace, wanted = between(30, 20_000), between(1.5, 3)
        values = {"filling": pace, "pump": pace * between(0.01, 0.2), "probe": pace * between(0.005, 0.1)}
        values |= {"draw": pace * between(0.005, 0.3), "exponent": between(0.5, 1.3)}
        values["seepage"] = between(0.02, 0.3) * int(random.integers(2))
        ranges = {"demand": f"{between(3, 8)}..{between(12, 20)} l/s"}
        ports = {"input": "power", "output": "level", "setpoint": wanted}
        other = f"{wanted * 1.2:.3g} m"
    return kind, ports | {"disturbances": ranges, "parameters": values}, other


def ratios(scenario, overrides=None):
    ours, plain = (cosim.run(scenario, overrides, variant=name).metrics.error for name in ("ours", "without_learning"))
    return (ours / plain).tolist()


def jumps(inputs, random, count, hold):
    """Return inputs that jump among values that the laps do not have."""
    return {
        f"inputs.{name}": {"steps": random.uniform(min(own["steps"]), max(own["steps"]), count).tolist()}
        | {"hold": hold, "repeat": True, "unit": own.get("unit"), "transition": None}
        for name, own in inputs.items()
    }


def sines(inputs, random, period):
    """Return inputs that sweep their whole ranges and never rest."""
    found = {}
    for name, own in inputs.items():
        low, high = min(own["steps"]), max(own["steps"])
        sine = {"mean": (low + high) / 2, "amplitude": (high - low) / 2, "period": period * random.uniform(1, 3)}
        found[f"inputs.{name}"] = {"sine": sine, "unit": own.get("unit")}
    return found


def judged(path, other, seed):
    """Return the ratios of the errors, and whether the loop comes to rest at points that `init` has not seen."""
    data, random = load(path).data, np.random.default_rng(seed)
    inputs = {name: own for name, own in data["inputs"].items() if name != "setpoint"}
    (hold,), (count,) = {units.seconds(x["hold"]) for x in inputs.values()}, {len(x["steps"]) for x in inputs.values()}
    first, _, third = ratios(path)
    after_start = [{"duration": 2 * hold}, {"duration": (count - 2) * hold}]
    found = {
        "lap 1": first,
        "lap 1 after the start": ratios(path, {"phases": after_start, "require": None})[1],
        "lap 3": third,
    }
    own = jumps(inputs, random, 3 * count // 2, 2 * hold / 3) | {"inputs.setpoint": other}
    found["lap 3 of jumps"] = ratios(path, own)[2]
    found["lap 3 of sines"] = ratios(path, sines(inputs, random, hold))[2]
    long = jumps(inputs, random, 6, 8 * hold) | {"phases": [{"duration": 48 * hold}], "require": None}
    long["record"] = {"every": None, "signals": ["pi.u"]}
    commands = [cosim.run(path, long, variant=name).frame["pi.u"].to_numpy() for name in ("ours", "without_learning")]
    late = [np.ptp(u[:-1].reshape(6, 4, -1)[:, -1], axis=1).max() / np.ptp(u) for u in commands]
    return found | {"stable": max(late) < 0.01}


def moving(fmu, path, arguments, other):
    """Return the ratios of a loop that is written for all set-points between two."""
    path = cosim.init(fmu, path, **arguments | {"setpoint": (arguments["setpoint"], other)}).path
    jumping = ratios(path, {"inputs.setpoint.transition": None})
    return {"lap 3 of set-point ramps": ratios(path)[2], "lap 3 of set-point jumps": jumping[2]}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=2000)
    parser.add_argument("--count", type=int, default=50)
    parser.add_argument("--moving", type=int, default=15, help="How many of them also get a moving set-point.")
    given, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        for kind, text in MODELS.items():
            Path(scratch, f"{kind}.mo").write_text(text)
            cosim.export_fmu(Path(scratch, f"{kind}.mo"), scratch, all_platforms=False)
        for seed in range(given.first, given.first + given.count):
            (kind, arguments, other), started = draw(seed), time.perf_counter()
            path = cosim.init(Path(scratch, f"{kind}.fmu"), Path(scratch, f"{seed}.yaml"), **arguments).path
            rows.append({"kind": kind, "seconds": time.perf_counter() - started} | judged(path, other, seed))
            if len(rows) <= given.moving:
                rows[-1] |= moving(Path(scratch, f"{kind}.fmu"), Path(scratch, f"{seed}_moving.yaml"), arguments, other)
            print(seed, *(f"{x:.2f}" if isinstance(x, float) else x for x in rows[-1].values()), flush=True)
    table = pd.DataFrame(rows)
    print(table.drop(columns="stable").groupby("kind").agg(["median", "max"]).round(2).to_string())
    met = (table["lap 3"] <= 0.5) & (table["lap 1"] <= 1.1)
    print(f"{met.sum()} of {len(table)} meet both bounds, and {(~table.stable).sum()} are unstable.")


if __name__ == "__main__":
    main()
