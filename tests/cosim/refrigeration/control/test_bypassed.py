"""What has no path to the plant has learned nothing of it."""

import json
from pathlib import Path

import pytest

import cosim
from cosim.master.planning.plan import Plan
from cosim.scenario.loading import load
from tests.commands import cosim as command
from tests.tiny_fmu import tiny

OURS = ["learner", "seeker", "controller"]


class Mine:
    inputs = {"u": ""}  # noqa: RUF012
    outputs = {"y": "1"}  # noqa: RUF012

    def step(self, time, inputs):
        return {"y": 0.45}


def with_mine(base="working_day", **connect):
    wires = {name.replace("__", "."): source for name, source in connect.items()}
    return {"extends": base, "slaves": {"mine": {"type": Mine}}, "connect": wires}


OWN = with_mine(mine__u="superheat.dT_SH", protection__wanted="mine.y", protection__usual="mine.y")
ONLOOKER = {"slaves.log": {"type": Mine}, "connect": {"log.u": "controller.u_E"}}


@pytest.mark.parametrize(
    ("scenario", "changes", "bypassed"),
    [
        ("working_day", {}, []),
        ("working_day", ONLOOKER, []),
        ("quickstart", {"connect": {"controller.alpha_map": None, "controller.map_shift": None}}, []),
        (OWN, {}, OURS),
        (OWN, ONLOOKER, OURS),
        (OWN, {"connect": {"protection.usual": "controller.usual", "mine.u": "seeker.dT_d"}}, OURS),
        (OWN, {"connect": {"mine.u": "controller.u_E"}}, []),
        (with_mine(mine__u="superheat.dT_SH", plant__EEV_opening="mine.y"), {}, [*OURS, "protection"]),
        (with_mine("quickstart", mine__u="sensor.y", plant__u_E="mine.y"), {}, ["controller", "learner"]),
    ],
)
def test_who_is_bypassed(scenario, changes, bypassed):
    assert Plan(load(scenario, changes)).bypassed == bypassed


def test_the_papers_learner_learns_while_its_map_is_not_applied():
    result = cosim.run("quickstart", {"phases": [{"duration": 30, "inputs": {"learn": True, "apply": False}}]})
    assert result.maps["learner"].samples > 0 and "bypassed" not in result.summary


@pytest.mark.slow
def test_a_run_leaves_nothing_that_claims_to_know_the_machine():
    day = {"step": 0.5, "phases": [{"duration": 600}] * 2}
    result = cosim.run("bad_days", day | {"require": None}, variant="pi", out="out")
    assert not result.maps and not result.summary["maps"] and not {"learned", "openings"} & result.summary.keys()
    assert not [*Path("out").glob("map*"), *Path("out").glob("learned*")]
    report = Path("out/report.html").read_text("utf-8")
    assert "The learned map" not in report and "was bypassed" in report


def test_the_figures_leave_out_what_a_bypassed_slave_would_have_done():
    lines = [line.name for panel in Plan(load(OWN)).drawn_panels() for line in panel.lines]
    assert lines == ["seeker.dT_d", "plant.superheat", "plant.stable", "speed.u_C", "protection.u_E"]


@pytest.mark.slow
def test_nor_is_a_map_salvaged_after_a_crash():
    bad = tiny("A", STEP="if (t > 99) abort()")
    Path("s.yaml").write_text(json.dumps({"extends": ["working_day", "rigs/fair_pi.yaml"], "slaves": {"bad": bad}}))
    command("run", "s.yaml", "--out", "out", "--no-plots", expect=1)
    assert cosim.load_result("out").stop_reason == "crash" and not Path("out/map.json").exists()


def test_a_bypassed_controller_is_not_calibrated():
    Path("pi.yaml").write_text("extends: [working_day, rigs/fair_pi.yaml]")
    with pytest.raises(cosim.InputError, match="controller: is bypassed"):
        cosim.calibrate("pi.yaml")
