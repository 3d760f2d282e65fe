"""Compares RGPmRegressor's defaults with its peers on a family of monotone functions.

    python -m tests.benchmarks.family [--runs N]

The bank's defaults were chosen on these functions with other seeds. The paper's cubic is not among them.
"""

import argparse
import warnings

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.linear_model import LinearRegression

import rgpm

FUNCTIONS = {
    "line": (1, lambda x: x[:, 0]),
    "exponential": (1, lambda x: np.exp(3 * x[:, 0])),
    "saturation": (1, lambda x: 1 - np.exp(-5 * x[:, 0])),
    "root": (1, lambda x: np.sqrt(x[:, 0] + 0.01)),
    "sigmoid": (1, lambda x: np.tanh(8 * (x[:, 0] - 0.4))),
    "step": (1, lambda x: 1.0 * (x[:, 0] > 0.55)),
    "flat, then rising": (1, lambda x: np.maximum(x[:, 0] - 0.5, 0)),
    "terraces": (1, lambda x: x[:, 0] + np.sin(4 * np.pi * x[:, 0]) / (4 * np.pi)),
    "product of 2": (2, lambda x: (0.3 + x[:, 0]) ** 0.6 * (1 + np.tanh(2 * x[:, 1]))),
    "minimum of 2": (2, lambda x: np.minimum(x[:, 0], 0.2 + 0.6 * x[:, 1])),
    "ridge of 2": (2, lambda x: np.tanh(4 * (x[:, 0] + x[:, 1] - 1))),
    "sum of 3": (3, lambda x: x[:, 0] ** 2 + np.tanh(4 * x[:, 1]) + 0.3 * x[:, 2]),
    "product of 3": (3, lambda x: (0.5 + x).prod(axis=1)),
}
SAMPLES = (5, 20, 100)
NOISES = (0.02, 0.1, 0.3)
"""As shares of the function's standard deviation."""


def tuned_gp(inputs):
    kernel = ConstantKernel() * RBF(np.ones(inputs)) + WhiteKernel(0.1)
    return GaussianProcessRegressor(kernel, normalize_y=True)


def contestants(signs):
    return {
        "RGPmRegressor": rgpm.RGPmRegressor(monotonic_cst=signs),
        "GP, tuned": tuned_gp(len(signs)),
        "boosting, monotone": HistGradientBoostingRegressor(monotonic_cst=signs, min_samples_leaf=1),
        "linear": LinearRegression(),
    }


def cases(name, samples, runs, seed):
    """Yield training data, test points and the truth there, scaled to a standard deviation of 1."""
    inputs, function = FUNCTIONS[name]
    for run in range(runs):
        random = np.random.default_rng([seed, samples, run])
        X, test = random.random((samples, inputs)), random.random((400, inputs))
        scale = function(test).std()
        yield (
            X,
            function(X) / scale + NOISES[run % len(NOISES)] * random.normal(size=samples),
            test,
            function(test) / scale,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=30)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore")
    print(f"| function | {' | '.join(contestants([1]))} | 95 % band holds |\n|---|---|---|---|---|---|")
    for name, (inputs, _) in FUNCTIONS.items():
        errors, held = np.zeros((len(contestants([1])), len(SAMPLES))), np.zeros(len(SAMPLES))
        for j, samples in enumerate(SAMPLES):
            for X, y, test, truth in cases(name, samples, runs, seed=1):
                models = [model.fit(X, y) for model in contestants([1] * inputs).values()]
                errors[:, j] += [np.sqrt(np.mean((model.predict(test) - truth) ** 2)) / runs for model in models]
                mean, std = models[0].predict(test, return_std=True)
                held[j] += 100 * np.mean(np.abs(mean - truth) <= 1.96 * std) / runs
        cells = [" / ".join(f"{value:.2f}" for value in row) for row in errors]
        print(f"| {name} | {' | '.join(cells)} | {' / '.join(f'{value:.0f}' for value in held)} |", flush=True)


if __name__ == "__main__":
    main()
