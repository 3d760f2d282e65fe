"""RGPmRegressor, told only the signs, on the paper's function and on certified heat pump data.

    python -m tests.benchmarks.learning [--keymark keymark_r290.csv]

The Keymark values were measured for the European Heat Pump Keymark and compiled in hplib by Tjarko Tjaden, Hauke
Hoops and Kai Rösken (doi:10.5281/zenodo.5521597, CC BY 4.0). The file is not part of this project; it needs the
columns manufacturer, model, outdoor_C, application_C and cop.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import rgpm
from rgpm import study
from tests.benchmarks.family import contestants


def rmse(predicted, truth):
    return float(np.sqrt(np.mean((predicted - truth) ** 2)))


def on_the_study(runs):
    counts, truth = (5, 10, 20, 50), study.hidden(study.TEST_POINTS)
    errors, held = np.zeros(len(counts)), np.zeros(len(counts))
    for run in range(runs):
        zeta, y = study.samples(0, run)
        for i, k in enumerate(counts):
            model = rgpm.RGPmRegressor(monotonic_cst=[1]).fit(zeta[:k, None], y[:k])
            mean, std = model.predict(study.TEST_POINTS[:, None], return_std=True)
            errors[i] += rmse(mean, truth) / runs
            held[i] += 100 * np.mean(np.abs(mean - truth) <= 1.96 * std) / runs
    s1 = dict(zip(study.CHECKPOINTS, study.curve("S1", runs).rmse, strict=True))
    print("| samples | S1 | RGPmRegressor | ratio | 95 % band holds |\n|---|---|---|---|---|")
    for k, error, share in zip(counts, errors, held, strict=True):
        print(f"| {k} | {s1[k]:.3f} | {error:.3f} | {error / s1[k]:.2f} | {share:.0f} |")


def on_keymark(path):
    pumps = [pump for _, pump in pd.read_csv(path).groupby(["manufacturer", "model"], sort=False)][:100]
    errors = {}
    for count in (3, 5):
        random = np.random.default_rng(0)
        for pump in pumps * 3:
            X, y = pump[["outdoor_C", "application_C"]].to_numpy(float), pump["cop"].to_numpy()
            train, test = np.split(random.permutation(len(y)), [count])
            for name, model in contestants([1, -1]).items():
                model = make_pipeline(StandardScaler(), model) if name.startswith("GP") else model
                errors.setdefault(name, {}).setdefault(count, []).append(
                    rmse(model.fit(X[train], y[train]).predict(X[test]), y[test])
                )
    print("\n| trained on | 3 points | 5 points |\n|---|---|---|")
    for name, found in errors.items():
        print(f"| {name} | {np.mean(found[3]):.2f} | {np.mean(found[5]):.2f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--keymark")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    on_the_study(arguments.runs)
    if arguments.keymark:
        on_keymark(arguments.keymark)


if __name__ == "__main__":
    main()
