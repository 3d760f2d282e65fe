"""Times each command on a small input and on one that is ten times as large.

    python -m tests.benchmarks.growth [WORD]...

Words choose the rows that contain one of them. Times are CPU seconds, those of child processes included. The growth
leaves out what the command costs for the least input, since its start would hide much. It is 10 if the rest is in
proportion, and left blank if the small input adds too little to the start to be measured.
"""

import contextlib
import gc
import io
import json
import logging
import os
import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import cosim
import rgpm.cli
from cosim import cli, shipped
from cosim.fmi.archive import Archive
from cosim.ssp.exporter import Component, Wire, write_ssp
from tests import jobs
from tests.commands import ROOT
from tests.logged import logged
from tests.mixed_fmu import repacked

LEAST = {"cosim tune": 30, "cosim fit": 50, "cosim init": 1000}
"""The least input, where that is not 4."""
NATIVE = "--platforms native"


def scenario(make, *arguments):
    return lambda n: Path("job.yaml").write_text(json.dumps(make(n, *arguments), indent=1))


def long_run(n):
    return {"extends": "quickstart.yaml", "duration": n / 100}


def controllers(n):
    slaves, connect = {"plant": jobs.FMU}, {"plant.u_E": f"pi{n - 1}.u"}
    for i in range(n):
        slaves[f"pi{i}"] = {"type": "pi", "parameters": {"k_p": 0.1, "T_i": 10}}
        connect |= {f"pi{i}.y": "plant.alpha", f"pi{i}.y_d": f"pi{i - 1}.u" if i else "x"}
    return jobs.scenario(slaves, connect, inputs={"x": 1})


def before_a_plant(n):
    found = jobs.chain(n)
    found["slaves"]["plant"], found["connect"]["plant.T_U_set"] = jobs.FMU, f"s{n - 1}.y"
    return found | {"inputs": {"x": "293 K"}, "slaves": found["slaves"] | {f"s{i}": {"type": "gain"} for i in range(n)}}


def to_tune(n):
    ranges = {"v0": {"slaves.s0.parameters.k": [0.1, 2], "slaves.s1.parameters.k": [0.1, 2]}}
    return jobs.variants(2) | {"tuning": {"minimise": "top", "budget": n, "ranges": ranges}}


def to_fit(n):
    plant = jobs.scenario({"p": jobs.FMU}, {"p.T_U_set": "x"}, duration=n / 100)
    frame = cosim.run(plant, {"slaves.p.parameters.A": 0.42}).frame
    frame["measured"] = frame["p.dh_SH"] + np.random.default_rng(0).normal(0, 20, len(frame))
    frame[["time", "measured"]].to_csv("record.csv", index=False)
    plant["inputs"]["measured"] = {"csv": "record.csv"}
    return plant | {"fit": {"match": {"p.dh_SH": "measured"}, "parameters": {"p.A": [0.3, 0.5]}}}


def model(n):
    lags = "".join(f"Real x{i}(start=0, fixed=true);" for i in range(n))
    laws = "".join(f"der(x{i}) = {f'x{i - 1}' if i else 'u'} - x{i};" for i in range(n))
    Path("Lags.mo").write_text(
        f"model Lags input Real u; output Real y; {lags} equation {laws} y = x{n - 1}; end Lags;"
    )


def exported(n):
    model(n)
    cosim.export_fmu("Lags.mo", all_platforms=False)
    return jobs.scenario({"p": {"fmu": "Lags.fmu"}}, {"p.u": "x"}, inputs={"x": 1})


def wide_fmu(n):
    more = "".join(
        f'<ScalarVariable name="v{i}" valueReference="{9000 + i}"><Real/></ScalarVariable>' for i in range(n)
    )
    end = b"</ModelVariables>"
    repacked(shipped.fmus()["Evaporator"], "Wide.fmu", lambda _, data: data.replace(end, more.encode() + end))


def ssp(n):
    components = {f"s{i}": Component(Archive("Evaporator"), False, {}) for i in range(n)}
    wires = [Wire((f"s{i - 1}", "T_U"), (f"s{i}", "T_U_set"), 1, 0) for i in range(1, n)]
    write_ssp(Path("job.ssp"), "job", components, {}, wires, (0, 1, 0.01))


def log(n):
    cosim.run("quickstart", {"duration": 30 + n / 100}, out="logged", plots=False)


def machine_log(n):
    logged(1, hours=n / 1800)[1].to_csv("log.csv", index=False)


def table(n):
    random = np.random.default_rng(0)
    a, b = random.uniform(0, 1, (2, n))
    np.savetxt("data.csv", np.c_[a, b, a**2 + b + random.normal(0, 0.05, n)], "%.5f", ",", header="a,b,y", comments="")


def learned_map(n):
    table(n)
    rgpm.RGPm([(0, 1), (0, 1)], [5, 5], 1.5, 1.0, 0.05, [1, 1], names=["a", "b"]).save("map.json")


RUN, STUDY = "cosim run job.yaml --out out", "job.yaml --workers 1 --out out"
ROWS = [
    ("kernels in a chain", 300, scenario(jobs.chain), RUN),
    ("kernels in a fan", 300, scenario(jobs.fan), RUN),
    ("kernels in small loops", 100, scenario(jobs.loops), RUN),
    ("FMUs in a chain", 100, scenario(jobs.chain, jobs.FMU), RUN),
    ("FMUs in a fan", 100, scenario(jobs.fan, jobs.FMU), RUN),
    ("FMUs and sums in small loops", 100, scenario(jobs.loops, jobs.FMU), RUN),
    ("Python slaves in a chain", 300, scenario(jobs.chain, jobs.PYTHON), RUN),
    ("Python slaves in a fan", 300, scenario(jobs.fan, jobs.PYTHON), RUN),
    ("Python slaves and sums in small loops", 300, scenario(jobs.loops, jobs.PYTHON), RUN),
    ("phases", 300, scenario(jobs.phases), RUN),
    ("faults", 300, scenario(jobs.faults), RUN),
    ("requirements", 300, scenario(jobs.requirements), RUN),
    ("recorded signals", 300, scenario(jobs.signals), RUN),
    ("steps", 100_000, scenario(long_run), RUN),
    ("slaves", 300, scenario(jobs.chain), "cosim check job.yaml"),
    ("variants", 100, scenario(jobs.variants), f"cosim compare {STUDY}"),
    ("variants", 100, scenario(jobs.variants), f"cosim verify {STUDY}"),
    ("runs", 100, scenario(lambda n: jobs.judged()), f"cosim sweep {STUDY} --random inputs.x=290:300 --samples {{n}}"),
    ("runs", 100, scenario(to_tune), "cosim tune job.yaml --workers 1 --overwrite"),
    ("measured rows", 10_000, scenario(to_fit), "cosim fit job.yaml --workers 1 --overwrite"),
    ("slaves", 100, scenario(before_a_plant), "cosim response job.yaml --input s0.u --output plant.dh_SH --out out"),
    ("states", 100, scenario(exported), "cosim linearize job.yaml --input p.u --output p.y --out out"),
    ("controllers", 10, scenario(controllers), f"cosim deploy job.yaml --overwrite {NATIVE}"),
    ("equations", 100, model, f"cosim export Lags.mo {NATIVE}"),
    ("variables", 3000, wide_fmu, "cosim inspect Wide.fmu --all"),
    ("components", 100, ssp, "cosim convert job.ssp --overwrite"),
    ("rows of a log", 5000, machine_log, "cosim init --plant log.csv --fluid R717 --unit p_evap=bar --overwrite"),
    ("rows", 20_000, log, "cosim replay logged/results.csv --out out"),
    ("rows", 30_000, table, "rgpm fit data.csv --x a --x b --y y --increasing a --out fitted.json --overwrite"),
    ("rows", 30_000, learned_map, "rgpm predict map.json data.csv"),
    ("breakpoints of one input", 3000, learned_map, "rgpm table map.json --points {n} --points 21"),
    ("runs", 20, lambda n: None, "rgpm study --runs {n} --overwrite"),
]


def cpu_seconds(action):
    def used():
        return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))

    gc.collect()
    before = used()
    action()
    return used() - before


def as_a_program(words):
    subprocess.run([sys.executable, "-m", *words], check=True, capture_output=True)


def in_this_process(words):
    """The command `run` would start a child, whose imports take longer than a small run."""
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())), contextlib.redirect_stderr(io.StringIO()):
        if words[1] == "run":
            cosim.run(words[2], out=words[4])
        elif (cli.app if words[0] == "cosim" else rgpm.cli.app)(words[1:], standalone_mode=False):
            raise RuntimeError(f"{' '.join(words)} has failed")


def measured(n, prepare, command, ways):
    """Return the least time of each way to call the command."""
    times = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        prepare(n)
        for i, way in enumerate(ways):
            words = command.format(n=n).replace("--out out", f"--out out{i}").split()
            times[way] = min(cpu_seconds(partial(way, words)), times.get(way, np.inf))
    return times


def main(words):
    gc.set_threshold(100_000)  # as the commands do
    logging.disable(logging.WARNING)
    os.environ["PYTHONPATH"] = str(ROOT)
    print("| command | what grows | from | seconds | ten times as many, seconds | growth without the start |")
    print("|---|---|---|---|---|---|")
    for what, n, prepare, command in ROWS:
        name = " ".join(command.split()[:2])
        label, fewest = f"`{name}` | {what}", LEAST.get(name, 4)
        if not words or any(word in label for word in words):
            start = measured(fewest, prepare, command, [in_this_process] * 3)[in_this_process]
            small = measured(n, prepare, command, [as_a_program, *[in_this_process] * 3])
            large = measured(10 * n, prepare, command, [as_a_program, *[in_this_process] * 2])
            each = (small[in_this_process] - start) / (n - fewest), (large[in_this_process] - start) / (10 * n - fewest)
            growth = f"{10 * each[1] / each[0]:.0f}" if small[in_this_process] > 1.1 * start else ""
            print(f"| {label} | {n:,} | {small[as_a_program]:.1f} | {large[as_a_program]:.1f} | {growth} |", flush=True)
    if not words:
        print(f"`cosim list` takes {cpu_seconds(partial(as_a_program, ['cosim', 'list'])):.1f} s.")


if __name__ == "__main__":
    main(sys.argv[1:])
