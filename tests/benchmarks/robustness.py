"""Learn-and-apply with each of the controller's model parameters off by up to ±30 %, and three times the noise.

    python -m tests.benchmarks.robustness [--runs N]

A run counts as stable if it ends, and its last lap has an RMSE below 1 kJ/kg and never falls below the safe superheat.
"""

import argparse

import numpy as np

from cosim.scenario.loading import load
from cosim.studies.pool import Pool

NOMINAL = {
    "V": 2e-3,
    "A": 0.4,
    "alpha_norm": 500,
    "w": 0.6,
    "zeta_E": 1.2e-6,
    "V_disp": 3e-5,
    "eta_V": 0.85,
    "rho_cond": 1168,
    "k_R": 5,
    "k_I": 25 / 700,
}


def points(runs):
    random = np.random.default_rng(0)
    for seed in range(runs):
        wrong = {name: value * random.uniform(0.7, 1.3) for name, value in NOMINAL.items()}
        yield {"seed": seed, "slaves.sensor.parameters.noise": "0.3 kJ/kg", "slaves.controller.parameters": wrong}


def is_stable(summary):
    return (
        summary["status"] == "done"
        and summary["phases"]["lap_3"]["rmse"] < 1
        and summary["phases"]["lap_3"]["time_below_safe"] == 0
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    runs = parser.parse_args().runs
    with Pool() as pool:
        for variant in ("gated", "joint", "integrator_only"):
            document = load("learn_and_apply", variant=variant)
            summaries = [result.summary for result in pool.results(map(document.overridden, points(runs)))]
            errors = [summary["phases"]["lap_3"]["rmse"] for summary in summaries if summary["status"] == "done"]
            print(
                f"{variant}: {len(errors)} of {runs} end, {sum(map(is_stable, summaries))} are stable; "
                f"lap 3 RMSE median {np.median(errors):.3f}, worst {max(errors):.3f}"
            )


if __name__ == "__main__":
    main()
