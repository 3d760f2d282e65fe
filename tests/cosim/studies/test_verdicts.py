"""A pass means that the thing was tried and seen to hold."""

import json
import math
from pathlib import Path
from typing import get_args
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.errors import EndRequested
from cosim.scenario.loading import load
from cosim.scenario.model import MetricKind
from cosim.scenario.writer import dump
from cosim.studies.campaign import Campaign
from tests import commands

LOW = {"kind": "max", "signal": "g.y", "at_most": 1e6}


class Trip:
    """Ends the run at the time `at`, as an FMU's `terminate` does. Its output is infinite at the time `spike`."""

    inputs, outputs = {}, {"y": None}

    def __init__(self, at=math.inf, spike=-1):
        self.at, self.spike = at, spike

    def step(self, time, inputs):
        return {"y": math.inf if time == self.spike else 0}

    def advance(self, time, inputs):
        if time + 1 >= self.at:
            raise EndRequested(True)


def trip(**parameters):
    return {"slaves.trip": {"type": f"{__name__}:Trip", "parameters": parameters, "dropouts": ["y"]}}


def scenario(**more):
    """g, h and w each pass on the input x."""
    return {
        "step": 1,
        "phases": [{"name": "a", "duration": 900}, {"name": "b", "duration": 100}],
        "inputs": {"x": 1},
        "slaves": {name: {"type": "gain"} for name in "ghw"},
        "connect": {f"{name}.u": "x" for name in "ghw"},
        "require": {"r": LOW},
    } | more


def fault(start, lasts=None, at="g.u", kind="offset", value=1):
    return {"at": at, "kind": kind, "value": None if kind == "dropout" else value, "from": start, "for": lasts}


def verdict(given, changes=None, **options):
    return cosim.run(given, changes, **options).summary["requirements"]["r"]


@pytest.mark.parametrize("kind", get_args(MetricKind))
@pytest.mark.parametrize("lost", "ghw")
def test_six_percent_of_one_phase_are_too_much_to_miss(kind, lost):
    watched = LOW | {"kind": kind, "reference": "h.y", "when": "w.y", "limit": 3}
    given = scenario(require={"r": watched, "lenient": watched | {"unseen": "6 %"}})
    five, six = (cosim.run(given, {"faults.f": fault(920, n, f"{lost}.u", "dropout")}).requirements for n in (5, 6))
    assert five.passed.all() and six.passed.tolist() == [False, True]
    assert "missing for 6 % of the time in the phase b" in six.reason.r and math.isnan(six.value.r)


def test_what_is_missing_while_the_gate_is_shut_or_in_another_phase_does_not_count():
    given = scenario(faults={"f": fault(900, kind="dropout")})
    assert verdict(given, {"require.r.phases": ["a"], "require.other": LOW | {"signal": "h.y"}})["passed"]
    assert verdict(given, {"require.r.when": "x", "phases.b.inputs.x": 0})["passed"]


@pytest.mark.parametrize(("kind", "passes"), [("max", False), ("rmse", False), ("time_above", False), ("min", True)])
def test_an_infinity_is_a_value_and_no_gap(kind, passes):
    given = scenario(require={"r": {"kind": kind, "signal": "trip.y", "limit": 1, "at_most": 0.5}})
    assert verdict(given, trip(spike=7))["passed"] is passes


@pytest.mark.parametrize("is_released", [False, True])
@pytest.mark.parametrize(("lasts", "when"), [(4, None), (9, None), (4, "w.y"), (9, "w.y")])
def test_a_gap_before_a_pause_still_counts(is_released, lasts, when):
    given = scenario(faults={"f": fault(920, lasts, kind="dropout")}, require={"r": LOW | {"when": when}})
    given["metrics"] = {"m": {"kind": "max", "signal": "g.y", "unseen": "5 %"}}
    cosim.run(given, out="cut", until=950, plots=False)
    if is_released:  # such a state has no count of missing values
        with np.load("cut/state.npz") as arrays:
            old = {key: x[..., :3] if key.endswith("tallies") else x for key, x in arrays.items() if "sight" not in key}
        np.savez("cut/state.npz", **old)
    resumed, whole = cosim.run(given, resume="cut", plots=False), cosim.run(given)
    assert resumed.passed is (lasts == 4)
    assert all(resumed.summary[key] == whole.summary[key] for key in ("requirements", "phases"))


def test_a_metric_gives_no_number_from_less_than_half_of_its_time():
    given = scenario(metrics={"m": {"kind": "mean", "signal": "g.y"}}, require={})
    for changes, value in [
        ({"faults.f": fault(950, kind="dropout")}, 1),
        ({"faults.f": fault(949, kind="dropout")}, None),
        ({"faults.f": fault(901, kind="dropout"), "metrics.m.unseen": 1}, 1),
        (trip(at=949), None),
    ]:
        phases = cosim.run(given, changes).summary["phases"]
        assert (phases["a"]["m"], phases["b"]["m"]) == (1, value) and phases["b"]["unseen_shares"]["m"] >= 0.5


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (trip(at=999), "the run ended at 0:16:39 h, but it has to hold until 0:16:40 h"),
        (trip(at=1000), ""),
        (trip(at=900) | {"require.r.phases": ["a"]}, ""),
        (trip(at=5) | {"require.r.phases": ["a"]}, "the run ended at 5 s, but it has to hold until 0:15:00 h"),
        ({"duration": 5, "require.r.phases": ["a"]}, "the run ended at 5 s, but it has to hold until 0:15:00 h"),
        ({"duration": 5}, ""),
    ],
)
def test_a_requirement_has_to_hold_until_its_time_is_over(changes, reason):
    found = verdict(scenario(), changes)
    assert (found["passed"], found["reason"]) == (not reason, reason)


SLOW = {"slaves.g.step": 10}


@pytest.mark.parametrize(
    ("faults", "changes", "said"),
    [
        ([fault(11, 9)], SLOW, "between the steps"),
        ([fault(11, 10)], SLOW, None),
        ([fault(991)], SLOW, "between the steps"),
        ([fault(11, 9, "g.k", "set")], SLOW, "between the steps"),
        ([fault(11, 9, "x")], SLOW, "between the steps"),
        ([fault(11, 9, "h.u")], SLOW | {"connect.g.u": "h.y"}, "between the steps"),
        ([fault(10, 10, kind="drift")], SLOW, "between the steps"),
        ([fault(950)], trip(at=950) | {"require.r.phases": ["a"]}, "the run ended before it"),
        ([fault(950)], trip(at=951) | {"require.r.phases": ["a"]}, "too late"),
        ([fault(0, kind="drift")], trip(at=950) | {"require.r.phases": ["a"]}, "cut short"),
        ([fault(900, 101, kind="drift")], {}, "cut short"),
        ([fault(900, 100, kind="drift")], {}, None),
        ([fault(999, 600, kind="stuck")], {}, "cut short"),
        ([fault(10, 5), fault(5, 10, kind="stuck")], {}, "a later fault hides it"),
        ([fault(10, 6), fault(5, 10, kind="stuck")], {}, None),
        ([fault(10, 5, "g.k", "set"), fault(5, 10, "g.k", "set")], {}, "a later fault hides it"),
    ],
)
def test_a_run_passes_only_if_it_tried_its_faults(faults, changes, said):
    result = cosim.run(scenario(faults={f"f{i}": one for i, one in enumerate(faults)}), changes)
    assert result.passed is (said is None) and result.requirements.passed.r == result.passed
    assert said is None or said in result.summary["untried_faults"]["f0"] == result.requirements.reason.r


@pytest.mark.slow
def test_a_fault_that_only_a_bypassed_controller_reads_has_not_acted():
    changes = {"duration": 10, "faults.f": fault(0, at="controller.T_out")}
    assert cosim.run("working_day", changes).passed is None
    assert cosim.run({"extends": ["working_day", "rigs/fair_pi.yaml"]}, changes).passed is False


@pytest.mark.slow
def test_an_untried_fault_fails_a_run_without_requirements():
    Path("s.yaml").write_text(dump(load(scenario(require={}, faults={"f": fault(11, 9)}), SLOW).data))
    said = "Failed: the fault 'f' never acted"
    assert said in commands.cosim("run", "s.yaml", "--out", "out", "--no-plots", expect=3).stdout
    assert cosim.load_result("out").passed is False and cosim.run("s.yaml", {"faults.f.for": 10}).passed is None


@pytest.mark.slow
def test_a_fault_that_is_drawn_outside_the_run_fails_that_draw_in_every_file():
    given = scenario(faults={"f": fault(0)}, draws={"faults.f.from": {"uniform": [-500, 1500]}})
    runs = cosim.verify(given, draws=8, out="out", workers=1, plots=False)
    assert (runs.passed == runs["faults.f.from"].between(0, 999)).all() and 0 < runs.passed.sum() < 8
    assert (runs.status == "done").all() and pd.read_csv("out/verify.csv").passed.equals(runs.passed)
    said = [failure.get("message") for failure in ElementTree.parse("out/junit.xml").iter("failure")]
    assert len(said) == (~runs.passed).sum() and all("never acted" in text for text in said)


def gain(k, **more):
    return {"slaves": {"g": {"parameters": {"k": k}}}} | more


DRAWN = {"draws": {"slaves.g.parameters.k": {"uniform": [5, 6]}}}


@pytest.mark.parametrize(
    ("more", "chosen", "expected"),
    [
        ({"variants": {"a": gain(2)}}, [], ["", "a"]),
        ({"variants": {"a": {"faults": None}, "b": gain(2), "c": gain(2.0, description="b again")}}, [], ["a", "b"]),
        ({"variants": {"a": gain(2), "b": gain(3)}, "verify": {"variants": [["a"]]}}, [], ["", "a", "b"]),
        ({"variants": {"a": gain(2), "b": gain(3)}, "verify": {"variants": [["a"]]}}, ["b", "a+b"], ["b"]),
        (
            {"variants": {"a": {}, "b": gain(3), "c": {}}, "verify": {"variants": [["a"], ["b", "c"]]}},
            [],
            ["a+b", "a+c"],
        ),
        ({"variants": {"a": {"require": {"r": LOW}}}, "require": {}}, [], ["a"]),
        (
            {
                "variants": {"a": gain(1)},
                "slaves": scenario()["slaves"] | {"g": {"type": "gain", "parameters": {"k": 1}}},
            }
            | DRAWN,
            [],
            ["", "", "a"],
        ),
    ],
)
def test_verify_runs_the_scenario_and_each_variant_that_differs(more, chosen, expected):
    assert [
        variant for variant, _, _ in Campaign(scenario(**more), {}, chosen, None, 2 * ("draws" in more)).runs()
    ] == expected


def test_an_unlisted_variant_with_a_fault_is_never_passed_over():
    variants = {"a": {"require": {"r": LOW}}, "mine": {"faults": {"f": fault(1)}}}
    with pytest.raises(cosim.InputError, match="'mine' has no requirements"):
        cosim.verify(scenario(require={}, variants=variants, verify={"variants": [["a"]]}))


def test_a_variant_without_requirements_is_told_where_to_get_them():
    variants = {"mine": {"seed": 2}, "day": {"require": {"r": LOW}}}
    with pytest.raises(cosim.InputError, match=r"--variant mine\+day\.$"):
        cosim.verify(scenario(require={}, variants=variants), variants=["mine"])


BETWEEN = {"uniform": [5, 6]}


@pytest.mark.parametrize(
    ("draws", "stated"),
    [
        ({"slaves.g.parameters.k": BETWEEN}, gain(2)),
        ({"slaves.g.parameters": {"k": BETWEEN}}, gain(2)),
        ({"faults.f.from": BETWEEN}, {"faults": None}),
        ({"faults.f": {"choice": [fault(3)]}}, {"faults": {"f": {"at": "h.u", "kind": "stuck"}}}),
        ({"inputs.x": BETWEEN}, {"inputs": {"x": {"steps": [1, 2]}}}),
        ({"inputs.x.steps": {"choice": [[1, 2]]}}, {"inputs": {"x": {"ramp": {"from": 0, "to": 1}}}}),
        ({"phases.b.duration": BETWEEN}, {"phases": [{"name": "c", "duration": 9}]}),
    ],
)
def test_what_a_variant_or_an_override_states_wins_over_a_draw(draws, stated):
    given = scenario(faults={"f": fault(1)}, draws=draws, variants={"v": stated})
    assert load(given, draw=1).data != load(given).data
    for nominal in (load(given, variant="v"), load(given, stated)):
        assert load(nominal, draw=1).data == nominal.data


def test_a_draw_still_changes_what_is_not_stated():
    variants = {"own": gain(2) | DRAWN, "broken": {"faults": {"f": {"at": "g.u", "kind": "stuck"}}}}
    given = scenario(draws={"faults.f.from": BETWEEN}, variants=variants)
    own = load(given, variant="own", draw=1).data
    assert 5 < own["slaves"]["g"]["parameters"]["k"] < 6 and "faults" not in own
    assert 5 < load(given, variant="broken", draw=1).data["faults"]["f"]["from"] < 6
    slow = {"extends": "random_days", "variants": {"v": {"slaves": {"plant": {"parameters": {"sensorLag": 300}}}}}}
    usual, stated = (load(slow, variant=name, draw=2).data["slaves"]["plant"]["parameters"] for name in ("ours", "v"))
    assert stated == usual | {"sensorLag": 300} != usual


@pytest.mark.slow
def test_draws_that_change_nothing_are_named_and_earn_no_interval():
    require = {name: LOW | {"phases": [name]} for name in "ab"}
    variants = {"fixed": gain(2), "two": {"draws": {"slaves.h.parameters.k": BETWEEN}}}
    given = scenario(require=require, variants=variants, **DRAWN)
    given["phases"][1]["parameters"] = {"g.k": 1}
    found = cosim.verify(given, draws=3, workers=1).attrs
    shared = {(row["variant"], row["requirement"]) for row in found["shares"]}
    assert shared == {(variant, name) for variant in ("", "two") for name in ("a", "all of them")}
    notes = json.dumps(found["notes"])
    assert "'fixed', slaves.g.parameters.k is not drawn" in notes
    assert "itself, the draws of slaves.g.parameters.k changed nothing for b," in notes
    assert "slaves.h.parameters.k alone changed nothing" in notes and "g.parameters.k alone" not in notes


@pytest.mark.slow
def test_only_seeds_that_change_the_signals_earn_an_interval():
    never = {"kind": "time_above", "signal": "g.y", "limit": 100, "at_most": 0}
    given = scenario(require={"r": never}, variants={"noisy": {"faults": {"f": fault(0, kind="noise")}}})
    found = cosim.verify(given, seeds=3, workers=1).attrs
    assert [(row["variant"], row["of"]) for row in found["shares"]] == [("noisy", 3)]
    assert "same values in the scenario itself" in found["notes"][0] and "2 of them only repeat" in found["verdict"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("phases", "phase"), [(None, "run"), ([{"duration": 2}, {"duration": 2}], "phase_1")], ids=["none", "unnamed"]
)
def test_tune_knows_the_phases_by_the_names_that_the_results_use(phases, phase):
    tuning = {"minimise": "miss", "phase": phase, "budget": 60, "ranges": {"v": {"slaves.g.parameters.k": [0.2, 8]}}}
    given = scenario(phases=phases, duration=4, faults={"late": fault(3, at="w.u")}, variants={"v": {}}, tuning=tuning)
    given["metrics"] = {"miss": {"kind": "rmse", "signal": "g.y", "reference": "x"}}
    tuned = load(cosim.tune(given, workers=1).path, variant="v")
    assert tuned.data["slaves"]["g"]["parameters"]["k"] == pytest.approx(1, abs=0.1)


def test_travel_in_a_phase_includes_the_jump_that_begins_it():
    calm = {"calm": {"metric": "moves", "phases": ["b"], "at_most": 1}}
    jumping = scenario(metrics={"moves": {"kind": "travel", "signal": "g.y"}}, require=calm)
    result = cosim.run(jumping, {"phases.b.inputs.x": 11})
    assert result.requirements.value.tolist() == [result.metrics.moves["b"]] == [10] and result.passed is False


@pytest.mark.parametrize(
    ("fault", "changes", "reason"),
    [
        ({"kind": "drift", "from": 9, "for": 10}, {"slaves.g.step": 10}, "before it had grown to half"),
        ({"kind": "offset", "from": 950}, {"require.low.phases": ["a"]}, "too late"),
        ({"kind": "offset", "from": 999}, {"slaves.g": {"type": "sensor", "parameters": {"lag": 1}}}, "too late"),
    ],
)
def test_a_fault_that_no_requirement_could_see_has_not_been_tried(fault, changes, reason):
    faulty = scenario(faults={"f": {"at": "g.u", "value": 5} | fault}, require={"low": LOW})
    assert reason in cosim.run(faulty, changes).summary["untried_faults"]["f"]
    assert cosim.run(faulty).passed


@pytest.mark.slow
def test_compare_does_not_set_part_of_a_run_beside_the_whole_of_another():
    short = {"slaves": {"trip": trip(at=5)["slaves.trip"]}}
    table = cosim.compare(
        scenario(metrics={"top": {"kind": "max", "signal": "g.y"}}, variants={"whole": {}, "short": short}), workers=1
    )
    assert table[table.failure.notna()].variant.tolist() == ["short"]
