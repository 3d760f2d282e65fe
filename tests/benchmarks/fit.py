"""Measures `cosim.fit` against known truths, beside SciPy around FMPy, and on real measurements.

    python -m tests.benchmarks.fit intervals [--count 200] [--first 1000] | alpha | speed | rows | tanks FOLDER

FOLDER holds tanks_first.csv and tanks_second.csv, the two records of the cascaded tanks benchmark
(doi:10.4121/12960104), with the columns time, pump and level.
"""

import argparse
import contextlib
import shutil
import tempfile
import time
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import cosim
from tests import drawn_fits

GREY = """model Grey "The shipped evaporator, without its law for the heat transfer"
  input Real u_E(unit="1", start=0.55);
  input Real u_C(unit="Hz", start=50);
  input Real alpha(unit="1", start=1);
  output Real dh_SH(unit="J/kg") = evaporator.dh_SH;
  output Real T_evap(unit="K") = evaporator.T;
  Refrigeration.Components.ExpansionValve valve(zeta=1.2e-6, rho_in=1168, opening=u_E, p_in=10.17e5,
    p_out=evaporator.p);
  Refrigeration.Components.Compressor compressor(V_disp=3e-5, eta_V=0.85, speed=u_C, rho_in=evaporator.rho_v);
  Refrigeration.Components.LumpedEvaporator evaporator(V=2e-3, w=0.6, h_start=345e3, rho_start=19, m_in=valve.m_flow,
    m_out=compressor.m_flow, h_in=249e3, Q=alpha*500*0.4*(293.15 - T_evap));
end Grey;"""
STIFF = """model Stiff "Robertson's reactions in a stirred tank, with a feed"
  parameter Real k1 = 0.1, k2 = 1e7, k3 = 3e4;
  input Real u;
  output Real a(start=1, fixed=true), c(start=0, fixed=true);
  Real b(start=0, fixed=true, nominal=1e-5);
equation
  der(a) = 0.01*(u - a) - k1*a + k3*b*c;
  der(b) = -0.01*b + k1*a - k3*b*c - k2*b^2;
  der(c) = -0.01*c + k2*b^2;
end Stiff;"""
TANKS = """model Tanks "A pump fills a tank, which drains or overflows into a second one"
  parameter Real k1 = 0.05, k2 = 0.05, k3 = 0.05, k4 = 0.05, spill = 1, x1_start = 5, x2_start = 5;
  input Real pump(start=3), factor(start=1);
  output Real level = min(x2, 10);
  Real x1(start=x1_start, fixed=true), x2(start=x2_start, fixed=true);
equation
  der(x1) = k4*pump - k1*sqrt(max(x1, 1e-6)) - max(x1 - 10, 0);
  der(x2) = k2*sqrt(max(x1, 1e-6)) - factor*k3*sqrt(max(x2, 1e-6)) + spill*max(x1 - 10, 0) - max(x2 - 10, 0);
end Tanks;"""


def exported(text):
    name = text.split()[1]
    Path(f"{name}.mo").write_text(text)
    cosim.export_fmu(f"{name}.mo", f"{name}.fmu", all_platforms=False)
    return str(Path(f"{name}.fmu").absolute())


def timed(action):
    start = time.perf_counter()
    return action(), time.perf_counter() - start


def intervals(count, first):
    fmu, rows = exported(drawn_fits.MODEL), []
    for seed in range(first, first + count):
        scenario, truth, about = drawn_fits.draw(seed, fmu)
        found = cosim.fit(scenario, workers=1).parameters
        rows += [about | {"holds": found.low[key] <= x <= found.high[key]} for key, x in truth.items()]
    table = pd.DataFrame(rows)
    print(f"{count} fits: {table.holds.mean():.1%} of {len(table)} intervals hold the truth")
    for column in table.columns[:-1]:
        print(table.groupby(column).holds.agg(["mean", "size"]).round(3))


def alpha():
    """The log has ten rows a second, with the valve's mean in each, and noise of 0.1 kJ/kg and 0.05 K."""
    signals = ["u_C", "plant.u_E", "sensor.y", "plant.T_evap", "plant.dh_SH", "plant.alpha"]
    run = cosim.run("paper_experiment", {"record": {"every": "10 ms", "signals": signals}}).frame
    log = run[::10].assign(u_E=run["plant.u_E"].groupby(run.index // 10).mean().to_numpy())
    log["T"] = log["plant.T_evap"] + np.random.default_rng(1).normal(0, 0.05, len(log))
    log.to_csv("log.csv", index=False)
    settings = {"inputs": {"u_C": "Hz", "dh_SH": "kJ/kg"}, "ranges": [[25, 75], [4, 16]], "output": "alpha"}
    scenario = {
        "step": "100 ms",
        "duration": float(log.time.max()),
        "slaves": {
            "plant": {"fmu": exported(GREY)},
            "alpha": {"type": "rgpm_map", "parameters": settings | {"prior_mean": 1, "monotonic": [1, -1]}},
        },
        "inputs": {
            "u_C": {"csv": "log.csv", "interpolate": "hold", "unit": "Hz"},
            "u_E": {"csv": "log.csv", "interpolate": "hold"},
            "superheat": {"csv": "log.csv", "column": "sensor.y", "unit": "J/kg"},
            "T": {"csv": "log.csv", "unit": "K"},
        },
        "connect": {"plant.u_E": "u_E", "plant.u_C": "u_C", "plant.alpha": "alpha.value"}
        | {"alpha.u_C": "u_C", "alpha.dh_SH": "plant.dh_SH"},
        "fit": {"match": {"plant.dh_SH": "superheat", "plant.T_evap": "T"}, "maps": ["alpha"]},
    }
    fitted, seconds = timed(lambda: cosim.fit(scenario, out="alpha.yaml"))
    between = run[5::10]  # on a jump of the speed, the plant's alpha is still the former one
    visited = np.column_stack([between["u_C"], between["plant.dh_SH"] / 1000])
    inside = (visited[:, 1] >= 4) & (visited[:, 1] <= 16)
    errors = np.abs(fitted.maps["alpha"].predict(visited) / between["plant.alpha"] - 1)[inside]
    print(fitted, f"\n{fitted.summary['simulations']} simulations in {seconds:.1f} s")
    print(f"alpha is off by {np.sqrt(np.mean(errors**2)):.2%} RMS, and {errors.max():.2%} at worst,", end=" ")
    print(f"at the {inside.mean():.1%} of the log's rows that lie within the map's ranges")


def problem(fmu, truth, outputs, rows):
    """Return a scenario with noisy data from FMPy, and the same fit by SciPy around `simulate_fmu`.

    The peer gets the unpacked FMU and its description, searches the logarithms as we do, and knows each signal's noise.
    """
    rng, times = np.random.default_rng(rows), np.arange(rows + 1.0)
    levels = rng.uniform(0.5, 2, rows // 50 + 1)
    held = [(50.0 * (i + end), level) for i, level in enumerate(levels) for end in (0, 1)]
    folder, description = fmpy.extract(fmu, f"{fmu}-{rows}"), fmpy.read_model_description(fmu)
    inputs = [v.name for v in description.modelVariables if v.causality == "input"]
    signal = np.zeros(len(held), [(name, float) for name in ("time", *inputs)])
    signal["time"], signal["u"] = np.transpose(held)
    options = {"input": signal, "output": outputs, "model_description": description, "validate": False}

    def simulate(values):
        found = fmpy.simulate_fmu(
            folder, stop_time=rows, output_interval=1, start_values=dict(zip(truth, values, strict=True)), **options
        )
        return np.column_stack([found[name] for name in outputs])

    clean = simulate(truth.values())
    noise = 0.02 * clean.std(axis=0)
    measured = clean + noise * rng.normal(size=clean.shape)
    pd.DataFrame(measured, columns=outputs).assign(time=times, u=levels[(times // 50).astype(int)]).to_csv(
        file := f"{folder}.csv", index=False
    )
    guesses = np.array([float(v.start) for name in truth for v in description.modelVariables if v.name == name])
    scenario = {
        "step": 1,
        "duration": rows,
        "slaves": {"plant": {"fmu": fmu}},
        "inputs": {"u": {"csv": file, "interpolate": "hold"}} | {name: {"csv": file} for name in outputs},
        "connect": {"plant.u": "u"},
        "fit": {
            "match": {f"plant.{name}": name for name in outputs},
            "parameters": {f"plant.{name}": [x / 100, x * 100] for name, x in zip(truth, guesses, strict=True)},
        },
    }

    def peer():
        def errors(x):
            return ((simulate(guesses * np.exp(x)) - measured) / noise).ravel()

        ends = (-np.log(100), np.log(100))
        found = least_squares(lambda x: errors(x - 1), np.ones(len(truth)), bounds=np.add(ends, 1), diff_step=1e-4)
        return guesses * np.exp(found.x - 1)

    return scenario, peer


def two_models():
    yield "small", exported(drawn_fits.MODEL), {"gain": 2.0, "tau": 9.0, "lag": 3.0}, ["y"]
    yield "stiff", exported(STIFF), {"k1": 0.04, "k3": 1e4}, ["a", "c"]


def speed():
    for name, *model in two_models():
        for rows in (200, 1000, 10000):
            scenario, peer = problem(*model, rows)
            ours, seconds = min(
                (timed(lambda s=scenario: cosim.fit(s, workers=1)) for _ in range(3)), key=lambda t: t[1]
            )
            theirs, their_seconds = min((timed(peer) for _ in range(3 if rows < 10000 else 1)), key=lambda t: t[1])
            apart = np.abs((ours.parameters.value - theirs) / ours.parameters["std"]).max()
            print(
                f"{name}, {rows} rows: {seconds:.3f} s against {their_seconds:.2f} s, {their_seconds / seconds:.1f} "
                f"times as fast; the optima are {apart:.3f} standard errors apart"
            )


def rows():
    for name, *model in two_models():
        last = None
        for count in (1000, 10000, 100000):
            scenario, _ = problem(*model, count)
            seconds = min(timed(lambda s=scenario: cosim.fit(s, workers=1))[1] for _ in range(2))
            print(f"{name}, {count} rows: {seconds:.3f} s" + (f", {seconds / last:.1f} times as long" if last else ""))
            last = seconds


def tanks(folder):
    def record(name):
        file = str(folder / f"tanks_{name}.csv")
        return {"inputs": {"pump": {"csv": file, "interpolate": "hold"}, "level": {"csv": file}}}

    settings = {"inputs": {"level": "1"}, "output": "factor", "ranges": [[0, 10]], "points": [8], "prior_mean": 1}
    scenario = record("first") | {
        "step": 0.5,
        "duration": 4092,
        "slaves": {"plant": {"fmu": exported(TANKS)}, "outlet": {"type": "rgpm_map", "parameters": settings}},
        "connect": {"plant.pump": "pump", "outlet.level": "plant.level", "plant.factor": "outlet.value"},
        "variants": {"first": {}, "second": record("second")},
        "fit": {
            "match": {"plant.level": "level"},
            "parameters": {f"plant.k{i}": [0.001, 1] for i in range(1, 5)} | {"plant.spill": [0, 5]},
            "each_run": {"plant.x1_start": [0, 10], "plant.x2_start": [0, 10]},
            "maps": ["outlet"],
            "train": ["first"],
            "test": ["second"],
            "settle": 200,
        },
    }
    given = {"slaves.outlet.parameters": {"sigma_k": 0.2, "length_scale": 4}}
    for label, overrides in {"no map": {"fit.maps": []}, "prior given": given, "prior chosen": {}}.items():
        fitted, seconds = timed(lambda o=overrides, name=label: cosim.fit(scenario, o, out=f"{name}.yaml"))
        first, second = fitted.errors["plant.level"]
        print(
            f"{label}: {first:.3f} V trained, {second:.3f} V unseen, {seconds:.1f} s; {fitted.summary['undetermined']}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("part", choices=["intervals", "alpha", "speed", "rows", "tanks"])
    parser.add_argument("folder", nargs="?", type=lambda text: Path(text).absolute())
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--keep", type=lambda text: Path(text).absolute(), help="a folder for the reports")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        arguments = {"intervals": (given.count, given.first), "tanks": (given.folder,)}
        globals()[given.part](*arguments.get(given.part, ()))
        if given.keep:
            shutil.copytree(scratch, given.keep, dirs_exist_ok=True)
