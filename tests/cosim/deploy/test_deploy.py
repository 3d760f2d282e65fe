"""The deployed C, its FMU, and the SSP."""

import json
import re
import subprocess
from pathlib import Path

import fmpy.ssp.ssd
import numpy as np
import pandas as pd
import pytest
from fmpy.validation import validate_fmu

import cosim
from cosim.deploy import deployment
from rgpm.support.native.compiler import run_compiler
from tests.commands import cosim as command
from tests.commissioned import STORED

pytestmark = pytest.mark.slow

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror", "-pedantic", "-ffp-contract=off", "-Iout/c"]
MAIN = """#include <stdio.h>
#include "controller.h"
static Controller c, again;
static ControllerLearned kept, rewritten;
int main(void) {
    ControllerInputs in;
    ControllerOutputs out;
    controller_init(&c);
    if (controller_restore(&c, &kept)) return 1;
    while (fread(&in, sizeof in, 1, stdin)) controller_step(&c, &in, &out), fwrite(&out, sizeof out, 1, stdout);
    controller_store(&c, &kept);
    controller_init(&again);
    if (!controller_restore(&again, &kept)) return 2;
    controller_step(&again, &in, &out), fwrite(&out, sizeof out, 1, stdout);
    controller_store(&again, &rewritten);
    rewritten.values[2] += 1;
    return 3 * controller_restore(&again, &rewritten);
}"""


def deployed(scenario, *options):
    return command("deploy", scenario, "--out", "out", "--platforms", "native", *options).stdout


def ports(struct):
    body = re.search(rf"{{([^{{}}]*)}} {struct};", Path("out/c/controller.h").read_text())[1]
    return re.findall(r"/\* (\S+) \[", body)


@pytest.mark.parametrize("name", ["paper_experiment", "learn_and_apply", "commissioned", "working_day"])
def test_the_c_is_strict_clean_and_true_and_so_is_its_fmu(name):
    scenario = STORED / "rig_calibrated.yaml" if name == "commissioned" else name
    if name == "working_day":
        scenario = Path("field.yaml")
        scenario.write_text("extends: working_day\nduration: 4000")
    assert "largest difference is 0." in deployed(scenario)
    run_compiler(
        Path(), [*STRICT, "-mcpu=cortex_m7", "-O2", "-c", "out/c/controller.c", "-o", "m7.o"], "thumb-linux-musleabihf"
    )
    assert not re.search(rb"alloc|\bfree\b", Path("m7.o").read_bytes())

    Path("main.c").write_text(MAIN)
    sanitizers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    run_compiler(Path(), [*STRICT, *sanitizers, "main.c", "out/c/controller.c", "-o", "main", "-lm"])
    inputs, outputs = ports("ControllerInputs"), ports("ControllerOutputs")
    original = cosim.run(scenario, {"record": {"every": None, "signals": inputs + outputs}})
    done = subprocess.run(
        ["./main"], input=original.frame[inputs].to_numpy().tobytes(), capture_output=True, check=True
    )
    replayed = np.frombuffer(done.stdout).reshape(-1, len(outputs))
    np.testing.assert_allclose(replayed[:-1], original.frame[outputs], rtol=1e-9, atol=1e-9)
    learned = [outputs.index(port) for port in outputs if re.fullmatch(r"learner\.(alpha|value|samples)", port)]
    assert replayed[-1, learned] == pytest.approx(replayed[-2, learned], rel=0.02) and replayed[-1, learned].all()

    assert validate_fmu("out/controller.fmu") == []
    again = cosim.run(Path("out").rename("moved") / "scenario.yaml").summary["phases"]
    for phase, metrics in original.summary["phases"].items():
        assert again[phase]["rmse"] == pytest.approx(metrics["rmse"], rel=1e-6)


def test_names_stay_text_and_phases_rates_and_a_saved_map_carry_over():
    cosim.run("quickstart", out="first", plots=False)
    evil = 'int */ "%s" ??/ $x'
    slaves = {evil: {"type": "pi", "step": "30 ms", "parameters": {"k_p": 1, "T_i": 1}}}
    changes = {
        "slaves": slaves,
        "inputs": {"NAN": 2, "y[1]": 1},
        "connect": {f"{evil}.y": "NAN", f"{evil}.y_d": "y[1]"},
    }
    changes["phases"] = [{"duration": 3}, {"duration": 3, "parameters": {f"{evil}.k_p": 0.01, f"{evil}.low": -9}}]
    changes["record"] = {"signals": [f"{evil}.u", "learner.samples"]}
    Path("s.yaml").write_text(json.dumps({"extends": "quickstart", **changes}))
    deployed("s.yaml", "--map", "first/map.json")
    run_compiler(Path(), [*STRICT, "-c", "out/c/controller.c", "-o", "c.o"])
    expected = cosim.run("s.yaml", {"slaves.learner.parameters.map": "first/map.json"}).rows
    assert expected[0, 2] > 0
    np.testing.assert_allclose(cosim.run("out/scenario.yaml").rows, expected, rtol=1e-9)


def test_the_proof_can_fail_and_then_writes_nothing(monkeypatch):
    files = deployment.CSource.files
    monkeypatch.setattr(
        deployment.CSource,
        "files",
        lambda self: {n: t.replace(".dt = REAL(0.01)", ".dt = REAL(0.0101)") for n, t in files(self).items()},
    )
    with pytest.raises(cosim.RunError, match="differs from the simulation"):
        cosim.deploy_controller("quickstart", "out", {"duration": 20}, all_platforms=False)
    assert not Path("out").exists()


def test_the_fmu_resumes_and_the_ssp_is_valid_and_reads_back():
    deployed("quickstart", "--set", "duration=20")
    cosim.run("out/scenario.yaml", out="cut", until=11, plots=False)
    assert cosim.run("out/scenario.yaml", resume="cut", plots=False).frame.equals(cosim.run("out/scenario.yaml").frame)
    assert len(fmpy.ssp.ssd.read_ssd("out/system.ssp", validate=True).system.elements) == 2
    frame = cosim.run("out/system.ssp", {"duration": 60}).frame
    assert frame["plant.dh_SH"].iloc[-1] == pytest.approx(14e3, rel=0.01) and frame.time[1] == 0.01


def test_two_controllers_link_into_one_cpp_program(unproven):
    for prefix in ("left", "right"):
        cosim.deploy_controller("working_day", prefix, {"duration": 100}, prefix=prefix, all_platforms=False)
        (source,) = Path(prefix, "c").glob("*.c")
        run_compiler(Path(), ["-c", str(source), "-o", f"{prefix}.o"])
    headers = [next(Path(prefix, "c").glob("*.c")).with_suffix(".h") for prefix in ("left", "right")]
    calls = [re.search(r"void (\w+_init)\((\w+) ", header.read_text()).groups() for header in headers]
    body = "".join(f"static {kind} c{i}; {init}(&c{i});" for i, (init, kind) in enumerate(calls))
    Path("main.cpp").write_text("".join(f'#include "{header}"\n' for header in headers) + f"int main() {{ {body} }}")
    run_compiler(Path(), ["-Wall", "-Werror", "main.cpp", "left.o", "right.o", "-o", "both", "-lm"], plus=True)
    assert subprocess.run(["./both"], check=False).returncode == 0


def test_omsimulator_runs_the_ssp_of_a_drawn_machine_as_we_do(openmodelica):
    """The draw has other units and types than the controller. OMSimulator steps all FMUs at once, and so lags."""
    cosim.init("Machine", "drawn.yaml", draw=3)
    drawn = {"extends": "drawn.yaml", "phases": [{"duration": 900}]}
    drawn["inputs"] = {"u_C": "45 Hz", "fan": 1, "weather": "0 K", "water": "0 K", "defrost": 0}
    Path("s.yaml").write_text(json.dumps(drawn))
    deployed("s.yaml")
    words = [openmodelica.with_name("OMSimulator"), "out/system.ssp", "--resultFile=theirs.csv", "--stopTime=900"]
    subprocess.run(words, check=True, capture_output=True)
    theirs = pd.read_csv("theirs.csv", skipinitialspace=True)
    ours = cosim.run("s.yaml", {"record": {"signals": ["plant.superheat", "plant.EEV_opening"]}}).frame
    for name in ("plant.superheat", "plant.EEV_opening"):
        (column,) = (column for column in theirs if column.endswith(name))
        apart = np.abs(np.interp(ours.time, theirs.time, theirs[column]) - ours[name])
        assert apart[ours.time > 600].max() < 0.02 * np.ptp(ours[name])
