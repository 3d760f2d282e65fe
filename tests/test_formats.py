"""What a release stored must go on opening. These fixtures are never regenerated."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import cosim
import rgpm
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
        pd.testing.assert_frame_equal(result.frame, whole, rtol=1e-6, atol=1e-8, check_dtype=False)


def test_a_working_day_that_was_cut_on_the_earlier_machine_goes_on_with_that_machine():
    shutil.copytree(V1.with_name("947ed1d"), ".", dirs_exist_ok=True)
    cosim.run("day.yaml", resume="cut", until="8 h", plots=False)
    result = cosim.run("day.yaml", resume="cut")
    pd.testing.assert_frame_equal(result.frame, pd.read_csv("whole.csv"), rtol=1e-6, atol=1e-8, check_dtype=False)
