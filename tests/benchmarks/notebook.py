"""What a snapshot costs, and how fast `cosim.gym.Env` steps beside an environment that is written by hand with FMPy.

python -m tests.benchmarks.notebook
"""

import timeit

import fmpy
import numpy as np

import cosim
from cosim import shipped

STEP = 0.01


class ByHand:
    """The same plant, with the valve as the action and the superheat as the observation."""

    def __init__(self, cycles):
        about = fmpy.read_model_description(path := shipped.fmus()["Evaporator"])
        self.fmu, self.cycles, self.k = fmpy.instantiate_fmu(fmpy.extract(path), about), cycles, 0
        self.valve, self.superheat = (
            [v.valueReference for v in about.modelVariables if v.name == n] for n in ("u_E", "dh_SH")
        )
        self.fmu.setupExperiment()
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()
        self.start = self.fmu.getReal(self.valve)[0]

    def step(self, action):
        self.fmu.setReal(self.valve, [float(action[0])])
        for _ in range(self.cycles):
            self.fmu.doStep(self.k * STEP, STEP)
            self.k += 1
        observation = np.array(self.fmu.getReal(self.superheat))
        return observation, -abs(observation[0]), False, False, {}


def best(action, number):
    return min(timeit.repeat(action, number=number, repeat=5)) / number


def main():
    with cosim.Simulation("quickstart", {"duration": 1e4}) as simulation:
        steps = best(lambda: simulation.step(1000), 20)
        both = best(lambda: simulation.restore(simulation.snapshot()), 200)
        print(f"a snapshot and a restore cost as much as {1000 * both / steps:.0f} steps")
    plant = {"step": STEP, "duration": 1e6, "slaves": {"plant": {"fmu": "Evaporator"}}, "connect": {"plant.u_E": "u"}}
    for cycles in (1, 10, 100):
        theirs = ByHand(cycles)
        ours = cosim.gym.Env(
            plant | {"inputs": {"u": theirs.start}},
            {"u": (0, 1)},
            ["plant.dh_SH"],
            lambda v: -abs(v["plant.dh_SH"]),
            cycles,
        )
        ours.reset(seed=1)
        rates = [1 / best(lambda env=env, u=theirs.start: env.step([u]), 500) for env in (ours, theirs)]
        print(f"{cycles} cycles for each action: {rates[0]:,.0f} steps a second, beside {rates[1]:,.0f} by hand")


if __name__ == "__main__":
    main()
