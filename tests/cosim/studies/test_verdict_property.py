"""Verdicts on drawn scenarios, against a plain computation from the recorded rows."""

import math
import random
from collections import Counter
from itertools import accumulate, groupby, pairwise
from statistics import fmean

import pytest

import cosim
from tests.cosim.studies.test_verdicts import Trip

SOURCES = {"g": "x", "h": "wanted", "w": "on"}
"""The blocks that carry the signal, its reference and the gate, each with its input."""


def plain_run(draw, length):
    """Return the keys in which the scenario and its variants differ. Each fault has a block of its own."""
    faults = dict.fromkeys(SOURCES)
    for block in (block for block in SOURCES if draw.random() < 0.35):
        kind = draw.choice(["dropout", "dropout", "offset", "drift", "stuck"])
        lasts = draw.choice([1, 1, 2, 3, 8, 30, None])
        value = None if kind == "dropout" else 0.125
        faults[block] = {"at": f"{block}.u", "kind": kind, "value": value, "from": draw.randrange(length), "for": lasts}
    end = draw.randint(1, length) if draw.random() < 0.25 else 2 * length
    slaves = {"g": {"type": "gain", "step": draw.choice([1, 1, 5]), "parameters": {"k": draw.choice([1, 1, 2])}}}
    return {"faults": faults, "slaves": slaves | {"trip": {"type": Trip, "parameters": {"at": end}}}}


def drawn(seed):
    """Return a scenario with variants, and each of its runs written out by itself."""
    draw = random.Random(seed)
    phases = [{"name": f"p{i}", "duration": draw.choice([10, 20, 40])} for i in range(draw.randint(1, 3))]
    names, length, require = [phase["name"] for phase in phases], sum(phase["duration"] for phase in phases), {}
    for name in "rs":
        kind, bound = draw.choice([("max", 9), ("rmse", 5), ("mean", 4), ("travel", 150), ("longest_above", 4)])
        require[name] = {"kind": kind, "signal": "g.y", "limit": 3, "at_most": bound + 0.01}
        options = {"reference": "h.y", "when": "w.y", "unseen": 0.25, "phases": draw.sample(names, len(names) // 2 + 1)}
        require[name] |= {key: value for key, value in options.items() if draw.random() < 0.4}
    levels = {"x": range(1, 7), "wanted": [1, 2], "on": [0, 1, 1, 1]}
    inputs = {name: {"steps": draw.choices(values, k=length), "hold": 1} for name, values in levels.items()}
    common = {"step": 1, "phases": phases, "inputs": inputs, "require": require}
    common["connect"] = {f"{block}.u": source for block, source in SOURCES.items()}
    changes = {name: plain_run(draw, length) for name in ("", "a", "b", "c")}
    changes["again"] = changes[draw.choice(list(changes))]
    blocks = {block: {"type": "gain"} for block in SOURCES}
    runs = {name: common | own | {"slaves": blocks | own["slaves"]} for name, own in changes.items()}
    whole = runs[""] | {"variants": {name: own for name, own in changes.items() if name}}
    return whole | {"verify": {"variants": [["b"]] if draw.random() < 0.5 else None}}, runs


def was_tried(run, rows):
    for block, fault in ((block, fault) for block, fault in run["faults"].items() if fault):
        slave = run["slaves"][block]
        gain, sampled = slave.get("parameters", {}).get("k", 1), rows[:: slave.get("step", 1)]
        if all(row[f"{block}.y"] == gain * row[SOURCES[block]] for row in sampled):
            return False
        to_the_end = sum(phase["duration"] for phase in run["phases"]) if fault["kind"] == "drift" else 0
        if len(rows) < (stop := fault["from"] + fault["for"] if fault["for"] else to_the_end):
            return False
        false = [row["time"] for row in sampled if row[f"{block}.y"] != gain * row[SOURCES[block]]]
        if to_the_end and false[-1] < (fault["from"] + stop) / 2:
            return False
        stops = dict(
            zip((p["name"] for p in run["phases"]), accumulate(p["duration"] for p in run["phases"]), strict=True)
        )
        if false[0] >= max(stops[name] for wanted in run["require"].values() for name in wanted.get("phases", stops)):
            return False
    return True


def outcome(run, rows, wanted):
    values, path, first = [], [], 0  # None stands for a row that is not covered
    for phase in run["phases"]:
        part, first = rows[first : first + phase["duration"]], first + phase["duration"]
        is_covered = phase["name"] in wanted.get("phases", [phase["name"]])
        gates = [row["w.y"] if "when" in wanted else 1 for row in part]
        errors = [row["g.y"] - (row["h.y"] if "reference" in wanted else 0) for row in part]
        own = [None if gate < 0.5 else error + 0 * gate for gate, error in zip(gates, errors, strict=True)]
        path += [(value, is_covered) for value in own if value is not None and not math.isnan(value)]
        if not is_covered:
            values.append(None)
            continue
        if len(part) < phase["duration"]:
            return "ended"
        covered = [value for value in own if value is not None]
        if covered and fmean(map(math.isnan, covered)) > wanted.get("unseen", 0.05):
            return "unseen"
        values += [value for value in own if value is None or not math.isnan(value)]
    if not (seen := [value for value in values if value is not None]):
        return "unseen"
    spells = groupby(value is not None and value > wanted["limit"] for value in values)
    measured = {
        "max": max(seen),
        "rmse": math.sqrt(fmean(value**2 for value in seen)),
        "mean": fmean(seen),
        "travel": sum(abs(b - a) for (a, _), (b, is_covered) in pairwise(path) if is_covered),
        "longest_above": max((len(list(spell)) for is_above, spell in spells if is_above), default=0),
    }
    return "too high" if measured[wanted["kind"]] > wanted["at_most"] else "pass" if was_tried(run, rows) else "untried"


def outcomes(run):
    """Return the run's result, and what its rows say of each requirement. The last row begins no step."""
    result = cosim.run(run)
    rows = result.frame.to_dict("records")[:-1]
    return result, {name: outcome(run, rows, wanted) for name, wanted in run["require"].items()}


@pytest.mark.slow
def test_a_runs_verdict_is_what_its_rows_show():
    met = Counter()
    for run in (run for seed in range(100, 130) for run in drawn(seed)[1].values()):
        result, expected = outcomes(run)
        assert result.requirements.passed.to_dict() == {name: x == "pass" for name, x in expected.items()}, run
        met.update(expected.values())
    assert min(met[kind] for kind in ("pass", "too high", "unseen", "ended", "untried")) >= 10, met


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_verify_makes_each_distinct_run_once_and_judges_it_as_its_rows_do(seed):
    scenario, runs = drawn(seed)
    table = cosim.verify(scenario, workers=1)
    made = [runs[variant] for variant in table.groupby("run").variant.first()]
    assert all(made.count(run) == 1 for run in runs.values())
    expected = {variant: outcomes(run)[1] for variant, run in runs.items()}
    assert table.passed.tolist() == [expected[row.variant][row.requirement] == "pass" for row in table.itertuples()]
    assert table.attrs["passed"] == all(x == "pass" for found in expected.values() for x in found.values())
