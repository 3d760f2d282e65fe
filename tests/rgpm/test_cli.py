import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.commands import rgpm

pytestmark = pytest.mark.slow

EXPECTED = {
    "S0": [1.90, 1.66, 1.17, 0.74, 0.45, 0.106],
    "S1": [1.21, 0.90, 0.50, 0.30, 0.19, 0.080],
    "S2": [1.85, 1.56, 1.01, 0.62, 0.30, 0.081],
    "S3": [1.76, 1.46, 0.92, 0.57, 0.27, 0.081],
    "S4": [1.66, 1.25, 0.64, 0.35, 0.19, 0.081],
    "S5": [1.59, 1.18, 0.58, 0.31, 0.19, 0.080],
}
"""Mean RMSE after 1 to 50 samples, from a separate NumPy prototype over 200 runs."""


def test_the_study_matches_the_prototype():
    rgpm("study", "--runs", 200, "--out", "out")
    table = pd.read_csv("out/study.csv").set_index(["variant", "k"])
    for variant, expected in EXPECTED.items():
        np.testing.assert_allclose(table.rmse[variant][:6], expected, rtol=0.15)
    np.testing.assert_allclose(table.cpmu[:, 1000], [0, 270, 200, 85, 253, 114], rtol=0.1)
    assert {path.name for path in Path("out").iterdir()} == {"study.csv", "fit.png", "rmse.png", "updates.png"}


def test_fit_predict_check_and_table_on_a_german_file():
    a, b = np.random.default_rng(0).uniform(1, 2, (2, 50))
    pd.DataFrame({"note": "=x", "Speed [rpm]": a, "b": b, "y": a / b}).to_csv(
        "d.csv", sep=";", decimal=",", index=False
    )
    fit = [
        "fit",
        "d.csv",
        "--x",
        "speed",
        "--x",
        "b",
        "--y",
        "y",
        "--increasing",
        "speed",
        "--decreasing",
        "b",
        "--out",
        "m.json",
    ]
    rgpm(*fit)
    predicted = pd.read_csv(io.StringIO(rgpm("predict", "m.json", "d.csv").stdout))
    np.testing.assert_allclose(predicted["mean"], predicted["y"], atol=0.01)
    assert (predicted["std"] > 0).all() and predicted["note"][0] == "'=x" and Path("m.png").exists()
    assert "No violation" in rgpm("check", "m.json").stdout
    table = pd.read_csv(
        io.StringIO(rgpm("table", "m.json", "--points", 5, "--points", 3, "--matrix").stdout), index_col=0
    )
    assert table.shape == (5, 3) and table.iloc[2, 1] == pytest.approx(
        table.index[2] / float(table.columns[1]), abs=0.01
    )

    first = Path("m.json").read_bytes()
    rgpm(*fit, "--high", 1, "--no-plots")
    assert Path("m.earlier.json").read_bytes() == first != Path("m.json").read_bytes()
    Path("hz.csv").write_text("speed [Hz],b\n1,1\n")
    assert "takes rpm" in rgpm("predict", "m.json", "hz.csv", expect=2).stderr
    assert "not an input" in rgpm(*fit, "--increasing", "y", expect=2).stderr
