"""The C is the controller that was tested, whole, and it tells what the simulation tells."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import cosim
import rgpm
from cosim.deploy.selection import Selection, plan_to_deploy
from cosim.scenario.loading import load
from rgpm.support.native.compiler import run_compiler
from tests.cosim.refrigeration.control.test_bypassed import OWN, with_mine

SHORT = {"step": 0.5, "duration": 1500}
LIMITED = {"extends": "working_day", "slaves": {"mine": {"type": "limit", "parameters": {"low": 0, "high": 0.8}}}}
LIMITED["connect"] = {"mine.u": "protection.u_E", "plant.EEV_opening": "mine.y"}


@pytest.mark.parametrize(
    "scenario",
    [
        OWN,
        LIMITED,
        with_mine(mine__u="superheat.dT_SH", plant__EEV_opening="mine.y"),
        with_mine(mine__u="controller.u_E", protection__wanted="mine.y"),
        with_mine(mine__u="protection.u_E", plant__EEV_opening="mine.y"),
        with_mine(mine__u="plant.T_suction", learner__fan="mine.y"),
        with_mine(mine__u="speed.u_C", controller__transient="mine.y"),
        with_mine("quickstart", mine__u="sensor.y", plant__u_E="mine.y"),
    ],
)
def test_it_refuses_to_leave_out_a_slave_between_the_sensors_and_the_valve(scenario):
    with pytest.raises(cosim.InputError, match="'mine'"):
        cosim.deploy_controller(scenario, "out")
    assert not Path("out").exists()


def test_chosen_slaves_are_deployed_with_a_word_on_the_rest(unproven):
    told = cosim.deploy_controller(OWN, "out", SHORT, slaves=["superheat", "protection"], all_platforms=False)
    assert "'mine'" in str(told) and Path("out/c/protection.h").exists()
    with pytest.raises(cosim.InputError, match="'controller' is bypassed"):
        cosim.deploy_controller("bad_days", "pi", SHORT, variant="pi", slaves=["controller"])


def test_the_pi_is_deployed_without_our_controller_also_where_it_has_no_condensing_pressure():
    document = load("bad_days", {"connect": {"learner.p_cond": None}}, "pi")
    selection = Selection(plan_to_deploy(document))
    assert set(selection.slaves) == {"speed", "superheat", "setpoint", "rival", "protection"}
    assert selection.slaves["rival"]["opening"] == 0.45 and np.isnan(selection.slaves["rival"]["p_cond"])


def test_a_bypassed_seeker_is_passed_by_unless_it_seeks():
    behind_it = {"connect": {"protection.dT_d": "seeker.dT_d"}}
    assert plan_to_deploy(load("bad_days", behind_it, "pi")).scenario.connect["protection.dT_d"] == "setpoint.dT_d"
    with pytest.raises(cosim.InputError, match=r"protection\.dT_d: 'seeker' is bypassed"):
        cosim.deploy_controller("bad_days", "out", behind_it | {"inputs.seek": True}, variant="pi")


@pytest.mark.slow
def test_the_deployed_pi_moves_the_valve_as_the_simulated_one():
    changes = SHORT | {"require": None}
    cosim.deploy_controller("bad_days", "out", changes, variant="pi", all_platforms=False)
    assert Path("out/c/fair_pi.h").exists() and not Path("out/c/self_tuning.h").exists()
    ours, theirs = cosim.run("bad_days", changes, variant="pi"), cosim.run("out/scenario.yaml")
    np.testing.assert_allclose(theirs.frame["plant.EEV_opening"], ours.frame["plant.EEV_opening"], atol=1e-9)
    assert not theirs.maps and Path("out/system.ssp").exists()


MAIN = """#include <string.h>
#include "controller.h"
static Controller c;
static ControllerLearned block;
int main(void) {
    controller_init(&c);
    int blank = controller_check(&c, &block);
    memset(&block, 0xFF, sizeof block);
    int erased = controller_check(&c, &block);
    c.serial = 1, controller_store(&c, &block);
    int sound = controller_check(&c, &block);
    c.serial = 2;
    int foreign = controller_check(&c, &block);
    block.values[2] += 1;
    return blank || erased || sound || foreign != 2 || controller_check(&c, &block) != 1;
}"""


@pytest.mark.slow
def test_a_run_and_the_deployed_fmu_tell_the_same_alarms_and_that_a_stored_map_is_dropped():
    data = cosim.run("working_day", {"duration": 1}).maps["learner"].to_dict()
    data["state"]["weights"] = np.full(len(data["state"]["weights"]), 30.0)
    rgpm.RGPm.from_dict(data).save("absurd.json")
    changes = SHORT | {"faults.probe": {"at": "plant.T_suction", "kind": "dropout", "from": 1000, "for": 100}}
    changes |= {"slaves.learner.parameters.map": "absurd.json", "record.signals": ["u_C"]}
    assert "drops its stored map" in str(cosim.deploy_controller("working_day", "out", changes, all_platforms=False))
    ours, theirs = cosim.run("working_day", changes).summary, cosim.run("out/scenario.yaml").summary
    assert {(alarm["name"], alarm["start"] // 10) for alarm in ours["alarms"]} >= {("taken_back", 0), ("sensor", 102)}
    assert theirs["events"] == ours["events"] and "drops its stored map" in str(ours["notes"])
    Path("main.c").write_text(MAIN)
    run_compiler(Path(), ["-Iout/c", "main.c", "out/c/controller.c", "-lm", "-o", "main"])
    assert subprocess.run([Path("main").resolve()], check=False).returncode == 0
