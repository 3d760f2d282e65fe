"""Measures the first run, each kind of slave, and writing, each beside its peer in the same run.

python -m tests.benchmarks.slaves [first_run] [exchange] [python_slave] [parallel] [writing]
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import fmpy
import numpy as np
from scipy.integrate import solve_ivp

import cosim
from tests.benchmarks.speed import FMU, STEP, STEPS, best, timed
from tests.commands import ROOT
from tests.tiny_fmu import system, tiny

ONE = "(start=1, fixed=true)"
MODELS = {
    "Van der Pol": (f"output Real x{ONE}; Real y{ONE}; equation der(x) = y; der(y) = (1 - x^2)*y - x;", 1),
    "Van der Pol, stiff": (
        f"output Real x{ONE}; Real y{ONE}; equation der(x) = y; der(y) = 1e4*((1 - x^2)*y - x);",
        1e4,
    ),
    "bouncing ball": (
        f"output Real x{ONE}; Real y(start=0, fixed=true); equation der(x) = y; der(y) = -2; "
        f"when x < 0 then reinit(y, -pre(y)); end when;",
        None,
    ),
}


def first_run():
    """Installs the wheel into a new environment, and runs it there with no cache and no compiler."""
    subprocess.run([sys.executable, "-m", "venv", "env"], check=True)
    subprocess.run(["env/bin/pip", "install", "-q", ROOT], check=True)
    bare = {"HOME": os.path.abspath("home"), "PATH": ""}
    command = [os.path.abspath("env/bin/cosim"), "run", "paper_experiment"]
    first, second = (
        timed(lambda: subprocess.run(command, env=bare, check=True, capture_output=True)) for _ in range(2)
    )
    size = sum(file.stat().st_size for file in Path("env").rglob("*") if file.is_file()) / 1e9
    print(f"First run {first:.1f} s, second {second:.1f} s: {first / second:.2f}. The environment holds {size:.2f} GB.")


def exchange():
    """Whole calls for 10,000 rows, loading included. Our tolerance is lowered until our error is no larger."""
    times = np.linspace(0, 10, 10_001)
    for name, (body, mu) in MODELS.items():
        Path("M.mo").write_text(f"model M {body} end M;")
        path = str(cosim.export_fmu("M.mo", interfaces="me", all_platforms=False))
        exact = 1 - ((times + 1) % 2 - 1) ** 2
        if mu:

            def slope(t, s, mu=mu):
                return s[1], mu * ((1 - s[0] ** 2) * s[1] - s[0])

            exact = solve_ivp(slope, (0, 10), [1, 1], "LSODA", times, rtol=1e-12, atol=1e-13).y[0]

        def theirs(path=path):
            return fmpy.simulate_fmu(
                path, stop_time=10, output_interval=1e-3, relative_tolerance=1e-7, record_events=False
            )

        rows = theirs()
        error = np.abs(np.interp(times, rows["time"], rows["x"]) - exact).max()
        for tolerance in 10.0 ** -np.arange(6, 13):
            scenario = {"step": 1e-3, "duration": 10, "slaves": {"p": {"fmu": path, "tolerance": tolerance}}}
            if (ours := np.abs(cosim.run(scenario).rows[:, 1] - exact).max()) <= error:
                break
        peer, own = best(lambda: timed(theirs), 3), best(lambda s=scenario: timed(lambda: cosim.run(s)))
        print(f"{name}: {own * 1e3:.0f} ms, error {ours:.0e}; FMPy {peer * 1e3:.0f}, {error:.0e}: {peer / own:.1f}")


class Pi:
    inputs, outputs = {"y": "J/kg"}, {"u": "1"}
    total = 0.55

    def step(self, now, inputs):
        error = (inputs["y"] - 14e3) * 1e-5
        self.total += error * STEP
        return {"u": self.total + error}


def python_slave():
    def by_hand():
        description = fmpy.read_model_description(FMU)
        fmu = fmpy.instantiate_fmu(
            str(fmpy.extract(FMU, tempfile.mkdtemp(dir=os.getcwd()))), description, "CoSimulation"
        )
        vr = {variable.name: [variable.valueReference] for variable in description.modelVariables}
        read, write, rows, total = vr["dh_SH"], vr["u_E"], [], 0.55
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        started = time.perf_counter()
        for k in range(STEPS):
            (y,) = fmu.getReal(read)
            total += (error := (y - 14e3) * 1e-5) * STEP
            rows.append((y, total + error))
            fmu.setReal(write, [total + error])
            fmu.doStep(k * STEP, STEP)
        return time.perf_counter() - started

    slaves = {"p": {"fmu": FMU}, "pi": {"type": "tests.benchmarks.slaves:Pi"}}
    scenario = system(slaves, {"p.u_E": "pi.u", "pi.y": "p.dh_SH"}, step=STEP, duration=STEPS * STEP)
    peer, own = (
        best(by_hand),
        best(lambda: cosim.run(scenario, {"record.signals": ["p.dh_SH", "pi.u"]}).summary["stepping_s"]),
    )
    print(f"A PI in Python: {own / STEPS * 1e6:.1f} µs a step; by hand {peer / STEPS * 1e6:.1f} µs: {peer / own:.1f}")


def parallel():
    for rounds, steps in ((0, 500_000), (10_000, 10_000), (100_000, 1_000)):
        slave = tiny(
            "A",
            Y="m->x",
            DX="1 - m->u",
            needs="",
            STEP=f"for (int i = 0; i < {rounds}; i++) m->count = sqrt(m->count + 2)",
        )
        scenario, seconds = (
            system({"a": slave, "b": slave}, {"a.u": "b.y", "b.u": "a.y"}, step=1e-3, duration=steps * 1e-3),
            [],
        )
        for os.environ["COSIM_THREADS"] in "12":
            seconds.append(best(lambda s=scenario: cosim.run(s).summary["stepping_s"], 3))
        print(
            f"Two FMUs, {seconds[0] / steps * 1e6:.2f} µs a cycle on one thread: {seconds[0] / seconds[1]:.2f} on two"
        )


def writing():
    """Within one process, so that imports do not count."""
    for name, options in (("CSV", {}), ("Parquet", {"csv": False})):

        def run(options=options):
            return cosim.run("paper_experiment", out="out", plots=False, overwrite=True, **options)

        whole, without = best(lambda: timed(run)), best(lambda: timed(lambda: cosim.run("paper_experiment")))
        size = max(file.stat().st_size for file in Path("out").glob("results.*")) / 1e6
        print(
            f"{name}, {size:.0f} MB: {whole:.2f} s, without files {without:.2f} s; writing is {1 - without / whole:.0%}"
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["first_run", "exchange", "python_slave", "parallel", "writing"]:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            globals()[part]()
