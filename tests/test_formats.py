"""What a release stored must go on opening. These fixtures are never regenerated."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cosim
import rgpm
from cosim.scenario.reader import parse
from rgpm.support.native.compiler import run_compiler
from tests.commands import ROOT

V1 = ROOT / "tests" / "fixtures" / "v1"


def test_a_version_1_scenario_gives_its_version_1_result():
    stored, fresh = cosim.load_result(V1 / "result"), cosim.run(V1 / "scenario.yaml")
    pd.testing.assert_frame_equal(fresh.frame, stored.frame, rtol=1e-4, atol=1e-6)
    assert stored.summary["phases"]["second"] == pytest.approx(fresh.summary["phases"]["second"], rel=1e-4)
    assert stored.maps["learner"].samples == fresh.maps["learner"].samples > 0


@pytest.mark.parametrize("kind", ["RGP", "RGPm", "Bank"])
def test_a_version_1_map_predicts_and_learns_as_it_did(kind):
    model, expected = rgpm.load(V1 / f"{kind}.json"), json.loads((V1 / "predictions.json").read_text())[kind]
    assert (type(model).__name__, model.names, model.units) == (kind, ["speed"], ["Hz"])
    np.testing.assert_allclose(model.predict([0.2, 0.7], return_std=True), expected["stored"], rtol=1e-5)
    model.update([0.6], 0.9)
    np.testing.assert_allclose(model.predict([0.2, 0.7], return_std=True), expected["updated"], rtol=1e-5)


def test_a_loop_that_was_calibrated_and_cut_on_a_shipped_fmu_goes_on_as_it_did():
    shutil.copytree(V1.with_name("field-v1"), ".", dirs_exist_ok=True)
    whole = pd.read_csv("whole.csv")
    for result in (cosim.run("day.yaml"), cosim.run("day.yaml", resume="cut", plots=False)):
        pd.testing.assert_frame_equal(result.frame[whole.columns], whole, rtol=1e-6, atol=1e-8, check_dtype=False)


@pytest.fixture
def released():
    shutil.copytree(V1.with_name("947ed1d"), ".", dirs_exist_ok=True)


@pytest.mark.slow
def test_a_working_day_that_was_cut_on_the_earlier_machine_goes_on_with_all_that_it_had_learned(released):
    stored, maps = parse(Path("cut/learned.yaml").read_text(), "")[0]["slaves"], rgpm.load("cut/map.json")
    taken = cosim.run("day.yaml", resume="cut", out="again", until="5 h", plots=False)
    for name, slave in stored.items():
        known = {key: value for key, value in slave["parameters"].items() if key != "map"}
        assert {key: taken.summary["learned"][name][key] for key in known} == pytest.approx(known)
    assert taken.maps["learner"].to_dict()["state"]["weights"] == pytest.approx(maps.to_dict()["state"]["weights"])
    assert taken.maps["learner"].samples == maps.samples and taken.maps["seeker"].samples > 0
    result, whole = cosim.run("day.yaml", resume="again"), pd.read_csv("whole.csv")
    pd.testing.assert_frame_equal(result.frame[:15], whole[:15], check_dtype=False)
    assert len(result.frame) == len(whole) and result.metrics.error["test"] < 0.3 and result.summary["alarms"] == []


@pytest.mark.slow
def test_a_state_and_a_learned_file_that_a_fault_had_spoiled_heal(released):
    assert cosim.run("spoiled.yaml", resume="spoiled", out="on", plots=False).metrics.error["later"] < 0.2
    again = cosim.run({"extends": ["day.yaml", "spoiled/learned.yaml"]}, {"inputs.seek": False, "duration": "8 h"})
    assert again.metrics.settled_error["second"] < 0.15


@pytest.mark.slow
def test_the_field_controller_resumes_bit_for_bit(released):
    whole = cosim.run("day.yaml", {"duration": "3 h"})
    cosim.run("day.yaml", {"duration": "3 h"}, until=5000, out="own", plots=False)
    assert cosim.run("day.yaml", {"duration": "3 h"}, resume="own", plots=False).frame.equals(whole.frame)


@pytest.mark.slow
def test_a_program_for_the_earlier_c_compiles_and_takes_over_its_stored_block(released):
    cosim.deploy_controller("day.yaml", "deployed", {"duration": 600}, all_platforms=False)
    run_compiler(Path(), ["-Ideployed/c", "main.c", "deployed/c/controller.c", "-lm", "-o", "main"])

    def main(*arguments):
        done = subprocess.run(
            [Path("main").resolve(), *map(str, arguments)], capture_output=True, text=True, check=True
        )
        return done.stdout.splitlines()

    taken, outputs = main(1, "stored.block", "new.block")
    assert taken == Path("stored.txt").read_text().strip() and float(outputs.split()[5]) == pytest.approx(7, abs=0.3)
    block = bytearray(Path("new.block").read_bytes())
    assert np.frombuffer(block)[2] == 3 and main(0, "new.block")[0].startswith("1 ")
    block[-3] ^= 1
    Path("torn.block").write_bytes(block)
    assert main(0, "torn.block")[0].startswith("0 ")
