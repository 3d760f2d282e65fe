"""`cosim verify`, and the draws that it runs."""

import shlex
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cosim
from cosim.refrigeration import family
from cosim.results.repeats import interval
from cosim.scenario import draws
from cosim.scenario.loading import load
from tests import commands

SCENARIO = """
step: 1 s
duration: 5 s
inputs: {x: 1 K}
slaves: {g: {type: gain}}
connect: {g.u: x}
require:
  low: {kind: max, signal: g.y, at_most: 3 K}
  "high <&>": {kind: min, signal: g.y, at_least: 0}
draws:
  slaves.g.parameters.k: {uniform: [0, 4]}
variants:
  drawn: {}
  fixed: {draws: null}
"""


@pytest.mark.slow
def test_it_writes_a_table_junit_and_a_report_and_each_command_repeats_its_run():
    Path("my loop.yaml").write_text(SCENARIO)
    arguments = ["my loop.yaml", "--draws", 12, "--seeds", 2, "--set", "inputs.x=1.0 K", "--out", "out"]
    done = commands.cosim("verify", *arguments, expect=3)
    table, root = pd.read_csv("out/verify.csv"), ElementTree.parse("out/junit.xml").getroot()
    low = table[(table.requirement == "low") & (table.variant == "drawn")]
    assert len(table) == 2 * 2 * (12 + 1) and (low.value == low["slaves.g.parameters.k"]).all()
    assert (low.passed == (low.value <= 3)).all() and 0 < low.passed.sum() < 24
    assert len(root.findall(".//testcase")) == int(root.get("tests")) == len(table)
    assert len(root.findall(".//failure")) == int(root.get("failures")) == (~table.passed).sum()
    assert f"{low.passed.sum() // 2} of 12" in done.stdout and "All seeds gave the same values" in done.stderr
    failed = low[~low.passed].iloc[0]
    assert f"{failed.value:.4g} K" in commands.cosim(*shlex.split(failed.command)[1:], "--no-plots", expect=3).stdout
    page = Path("out/report.html").read_text("utf-8")
    assert "the worst moment" in page and "--draw" in page and "<&>" not in page
    commands.cosim("verify", "my loop.yaml", "--variant", "fixed", "--no-plots")


@pytest.mark.slow
def test_a_run_that_fails_is_an_error_and_never_a_pass():
    Path("s.yaml").write_text(
        "extends: rigs/evaporator.yaml\nduration: 20 s\nrequire: {r: {kind: max, signal: u_C, at_most: 100}}\n"
        "variants: {fine: {}, shut: {faults: {v: {at: plant.u_E, kind: stuck, value: 0}}}}\n"
    )
    commands.cosim("verify", "s.yaml", "--out", "out", expect=1)
    assert pd.read_csv("out/verify.csv").passed.tolist() == [True, False]
    assert "failed at t" in ElementTree.parse("out/junit.xml").find(".//error").get("message")


@pytest.mark.slow
def test_a_cluster_gives_the_same_verdicts():
    from distributed import LocalCluster

    Path("s.yaml").write_text(SCENARIO)
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        there = cosim.verify("s.yaml", draws=3, scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(there, cosim.verify("s.yaml", draws=3, workers=1))


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"require": None}, "no requirements"),
        ({"draws": {"inputs.x": 3}}, "expected a distribution"),
        ({"draws": {"inputs.x": {"normal": [1]}}}, "mean, standard deviation"),
        ({"draws": {"slaves.g.parameters.kk": {"uniform": [1, 2]}}}, "in draw 1.*no such parameter"),
        ({"draws": {"slaves.g": {"family": "Machine"}}}, "fmu: Machine"),
        ({"variants.fixed.faults.f": {"at": "g.v", "kind": "stuck"}}, "no port 'v'"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(changes, said):
    Path("s.yaml").write_text(SCENARIO)
    with pytest.raises(cosim.InputError, match=said):
        cosim.verify(load("s.yaml", changes), out="out")
    assert not Path("out").exists()


@pytest.mark.parametrize(("passed", "count"), [(0, 10), (7, 20), (200, 200)])
def test_the_interval_is_scipys(passed, count):
    assert interval(passed, count) == pytest.approx(tuple(stats.binomtest(passed, count).proportion_ci()))


def test_the_draws_follow_their_distributions_and_are_independent():
    given = {"a": {"uniform": ["1 min", "180 s"]}, "b": {"normal": ["20 degC", "2 K"]}, "c": {"log_uniform": [1, 100]}}
    Path("s.yaml").write_text(SCENARIO)
    document = load("s.yaml", {"draws": given | {"d": {"choice": [0, {"uniform": [1, 2]}]}}})
    drawn = pd.DataFrame(draws.values(document, n) for n in range(600)).map(lambda x: float(str(x).split()[0]))
    for name, expected in {"a": stats.uniform(60, 120), "b": stats.norm(20, 2), "c": stats.loguniform(1, 100)}.items():
        assert stats.kstest(drawn[name], expected.cdf).pvalue > 0.01
    assert (drawn.d == 0).mean() == pytest.approx(0.5, abs=0.06) and np.abs(drawn.corr() - np.eye(5)).max(
        axis=None
    ) < 0.15


def test_a_drawn_machine_brings_its_fluid_and_yields_to_an_override():
    slaves = load("random_days", {"slaves.plant.parameters.bias": 0.25}, draw=4).data["slaves"]
    machine = family.draw_machine(4)
    assert {slaves[name]["parameters"]["fluid"] for name in ("superheat", "setpoint", "learner")} == {machine.fluid}
    assert [slaves["plant"]["parameters"][name] for name in ("wallTime", "bias")] == [
        machine.parameters["wallTime"],
        0.25,
    ]


@pytest.mark.slow
def test_seeds_vary_the_working_day():
    errors = {cosim.run("working_day", {"duration": 900, "seed": seed}).metrics.error.item() for seed in (1, 2, 3, 1)}
    assert len(errors) == 3
