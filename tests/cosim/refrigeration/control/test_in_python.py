"""The example that holds the paper's controller in Python. It shares no code with the law's or the gate's kernel."""

import numpy as np
import pytest

import cosim
from tests.commands import ROOT

EXAMPLE = ROOT / "examples/paper/experiment.yaml"


def assert_same(python, kernels):
    assert {"controller.u_E", "gate.open", "learner.alpha", "plant.dh_SH"} < set(python.frame)
    np.testing.assert_allclose(python.frame, kernels.frame[list(python.frame)], rtol=0, atol=1e-6)
    np.testing.assert_allclose(python.maps["learner"].mean, kernels.maps["learner"].mean, rtol=0, atol=1e-6)
    assert python.summary["notes"] == kernels.summary["notes"]


@pytest.mark.slow
def test_it_gives_the_kernels_result_on_the_papers_experiment():
    assert_same(cosim.run(EXAMPLE), cosim.run("paper_experiment"))


def test_it_does_so_too_when_the_map_is_applied_while_it_learns_and_the_valve_saturates():
    switches = {"learn": 1, "apply": {"steps": [0, 1, 0, 1], "hold": 7}, "u_C": {"steps": [50, 78, 45], "hold": 14}}
    changes = {"phases": [{"duration": 42, "inputs": switches | {"y2_d": 7}}]}
    changes |= {"slaves.learner.parameters": {"prior_mean": 1}}
    kernels = cosim.run("paper_experiment", changes)
    assert kernels.frame["controller.u_E"].max() == 1 and kernels.frame.query("apply == 1")["learner.shift"].any()
    assert_same(cosim.run(EXAMPLE, changes), kernels)


@pytest.mark.parametrize(("named", "cause"), [(["v"], "names 'v', which is no input"), ("uu", "names 'uu'")])
def test_feedthrough_names_only_inputs(named, cause):
    members = {"inputs": {"u": None}, "outputs": {}, "feedthrough": named, "step": lambda *_: {}}
    with pytest.raises(cosim.InputError, match=cause):
        cosim.run({"step": 1, "duration": 1, "slaves": {"own": {"type": type("Own", (), members)}}})
