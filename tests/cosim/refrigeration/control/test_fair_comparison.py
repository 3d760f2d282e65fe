"""A rival controller meets the same protections as ours."""

import pytest

import cosim
from cosim.scenario.loading import load
from tests.commands import ROOT


@pytest.mark.slow
def test_the_pi_has_our_protections_and_is_scored_against_its_own_set_point():
    ours, pi = (load("bad_days", variant=name).data["slaves"]["protection"] for name in ("ours", "pi"))
    assert ours == pi
    frame = cosim.run("bad_days", {"inputs.seek": True, "duration": 7200, "step": 1}, variant="pi").frame
    assert (frame["seeker.dT_d"] == 7).all()


def test_a_defrost_holds_the_opening_from_before_whatever_the_controller_asks_for():
    jump = {"table": [[0, 0.4], [200, 0.4], [200, 0.9], [300, 0.1]]}
    given = {"wanted": jump, "usual": jump, "u_C": 50, "T_evap": 270, "T_out": 277}
    given["defrost"] = {"table": [[0, 0], [200, 0], [200, 1]]}
    slaves = {"p": load("rigs/field.yaml").data["slaves"]["protection"]}
    scenario = {"step": 1, "duration": 300, "slaves": slaves, "inputs": given}
    frame = cosim.run(scenario | {"connect": {f"p.{name}": name for name in given}}).frame
    assert frame["p.u_E"].to_numpy() == pytest.approx(0.4) and (frame["p.state"][200:] == 6).all()


@pytest.mark.slow
def test_defrosts_give_no_controller_a_better_cop():
    loop = cosim.init(ROOT / "examples" / "unit.yaml", "loop.yaml")
    day = {"duration": 7200, "step": 0.5}
    ours, pi = (cosim.run(loop, day, variant=name).metrics.COP["first"] for name in ("ours", "pi"))
    assert ours == pytest.approx(pi, rel=0.005)
