import json
from pathlib import Path

import numpy as np
import pytest

import rgpm

RANGES = [(0, 1), (0, 1)]
LABELS = {"names": ["speed", "überhitzung"], "units": ["Hz", "K"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: rgpm.RGP(RANGES, **LABELS),
        lambda: rgpm.RGPm(
            RANGES,
            monotonic=[1, 0],
            slopes=[rgpm.Slope(1, high=1, where=[None, (0, 0.5)])],
            bounds=(0, None),
            hard=True,
            forgetting=0.99,
            outlier_sigma=3,
            **LABELS,
        ),
        lambda: rgpm.Bank([1, -1], **LABELS),
    ],
)
@pytest.mark.parametrize("stop", [20, 280])
def test_a_saved_map_goes_on_exactly(make, stop):
    random, model = np.random.default_rng(0), make()
    X, y = random.random((300, 2)), random.normal(size=300)
    model.update(X[:stop], y[:stop])
    model.save("map.json")
    loaded = rgpm.load("map.json")
    for each in (model, loaded):
        each.update(X[stop:], y[stop:])
    assert (type(loaded), loaded.names, loaded.units) == (type(model), LABELS["names"], LABELS["units"])
    np.testing.assert_array_equal(loaded.predict(X, return_std=True), model.predict(X, return_std=True))


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda data: json.dumps(data)[:200], "line 1"),
        (lambda data: "[1]", "not an rgpm map"),
        (lambda data: json.dumps(data | {"version": 2}), "Upgrade"),
        (lambda data: json.dumps(data | {"state": data["state"] | {"weights": [1]}}), "damaged"),
        (lambda data: json.dumps(data | {"state": data["state"] | {"transforms": [[[1]], [[1]]]}}), "damaged"),
    ],
)
def test_a_damaged_file_is_explained(damage, said):
    rgpm.RGP(RANGES).save("map.json")
    Path("map.json").write_text(damage(json.loads(Path("map.json").read_text())))
    with pytest.raises(rgpm.InputError, match=said):
        rgpm.load("map.json")
