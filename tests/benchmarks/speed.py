"""Measures cosim beside its peers, in one run.

    python -m tests.benchmarks.speed [steps] [learner] [command] [day] [sweep]

The C++ masters are measured if `ecospy` and `libcosimpy` are installed; ecospy needs Debian's libtbb12.
"""

import importlib.util
import subprocess
import sys
import tempfile
import time

import fmpy
import numpy as np

import cosim
import rgpm
from cosim import shipped
from rgpm.reference import Textbook

FMU, STEP, STEPS = str(shipped.fmus()["Evaporator"]), 0.01, 100_000
OUTPUTS = ["dh_SH", "T_evap", "p_evap"]
SPEEDS, VALVES, HOLD = [50, 45, 55, 60, 48], [0.6, 0.55, 0.64, 0.68, 0.58], 2000


def best(measure, repeats=5):
    return min(measure() for _ in range(repeats))


def timed(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def by_hand():
    """Set two inputs, step, read three outputs, and keep the row."""
    with tempfile.TemporaryDirectory() as folder:
        description = fmpy.read_model_description(FMU)
        fmu = fmpy.instantiate_fmu(str(fmpy.extract(FMU, folder)), description, "CoSimulation")
        vr = {variable.name: variable.valueReference for variable in description.modelVariables}
        inputs, outputs, rows = [vr["u_E"], vr["u_C"]], [vr[name] for name in OUTPUTS], []
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()

        def loop():
            for k in range(STEPS):
                rows.append(fmu.getReal(outputs))
                fmu.setReal(inputs, [VALVES[k // HOLD % 5], SPEEDS[k // HOLD % 5]])
                fmu.doStep(k * STEP, STEP)

        seconds = timed(loop)
        fmu.freeInstance()
    return seconds


def simulate_fmu():
    held = [((i + end) * HOLD * STEP, VALVES[i % 5], SPEEDS[i % 5]) for i in range(STEPS // HOLD) for end in (0, 1)]
    signal = np.array(held, [("time", float), ("u_E", float), ("u_C", float)])
    return timed(
        lambda: fmpy.simulate_fmu(FMU, stop_time=STEPS * STEP, output_interval=STEP, input=signal, output=OUTPUTS)
    )


def ecospy():
    """It records nothing here, which favours it."""
    from ecospy import EcosLib, EcosSimulation, EcosSimulationStructure

    EcosLib.set_log_level("error")
    structure = EcosSimulationStructure()
    structure.add_model("p", FMU)
    with EcosSimulation(step_size=STEP, structure=structure) as simulation:
        simulation.init()

        def loop():
            for i in range(STEPS // HOLD):
                simulation.set_real("p::u_E", VALVES[i % 5])
                simulation.set_real("p::u_C", SPEEDS[i % 5])
                simulation.step(HOLD)

        return timed(loop)


def libcosimpy():
    """With constant inputs and no recording, which favours it."""
    from libcosimpy.CosimExecution import CosimExecution
    from libcosimpy.CosimLogging import CosimLogLevel, log_output_level
    from libcosimpy.CosimSlave import CosimLocalSlave

    log_output_level(CosimLogLevel.FATAL)
    execution, slave = CosimExecution.from_step_size(int(STEP * 1e9)), CosimLocalSlave(fmu_path=FMU, instance_name="p")
    execution.add_local_slave(slave)
    return 10 * timed(lambda: execution.step(STEPS // 10))


def open_loop(engine):
    inputs = {
        name: {"steps": values, "hold": HOLD * STEP, "repeat": True}
        for name, values in (("u_E", VALVES), ("u_C", SPEEDS))
    }
    scenario = {"step": STEP, "duration": STEPS * STEP, "slaves": {"p": {"fmu": FMU}}, "inputs": inputs}
    scenario |= {"connect": {"p.u_E": "u_E", "p.u_C": "u_C"}, "record": {"signals": [f"p.{name}" for name in OUTPUTS]}}
    return cosim.run(scenario, engine=engine).summary["stepping_s"]


def closed_loop(engine):
    summary = cosim.run("paper_experiment", engine=engine).summary
    return summary["stepping_s"] * STEPS / summary["steps"]


def steps():
    contestants = {"hand-written FMPy loop": by_hand, "`fmpy.simulate_fmu`": simulate_fmu}
    contestants |= {peer.__name__: peer for peer in (libcosimpy, ecospy) if importlib.util.find_spec(peer.__name__)}
    for engine in ("fmpy", "compiled"):
        contestants[f"cosim, `{engine}` engine"] = lambda engine=engine: open_loop(engine)
        contestants[f"`paper_experiment`'s whole closed loop, `{engine}` engine"] = lambda engine=engine: closed_loop(
            engine
        )
    times = {name: best(measure) / STEPS * 1e6 for name, measure in contestants.items()}
    print("| | µs per step | speed, relative to the hand-written loop |\n|---|---|---|")
    for name, value in times.items():
        print(f"| {name} | {value:.2f} | {times['hand-written FMPy loop'] / value:.2f} |")


def learner():
    print(
        "| grid | NumPy, µs | `update()`, µs | ratio | inside the loop, µs | ratio | worst of 1000, µs |\n"
        "|---|---|---|---|---|---|---|"
    )
    for points in ([5, 5], [10, 10], [20, 20], [40, 25]):
        random, count = np.random.default_rng(0), 1000
        X = random.uniform([25, 4], [75, 16], (count, 2))
        y = (
            X[:, 1] / 16 - X[:, 0] / 75 + 0.05 * random.normal(size=count)
        ).tolist()  # contradicts both signs: every cap is used
        rows, settings = X.tolist(), ([(25, 75), (4, 16)], points, 1.5, 1.0, 0.05, [1, -1], 5, 2e-6)

        def each(model, n=count, rows=rows, y=y):
            return timed(lambda: [model.update(x, value) for x, value in zip(rows[:n], y[:n], strict=True)]) / n * 1e6

        repeats = 7 if points[0] < 20 else 1
        numpy = best(lambda s=settings, n=count // points[0]: each(Textbook(*s), 5 * n), repeats)
        ours = best(lambda s=settings: each(rgpm.RGPm(*s)), repeats + 1)
        model = rgpm.RGPm(*settings)
        inside = best(lambda m=model, X=X, y=y: timed(lambda: m.update(X, y)), repeats + 1) / count * 1e6
        model = rgpm.RGPm(*settings)
        worst = (
            max(timed(lambda x=x, value=value, m=model: m.update(x, value)) for x, value in zip(rows, y, strict=True))
            * 1e6
        )
        print(
            f"| {points[0]} × {points[1]} | {numpy:.0f} | {ours:.1f} | {numpy / ours:.0f} "
            f"| {inside:.1f} | {numpy / inside:.0f} | {worst:.0f} |"
        )


def command_line(*arguments):
    """Return a whole command's seconds, and the peak memory of its largest process in MB."""
    # A small process starts it, because a child's peak memory starts from its parent's.
    launcher = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"
    )
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", launcher, sys.executable, "-m", "cosim", *arguments]
        return tuple(map(float, subprocess.check_output(command, cwd=folder).split()))


def show_commands(*commands, repeats):
    print("| command | seconds | peak MB |\n|---|---|---|")
    for arguments in commands:
        seconds, memory = best(lambda a=arguments: command_line(*a.split()), repeats)
        print(f"| `cosim {arguments}` | {seconds:.1f} | {memory:.0f} |", flush=True)


def command():
    run = "run paper_experiment"
    with tempfile.TemporaryDirectory() as folder:
        within = best(lambda: timed(lambda: cosim.run("paper_experiment", out=folder, plots=False, overwrite=True)))
    whole, bare = (best(lambda a=arguments: command_line(*a.split()), 3)[0] for arguments in (run, f"{run} --no-plots"))
    print(f"The run and its CSV take {within:.2f} s within a process.")
    print(f"The command takes {whole / within:.1f} times as long, and {bare / within:.1f} times with --no-plots.")


def day():
    show_commands(
        *(
            f"run fouling --no-plots --set slaves.plant.parameters.foulingRate=0 --set duration={d}"
            for d in ("2.4h", "24h")
        ),
        repeats=1,
    )


def sweep():
    show_commands(*(f"sweep paper_experiment --seeds 100 --no-plots --workers {n}" for n in (1, 2)), repeats=1)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["steps", "learner", "command", "day", "sweep"]:
        globals()[part]()
        print()
