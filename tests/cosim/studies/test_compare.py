"""`compare` splits an error by kind of event, and tunes a rival."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.scenario.loading import load
from tests import commands

GAIN = "slaves.g.parameters.k"


def during(first, stop):
    return {"table": [[0, 0], [first, 0], [first, 1], [stop, 1], [stop, 0]]}


def scenario(**split):
    """The error is k times a noisy sine, less that sine. Its sensor is lost for a part of `early`."""
    error = {"kind": "rmse", "signal": "g.y", "reference": "wave", "when": "on", "split": split}
    return {
        "step": 1,
        "slaves": {"g": {"type": "gain", "parameters": {"k": 2}}},
        "inputs": {"wave": {"sine": {"amplitude": 3, "period": 37}}}
        | {"on": during(10, 200), "early": during(10, 40), "late": during(60, 100), "never": 0},
        "connect": {"g.u": "wave"},
        "faults": {
            "noise": {"at": "g.u", "kind": "noise", "value": 0.1},
            "lost": {"at": "g.u", "kind": "dropout", "from": 15, "for": 20},
        },
        "phases": [{"name": "first", "duration": 100}, {"name": "second", "duration": 100}],
        "metrics": {"error": error},
        "variants": {"two": {}, "three": {"slaves": {"g": {"parameters": {"k": 3}}}}},
    }


@pytest.mark.slow
def test_the_shares_are_those_of_the_rows_and_add_up():
    given = scenario(early="early", late="late", never="never")
    table = cosim.compare(given, phases=["first"], seeds=2, workers=1, out="out", plots=False)
    rows = pd.concat(cosim.run(given, {"seed": seed}, variant="three").frame[10:100] for seed in (1, 2))
    squares = (rows["g.y"] - rows.wave) ** 2
    found = pd.read_csv("out/split.csv").set_index("variant").loc["three"]
    for part, is_in in {"early": rows.early > 0, "late": rows.late > 0, "other": rows.early + rows.late == 0}.items():
        assert found[part] == pytest.approx(np.sqrt(squares[is_in].mean()))
        assert found[f"{part} share [%]"] == pytest.approx(100 * squares[is_in].sum() / squares.sum())
    assert np.isnan(found["never"]) and found.filter(like="share").sum() == pytest.approx(100)
    assert list(table) == ["phase", "variant", "error"] and len(table.attrs["split"]) == 2


@pytest.mark.slow
def test_kinds_that_overlap_give_no_shares():
    table = cosim.compare(scenario(early="early", always="on"), phases=["first"], workers=1)
    assert table.attrs["split"] == [] and "overlap" in table.attrs["notes"][-1]


@pytest.mark.slow
def test_a_rival_is_tuned_on_other_time_and_noise_than_it_is_scored_on():
    tuning = {"phase": "first", "minimise": ["error", "peak"], "budget": 48, "ranges": {"three": {GAIN: [0.2, 9]}}}
    given = scenario(early="early") | {"tuning": tuning}
    given["metrics"]["peak"] = {"kind": "peak", "signal": "g.y", "reference": "wave"}
    given["variants"]["bad"] = {"phases": [{"duration": 99}], "require": {"r": {"metric": "error", "at_most": 1}}}
    Path("s.yaml").write_text(json.dumps(given))
    said = commands.cosim("compare", "s.yaml", "--tune", "--seeds", 2, "--workers", 1, "--out", "out").stdout
    for text in (said, Path("out/report.html").read_text()):
        assert all(words in text for words in ("seed 3", "in the phase first", "not seen: second", "early share"))
    errors = pd.read_csv("out/compare.csv").query("phase == 'second' and seed == 1").set_index("variant").error
    assert list(errors.index) == ["two", "three", "three (tuned)"]
    again = cosim.run({"extends": ["s.yaml", "out/tuned.yaml"]}, variant="three")
    assert again.summary["scenario"]["slaves"]["g"]["parameters"]["k"] == pytest.approx(1, abs=0.05)
    assert again.metrics.error["second"] == pytest.approx(errors["three (tuned)"])


def test_there_has_to_be_something_to_tune():
    with pytest.raises(cosim.InputError, match="leave out --tune"):
        cosim.compare(scenario(), tune=True)


def test_a_variant_with_its_own_phases_keeps_only_the_requirements_that_can_apply():
    bound = {"metric": "error", "at_most": 1}
    given = scenario() | {"require": {"always": bound, "late": bound | {"phases": ["second"]}}}
    phases = [{"name": "other", "duration": 50}]
    given["variants"] = {"test": {"phases": phases, "require": {"own": bound}}, "short": {"phases": phases}}
    assert list(load(given, variant="test").data["require"]) == ["always", "own"]
    assert list(load(given, variant="short").data["require"]) == ["always", "late"]
