"""A simulation as a notebook uses it: rewound, with classes of its own, and as an environment."""

import warnings

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from tests.tiny_fmu import STATE, system, tiny

engines = pytest.mark.parametrize("engine", ["compiled", "fmpy"])


def trace(simulation, count, names):
    rows = []
    for _ in range(5):
        simulation.step(count)
        rows.append([simulation.time, *map(simulation.get, names)])
    return np.array(rows).tobytes()


@pytest.mark.slow
@engines
@settings(max_examples=4)
@given(st.integers(0, 3000), st.integers(1, 700))
def test_a_restored_run_repeats_bit_for_bit(engine, before, count):
    """The snapshot may lie on either side of a phase's end, and of a fault."""
    fault = {"faults.noisy": {"at": "plant.dh_SH", "kind": "noise", "value": 50, "from": 10, "for": 15}}
    names = ["plant.dh_SH", "controller.u_E", "learner.alpha"]
    with cosim.Simulation("quickstart", fault, engine=engine) as simulation:
        simulation.step(before)
        kept, first = simulation.snapshot(), trace(simulation, count, names)
        simulation.restore(kept)
        simulation.set("u_C", 33)
        assert trace(simulation, count, names) != first
        simulation.reset()
        simulation.restore(kept)
        assert trace(simulation, count, names) == first
        simulation.reset()
        simulation.step(before)
        assert trace(simulation, count, names) == first


@pytest.mark.slow
@engines
@pytest.mark.parametrize("interface", ["cs", "me"])
def test_the_field_controller_and_a_heat_pump_are_rewound(engine, interface):
    changes = {"slaves.plant.interface": interface, "slaves.plant.fmu": "HeatPump"} if interface == "me" else {}
    scenario = cosim.init("HeatPump", "loop.yaml") if changes else "working_day"
    with cosim.Simulation(scenario, changes, engine=engine) as simulation:
        simulation.step("4 min")
        kept, first = simulation.snapshot(), trace(simulation, "40 s", ["protection.u_E", "learner.value"])
        simulation.restore(kept)
        assert trace(simulation, "40 s", ["protection.u_E", "learner.value"]) == first


def test_an_fmu_without_a_state_gets_an_error_and_can_still_be_reset():
    with cosim.Simulation(system({"p": tiny("Plain", DX="1", Y="m->x")})) as simulation:
        simulation.step(4)
        with pytest.raises(cosim.InputError, match=r"'p': Plain\.fmu cannot .* reset\(\)"):
            simulation.snapshot()
        simulation.reset()
        assert (simulation.time, simulation["p.y"]) == (0, 0)
    with cosim.Simulation(system({"p": tiny("Able", STATE)})) as one, cosim.Simulation("quickstart") as other:
        kept = one.snapshot()
        with pytest.raises(cosim.InputError, match="no snapshot of this scenario"):
            other.restore(kept)


@pytest.mark.parametrize(
    ("count", "said"),
    [(100.0, "cycles or seconds"), ("100", "cycles or seconds"), ("15 ms", "no whole number"), ("3 kg", "kg")],
)
def test_a_step_that_could_mean_two_things_is_refused(count, said):
    with cosim.Simulation("quickstart") as simulation:
        with pytest.raises(cosim.InputError, match=said):
            simulation.step(count)
        simulation.step("0.5 min")
        simulation.step(np.int64(5))
        assert simulation.time == 30.05


@pytest.mark.slow
def test_a_class_in_memory_is_a_slave_here_and_in_another_process():
    def counting_by(size):
        class Counter:
            inputs, outputs, total = {}, {"total": "1"}, 0

            def step(self, time, inputs):
                self.total += size
                return {"total": self.total}

        return Counter

    scenario = system({"a": {"type": counting_by(1)}, "b": {"type": counting_by(10)}})
    for isolated in (False, True):
        assert cosim.run(scenario, isolated=isolated).rows[-1].tolist() == [2, 17, 170]
    with cosim.Simulation(scenario) as simulation:
        kept = simulation.snapshot()
        for _ in range(2):
            simulation.step(3)
            assert simulation["b.total"] == 30
            simulation.restore(kept)


@pytest.mark.slow
def test_gymnasium_accepts_the_environment():
    env = cosim.gym.Env("quickstart", {"u_C": (30, 70)}, ["plant.dh_SH"], lambda values: -values["u_C"], "1 s")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it advises actions from -1 to 1, which its own wrapper gives
        check_env(env, skip_render_check=True)
    env.reset(seed=1)
    _, reward, terminated, truncated, info = env.step(np.array([99.0]))
    assert (reward, terminated, truncated, info["time"]) == (-70, False, False, 1)


@pytest.mark.parametrize("start", [0, 1])
def test_an_agent_sees_the_faults_on_outputs_and_its_reward_stays_finite(start):
    """No slave reads `q.y`. `s.y` is lost because `p.y` is."""
    slaves = {name: {"type": "gain", "parameters": {"offset": 10}} for name in "pqs"}
    faults = {"cut": {"at": "p.y", "kind": "dropout", "from": start}}
    faults["high"] = {"at": "q.y", "kind": "offset", "value": 100, "from": start}
    faults["twice"] = {"at": "q.y", "kind": "gain", "value": 2, "from": start}
    connect = {"p.u": "u", "q.u": "u", "s.u": "p.y"}
    scenario = {"step": 0.5, "duration": 3, "inputs": {"u": 1}, "slaves": slaves, "connect": connect, "faults": faults}
    env = cosim.gym.Env(scenario, {"u": (0, 9)}, ["p.y", "q.y", "s.y"], lambda v: v["s.y"] + v["q.y"], 2, extra=["q.y"])
    assert env.reset()[0].tolist() == [11, 11 if start else 222, 21]
    observation, reward, _, _, info = env.step([5])
    assert (observation.tolist(), reward, info["lost"]) == ([11, 230, 21], 21 + 15, ["p.y", "s.y"])
    assert (env.simulation.get("q.y"), env.simulation.read("q.y")) == (15, 230)


def test_an_episode_has_the_scenarios_draws_faults_and_end():
    scenario = system({"p": tiny("Gain")}, {"p.u": "u"}, inputs={"u": 0})
    scenario["slaves"]["s"], scenario["connect"]["s.u"] = {"type": "sensor", "dropouts": ["y"]}, "p.y"
    scenario["draws"] = {"slaves.p.parameters.k": {"uniform": [2, 3]}}
    scenario["faults"] = {"cut": {"at": "s.u", "kind": "dropout", "from": 1.2}}
    env, gains = cosim.gym.Env(scenario, {"u": (0, 1)}, ["s.y"], lambda values: 0, "0.5 s"), []
    for seed in (1, 1, 2):
        env.reset(seed=seed)
        steps = [env.step([u]) for u in (1, 1, 0, 0)]
        assert [step[4]["lost"] for step in steps] == [[], [], ["s.y"], ["s.y"]] and steps[-1][3] and not steps[-2][3]
        gains.append(steps[-1][0][0])
    assert 2 < gains[0] == gains[1] != gains[2] < 3
