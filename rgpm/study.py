"""The paper's simulation study: six variants learn z = 2(1 + 0.1ζ + ζ³) from the same noisy samples."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rgpm.core.model import RGPm
from rgpm.plots import new_figure, save
from rgpm.support.files import write_text
from rgpm.support.native import Floats

CHECKPOINTS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
SIGMA_Y = 0.1
TEST_POINTS = np.linspace(-1, 1, 201)
VARIANTS: dict[str, dict[str, Any]] = {
    "S0": {"monotonic": [0]},
    "S1": {"max_updates": None},
    "S2": {"max_updates": 2},
    "S3": {"max_updates": 2, "delta_b": 0.1, "delta_u": 0.1},
    "S4": {"max_updates": 5},
    "S5": {"max_updates": 5, "delta_b": 0.1, "delta_u": 0.1},
}
FILES = ("study.csv", "fit.png", "rmse.png", "updates.png")


def hidden(zeta: Floats) -> Floats:
    return 2 * (1 + 0.1 * zeta + zeta**3)


def samples(seed: int, run: int) -> tuple[Floats, Floats]:
    random = np.random.default_rng([seed, run])
    zeta = random.uniform(-1, 1, CHECKPOINTS[-1])
    return zeta, hidden(zeta) + SIGMA_Y * random.normal(size=len(zeta))


def model(variant: str, **changes: Any) -> RGPm:
    settings = {"monotonic": [1], "delta_b": 0.0, **VARIANTS[variant], **changes}
    return RGPm([(-1, 1)], [21], length_scale=3, sigma_k=10, sigma_y=SIGMA_Y, r=1e-8, **settings)


@dataclass(frozen=True)
class Curve:
    """Means over the runs, at each checkpoint."""

    rmse: Floats
    cpmu: Floats


def curve(variant: str, runs: int, seed: int = 0, **changes: Any) -> Curve:
    totals = np.zeros((2, len(CHECKPOINTS)))
    for run in range(runs):
        (zeta, y), learner = samples(seed, run), model(variant, **changes)
        for i, (start, stop) in enumerate(zip((0, *CHECKPOINTS), CHECKPOINTS, strict=False)):
            learner.update(zeta[start:stop], y[start:stop])
            error = learner.predict(TEST_POINTS) - hidden(TEST_POINTS)
            totals[:, i] += np.sqrt(np.mean(error**2)), learner.pseudo_updates
    return Curve(*totals / runs)


def write(folder: Path, curves: dict[str, Curve], seed: int) -> None:
    """Write the table and the paper's three figures."""
    lines = [
        f"{name},{k},{rmse:.6g},{cpmu:.6g}\n"
        for name, found in curves.items()
        for k, rmse, cpmu in zip(CHECKPOINTS, found.rmse, found.cpmu, strict=True)
    ]
    table, fit, *others = (folder / name for name in FILES)
    write_text(table, "variant,k,rmse,cpmu\n" + "".join(lines))

    ax = new_figure(6.5, 4).subplots()
    zeta, y = (values[:5] for values in samples(seed, 0))
    ax.plot(TEST_POINTS, hidden(TEST_POINTS), "k--", label="hidden function")
    for variant, label in (("S0", "RGP"), ("S1", "RGPm")):
        learner = model(variant)
        learner.update(zeta, y)
        ax.plot(TEST_POINTS, learner.predict(TEST_POINTS), label=label)
    ax.plot(zeta, y, "ko", label="samples")
    ax.set(xlabel="ζ", ylabel="z", title="After five samples")
    ax.legend()
    save(ax.figure, fit)  # type: ignore[arg-type]

    for path, field, label, scale in zip(
        others, ("rmse", "cpmu"), ("mean RMSE", "cumulative pseudo-measurement updates"), ("log", "linear"), strict=True
    ):
        ax = new_figure(6.5, 4).subplots()
        for name, found in curves.items():
            ax.plot(CHECKPOINTS, getattr(found, field), marker=".", label=name)
        ax.set(xlabel="samples k", ylabel=label, xscale=scale, yscale=scale)
        ax.grid(alpha=0.25)
        ax.legend()
        save(ax.figure, path)  # type: ignore[arg-type]
