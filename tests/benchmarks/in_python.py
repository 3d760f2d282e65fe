"""The paper's controller in Python against the kernels, and both with the source's temperature as a third input.

    python -m tests.benchmarks.in_python

In `weather` that temperature swings by 2 K, and the controller's own model takes it for a constant 20 °C.
"""

import numpy as np

import cosim
from examples.paper.slaves import Learner
from tests.commands import ROOT

IN_PYTHON = ROOT / "examples/paper/experiment.yaml"
WEATHER = {"inputs.weather": {"sine": {"mean": "20 degC", "amplitude": 2, "period": 170}}, "inputs.usual": "20 degC"}
WEATHER |= {"connect.plant.T_U": "weather", "connect.controller.T_U": "usual"}


class WithSource(Learner):
    inputs = Learner.inputs | {"T_U": "degC"}
    trained_at = (*Learner.trained_at, "T_U")
    served_at = feedthrough = (*Learner.served_at, "T_U")


def third_input(in_python, points=2, ends=(15, 25)):
    """Return the overrides that give the kernel's map, or the example's, the input T_U."""
    grid = {"ranges": [[25, 75], [4, 16], [*ends]], "points": [5, 5, points], "monotonic": [1, -1, 0]}
    inputs = {"inputs": {"u_C": "Hz", "y2": "kJ/kg", "T_U": "degC"}}
    learner = {"type": WithSource, "parameters": grid} if in_python else {"parameters": grid | inputs}
    return {"slaves.learner": learner, "connect.learner.T_U": "plant.T_U"}


def error(scenario, overrides, seed=1):
    return cosim.run(scenario, overrides | {"seed": seed, "record.every": "10 s"}).metrics.rmse["test_learned"]


def main():
    kernels, python = cosim.run("paper_experiment"), cosim.run(IN_PYTHON)
    apart = (python.frame - kernels.frame[list(python.frame)]).abs().max()
    print(f"largest difference: {apart.max():.1e} in {apart.idxmax()}")
    print(f"stepping: {python.summary['stepping_s'] / kernels.summary['stepping_s']:.0f} times the kernels' time")
    for name, changes in (("paper_experiment", {}), ("weather", WEATHER)):
        maps = {"two inputs": {}} | {f"T_U on {n} points": third_input(False, n) for n in (2, 3)}
        for label, learner in maps.items():
            errors = [error("paper_experiment", changes | learner, seed) for seed in range(1, 6)]
            print(f"{name}, {label}: {np.round(errors, 3)} kJ/kg on seeds 1 to 5")
        print(f"{name}, T_U on 2 points, in Python: {error(IN_PYTHON, changes | third_input(True)):.3f} on seed 1")


if __name__ == "__main__":
    main()
