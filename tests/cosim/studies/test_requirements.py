"""Metrics against closed forms and a plain loop, and the verdicts that rest on them."""

import json
import math
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.results.metrics import Metric
from cosim.results.traces import Line
from cosim.scenario.loading import load
from cosim.scenario.writer import dump
from tests import commands

SQUARE = {"steps": [0, 5, 0, 5, 5, 5, 0, 0, 5, 0], "hold": 1, "unit": "K"}


def scenario(**more):
    """x is high from 1 to 2 s, from 3 to 6 s and from 8 to 9 s. s.y rises as 1 − exp(−(t − 1 s)/1 s)."""
    return {
        "step": 0.01,
        "inputs": {"x": SQUARE, "jump": {"table": [[1, 0], [1, 1]]}, "never": 0},
        "slaves": {"s": {"type": "sensor", "parameters": {"lag": 1}}},
        "connect": {"s.u": "jump"},
        "phases": [{"name": "a", "duration": 5}, {"name": "b", "duration": 5}],
        "record": {"every": 10},
    } | more


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["compiled", "fmpy"])
@pytest.mark.parametrize(
    ("metric", "a", "b", "whole", "only_b"),
    [
        ({"kind": "time_above", "limit": 1}, 3, 2, 5, 2),
        ({"kind": "time_below", "limit": "1 K"}, 2, 3, 5, 3),
        ({"kind": "longest_above", "limit": 1}, 2, 3, 3, 1),
        ({"kind": "longest_below", "limit": 1}, 1, 2, 2, 2),
        ({"kind": "count"}, 2, 1, 3, 2),
        ({"kind": "rmse"}, 15**0.5, 10**0.5, 12.5**0.5, 10**0.5),
        ({"kind": "mean"}, 3, 2, 2.5, 2),
        ({"kind": "integral"}, 15, 10, 25, 10),
        ({"kind": "travel"}, 15, 15, 30, 15),
        ({"kind": "peak"}, 5, 5, 5, 5),
        ({"kind": "max"}, 5, 5, 5, 5),
        ({"kind": "min"}, 0, 0, 0, 0),
        ({"kind": "ratio", "reference": "jump"}, 15 / 4, 2, 25 / 9, 2),
        ({"kind": "settling", "signal": "s.y", "reference": "jump", "limit": 0.05}, *[1 + math.log(20), 0] * 2),
    ],
)
def test_each_metric_by_phase_and_as_a_requirement(engine, metric, a, b, whole, only_b):
    metric = {"signal": "x"} | metric
    require = {"named": {"metric": "m", "at_most": whole + 0.02}, "in_place": metric | {"at_most": whole - 0.02}}
    require["only_b"] = {"metric": "m", "phases": ["b"], "at_least": 0}
    result = cosim.run(scenario(metrics={"m": metric}, require=require), engine=engine)
    assert result.metrics.m.tolist() == pytest.approx([a, b], abs=0.011)
    assert result.requirements.value.tolist() == pytest.approx([whole, whole, only_b], abs=0.011)
    assert result.requirements.passed.tolist() == [True, False, True] and result.passed is False


@given(
    st.lists(st.tuples(st.sampled_from([0, 1, math.nan]), st.sampled_from([1, 1, 1, 0])), min_size=1), st.integers(1, 9)
)
def test_spells_agree_with_a_plain_loop_however_the_rows_come(rows, size):
    states = [gate and x for x, gate in rows if not (gate and math.isnan(x))]
    spells = [len(list(spell)) for is_on, spell in groupby(states) if is_on]
    for kind, expected in (("longest_above", max(spells, default=0)), ("count", len(spells))):
        metric = Metric("m", kind, Line("x", 0, 1, 0), None, 0.5, "", gate=1)
        tally = np.array(metric.empty(), float)
        for first in range(0, len(rows), size):
            metric.take(tally, np.array(rows[first : first + size], float), first)
        assert metric.result(tally, 1) == (expected if any(gate and x == x for x, gate in rows) else None)


@pytest.mark.parametrize(
    ("requirement", "changes", "reason"),
    [
        ({"kind": "max", "signal": "x", "when": "never"}, {}, "nothing was measured"),
        ({"kind": "count", "signal": "s.y"}, {"slaves.s.parameters.dropout": 1}, "nothing was measured"),
        ({"kind": "max", "signal": "x", "phases": ["a", "b"]}, {"duration": 4}, "ended before the phase b"),
        ({"kind": "settling", "signal": "s.y", "reference": "jump", "limit": 0.01}, {}, "did not settle"),
    ],
)
def test_one_that_measured_nothing_fails(requirement, changes, reason):
    verdict = cosim.run(scenario(require={"r": requirement | {"at_most": 1e6}}), changes).summary["requirements"]["r"]
    assert verdict["passed"] is False and reason in verdict["reason"]


def test_bounds_convert_as_levels_or_as_differences():
    require = {"level": {"kind": "max", "signal": "t", "at_most": "293.5 K"}}
    require["spread"] = {"kind": "peak", "signal": "t", "reference": "u", "at_most": "0.4 K"}
    require["time"] = {"kind": "time_above", "signal": "t", "limit": "290 K", "at_least": "0.1 min"}
    require["energy"] = {"kind": "integral", "signal": "p", "at_most": "0.003 kWh"}
    inputs = {"t": "20 degC", "u": "293.65 K", "p": "1000 W", "jump": 0}
    found = cosim.run(scenario(inputs=inputs, require=require)).requirements
    assert found.passed.tolist() == [True, False, True, True]
    assert [*found.at_most.dropna(), found.at_least["time"]] == pytest.approx([20.35, 0.4, 10800, 6])


@pytest.mark.parametrize(
    ("requirement", "said"),
    [
        ({"kind": "max", "signal": "x"}, "needs a bound"),
        ({"metric": "nope", "at_most": 1}, "there is no metric 'nope'"),
        ({"kind": "max", "signal": "x", "at_most": "1 s"}, "at_most: s cannot be converted to K"),
        ({"kind": "max", "signal": "x", "at_most": 1, "phases": ["c"]}, "there is no phase 'c'"),
        ({"kind": "longest_below", "signal": "x", "at_most": 1}, "needs a `limit`"),
        ({"kind": "max", "signal": "x", "at_most": 1, "at_least": 2}, "nothing could pass"),
    ],
)
def test_a_slip_is_refused(requirement, said):
    with pytest.raises(cosim.InputError, match=said):
        cosim.check(scenario(require={"r": requirement}))


@pytest.mark.slow
def test_an_unmet_requirement_gives_exit_3_and_a_report_that_opens_with_it():
    require = {"<short>": {"kind": "longest_above", "signal": "x", "limit": 1, "at_most": "2 s"}}
    faults = {"f": {"at": "s.u", "kind": "stuck", "from": 2, "for": 1}}
    Path("s.yaml").write_text(dump(scenario(require=require, faults=faults)))
    assert "from 3 s to 5.99 s" in commands.cosim("run", "s.yaml", "--out", "out", expect=3).stdout
    summary, page = json.loads(Path("out/summary.json").read_text()), Path("out/report.html").read_text("utf-8")
    assert (
        summary["requirements"]["<short>"]["value"] == 3
        and summary["alarms"] == []
        and Path("out/results.csv").exists()
    )
    assert page.index("Failed: 1 of 1") < page.index("<h2>Events") < page.index("<h2>Metrics") and "<short>" not in page
    assert '"name": "fault"' in page
    commands.cosim("run", "s.yaml", "--set", "require.<short>.at_most=3", "--no-plots")


@pytest.mark.slow
def test_null_removes_a_variant_and_plus_combines_two():
    document = load({"extends": "working_day", "variants": {"without_learning": None, "new": None}})
    assert list(document.data["variants"]) == ["ours", "without_map", "new"]
    both = load("bad_days", variant="pi+stuck_valve").data
    assert both["connect"]["protection.wanted"] == "rival.u_E" and list(both["faults"]) == ["valve"]


@pytest.mark.slow
def test_no_gains_are_reported_of_a_controller_that_did_nothing():
    short = {"duration": 3000}
    assert "gain" in str(cosim.run("working_day", short).summary["known"])
    bypassed = cosim.run({"extends": ["working_day", "rigs/fair_pi.yaml"]}, short).summary
    assert bypassed["bypassed"] == ["controller"] and "controller" not in bypassed.get("known", {})
    shut = {"faults.valve": {"at": "plant.EEV_opening", "kind": "stuck", "value": 0}}
    assert "gain" not in str(cosim.run("working_day", short | shut).summary["known"])
