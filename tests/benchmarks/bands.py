"""How often the regressor's 95 % band holds the truth, on random smooth monotone functions of one to five inputs.

python -m tests.benchmarks.bands [FIRST_SEED]
"""

import sys

import numpy as np

import rgpm


def function(rng, inputs):
    """Return a sum of ridges, a product, or a power of a sum. All three mix their inputs."""
    weights, kind = rng.uniform(0.1, 1, (3, inputs)), rng.integers(3)
    steep, middle, power = rng.uniform(2, 8, 3), rng.uniform(0.3, 0.7, 3), rng.choice([0.5, 2, 3])
    shares = weights / weights.sum(axis=1, keepdims=True)
    return [
        lambda X: np.tanh(steep * (X @ shares.T - middle)).sum(axis=1),
        lambda X: np.prod((X + middle[0]) ** weights[0], axis=1),
        lambda X: (X @ shares[0] + 0.05) ** power,
    ][kind]


def covered(seed, inputs, samples, noise):
    """Return the share of the truth that the band holds, and the band's standard deviation over the RMS error."""
    rng = np.random.default_rng(seed)
    truth, X, unseen = function(rng, inputs), rng.random((samples, inputs)), rng.random((500, inputs))
    y = truth(X) + noise * truth(unseen).std() * rng.standard_normal(samples)
    mean, std = rgpm.RGPmRegressor([1] * inputs).fit(X, y).predict(unseen, return_std=True)
    errors = np.abs(mean - truth(unseen))
    return np.mean(errors <= 1.96 * std), np.sqrt(np.mean(std**2) / np.mean(errors**2))


if __name__ == "__main__":
    first = int(sys.argv[1]) if sys.argv[1:] else 500
    for inputs in range(1, 6):
        cases = [(samples, noise) for samples in (40, 200, 2000) for noise in (0.01, 0.1)] * 3
        shares, widths = np.array([covered(first + i, inputs, *case) for i, case in enumerate(cases)]).T
        held = f"holds {shares.mean():.0%}, at worst {shares.min():.0%}"
        print(f"{inputs} inputs: {held}; {np.median(widths):.1f} times the error")
