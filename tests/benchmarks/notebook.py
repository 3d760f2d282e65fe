"""Stepping from Python, beside environments that are written by hand with FMPy, and what a snapshot costs.

python -m tests.benchmarks.notebook
"""

import tempfile
import time
import timeit

import fmpy
import numpy as np

import cosim
from cosim import shipped

SETPOINT, GAIN, RESET_TIME = 14e3, 1e-5, 20.0


class ByHand:
    """The least that an environment has to do. It neither limits the action nor looks for lost signals."""

    def __init__(self, folder, plant, step, cycles, actions, observations):
        about = fmpy.read_model_description(path := shipped.fmus()[plant])
        self.fmu = fmpy.instantiate_fmu(fmpy.extract(path, tempfile.mkdtemp(dir=folder)), about, "CoSimulation")
        references = {variable.name: variable.valueReference for variable in about.modelVariables}
        self.actions, self.observations = ([references[name] for name in names] for names in (actions, observations))
        self.valve, self.superheat = [references["u_E"]], [references.get("dh_SH")]
        self.dt, self.cycles = step, cycles
        self.reset()

    def reset(self):
        self.fmu.reset()
        self.fmu.setupExperiment()
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()
        self.k, self.integral = 0, 0.55

    def step(self, action):
        self.fmu.setReal(self.actions, action.tolist())
        for _ in range(self.cycles):
            self.fmu.doStep(self.k * self.dt, self.dt)
            self.k += 1
        observation = np.array(self.fmu.getReal(self.observations))
        return observation, -abs(observation[0]), False, False, {}


class ByHandWithPi(ByHand):
    def step(self, action):
        self.fmu.setReal(self.actions, action.tolist())
        for _ in range(self.cycles):
            error = GAIN * (self.fmu.getReal(self.superheat)[0] - SETPOINT)
            self.fmu.setReal(self.valve, [min(max(self.integral + error, 0.0), 1.0)])
            self.integral += error * self.dt / RESET_TIME
            self.fmu.doStep(self.k * self.dt, self.dt)
            self.k += 1
        observation = np.array(self.fmu.getReal(self.observations))
        return observation, -abs(observation[0]), False, False, {}


def least(*contestants, number=1000, repeats=15):
    """Return each one's least time for a call, in µs. They take turns, so that a busy machine slows all alike."""
    timers = [timeit.Timer(contestant, timer=time.process_time) for contestant in contestants]
    return np.min([[timer.timeit(number) for timer in timers] for _ in range(repeats)], axis=0) / number * 1e6


def alone(plant, step, actions):
    scenario = {"step": step, "duration": 1e7 * step, "slaves": {"plant": {"fmu": plant}}, "inputs": actions}
    return scenario | {"connect": {f"plant.{name}": name for name in actions}}


def environments(folder):
    five = ["dh_SH", "T_evap", "p_evap", "p_cond", "h_in"]
    rig = {"extends": "rigs/evaporator.yaml", "duration": 1e5}
    cases = {
        "`Evaporator`, one action and one observation": ("Evaporator", 0.01, {"u_E": 0.6}, ["dh_SH"], None),
        "`Evaporator`, two actions and five observations": ("Evaporator", 0.01, {"u_E": 0.6, "u_C": 50}, five, None),
        "`HeatPump`, one action and one observation": ("HeatPump", 0.1, {"u_E": 0.4}, ["p_evap"], None),
        "the paper's controller and learner; by hand only a PI": ("Evaporator", 0.01, {"u_C": 50}, ["dh_SH"], rig),
    }
    print("| environment | cycles in an action | `cosim.gym.Env`, µs | by hand, µs | ratio |\n|---|---|---|---|---|")
    resets = {}
    for label, (plant, step, actions, observations, scenario) in cases.items():
        for cycles in (1, 10, 100):
            theirs = (ByHandWithPi if scenario else ByHand)(folder, plant, step, cycles, actions, observations)
            names, action = [f"plant.{name}" for name in observations], np.array([*actions.values()], float)
            ours = cosim.gym.Env(
                scenario or alone(plant, step, actions),
                {name: (0, 2 * value) for name, value in actions.items()},
                names,
                lambda values, name=names[0]: -abs(values[name]),
                cycles,
            )
            ours.reset(seed=1)
            own, peer = least(*(lambda env=env, a=action: env.step(a) for env in (ours, theirs)), number=4000 // cycles)
            print(f"| {label} | {cycles} | {own:.1f} | {peer:.1f} | {own / peer:.2f} |", flush=True)
        resets[label] = least(ours.reset, theirs.reset, number=3, repeats=5) / 1000
        ours.close()
    for label, (own, peer) in resets.items():
        print(f"{label}: a reset takes {own:.2g} ms, and {peer:.2g} ms by hand.")


def simulation_alone(folder):
    theirs = ByHand(folder, "Evaporator", 0.01, 1, ["u_E"], ["dh_SH"])
    with cosim.Simulation(alone("Evaporator", 0.01, {"u_E": 0.6})) as simulation:

        def ours():
            simulation.set("u_E", 0.6)
            simulation.step()
            return simulation.get("plant.dh_SH")

        def by_hand():
            theirs.fmu.setReal(theirs.actions, [0.6])
            theirs.fmu.doStep(theirs.k * 0.01, 0.01)
            theirs.k += 1
            return theirs.fmu.getReal(theirs.observations)[0]

        own, peer = least(ours, by_hand, number=4000)
    print(f"`set`, `step` and `get` take {own:.1f} µs, and FMPy's three calls {peer:.1f} µs: {own / peer:.2f}.")
    with cosim.Simulation("quickstart", {"duration": 1e4}) as simulation:
        steps, both = least(lambda: simulation.step(1000), lambda: simulation.restore(simulation.snapshot()), number=10)
    print(f"A snapshot and a restore cost as much as {1000 * both / steps:.0f} steps.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        environments(scratch)
        simulation_alone(scratch)
