"""A simulation that is stepped from Python, held against plain runs."""

import numpy as np
import pytest

import cosim
from cosim.master.stepping.master import Master
from tests import mixed_fmu
from tests.tiny_fmu import STATE, system, tiny

engines = pytest.mark.parametrize("engine", ["compiled", "fmpy"])
RAMP = {"u": {"ramp": {"from": 1, "to": 3}}}


def assert_shows_the_run(scenario, names, engine, counts=(1, 0, 3, 2), sets=None, run_with=None):
    """The simulation records none of the names. `sets` has a name and a value by cycle."""
    expected = cosim.run(scenario | (run_with or {}), {"record.signals": names}, engine=engine).rows
    with cosim.Simulation(scenario, engine=engine) as simulation:
        k, turn = 0, 0
        while True:
            if k in (sets or {}):
                simulation.set(*sets[k])
            np.testing.assert_array_equal([simulation.time, *simulation.get(names)], expected[k], f"in cycle {k}")
            if simulation.finished:
                return
            simulation.step(count := counts[turn % len(counts)])
            k, turn = min(k + count, len(expected) - 1), turn + 1


@pytest.mark.slow
@engines
@pytest.mark.parametrize("fmi", [2, 3])
def test_any_variable_of_an_fmu_is_read_as_a_run_records_it(fmi, engine):
    names = ["plant.der(x)", "plant.z", "plant.time", "plant.fault_time", "plant.ticks", "plant.u", "plant.inverted"]
    scenario = mixed_fmu.scenario(fmi)
    text = 'F(Status) F(GetString)(void *c, const unsigned *r, size_t n, F(String) *v VALUES) {return !(*v="köln");}'
    mixed_fmu.repacked(f"Mixed{fmi}.fmu", "Text.fmu", lambda name, data: data + text.encode() if ".c" in name else data)
    scenario["slaves"]["plant"]["fmu"] = "Text.fmu"
    assert_shows_the_run(scenario, names, engine)
    with cosim.Simulation(scenario, engine=engine) as simulation:
        assert simulation.get(["plant.label", "plant.gain"]) == ["köln", 2]
        assert simulation.get("plant.fault_time", "ms") == 500
        with pytest.raises(cosim.InputError, match=r"plant\.gian.*gain"):
            simulation.get("plant.gian")
    with pytest.raises(cosim.RunError, match="closed"):
        simulation.get("plant.z")


@engines
def test_slow_slaves_loops_and_phases_show_what_a_run_records(engine):
    """`slow` is ahead of the time between its steps, and `a` and `b` are a loop that is solved."""
    slaves = {"slow": tiny("Slow", DX="m->u", Y="m->x") | {"step": 0.5}, "a": {"type": "sum"}}
    slaves |= {"b": {"type": "gain", "parameters": {"k": -3}}, "late": {"type": "delay"}}
    connect = {"slow.u": "b.y", "a.u1": "u", "a.u2": "b.y", "b.u": "a.y", "late.u": "slow.y"}
    phases = [{"duration": 0.5}, {"duration": 1.5, "parameters": {"b.k": -2, "slow.k": 5}}]
    scenario = system(slaves, connect, inputs=RAMP, phases=phases)
    assert_shows_the_run(scenario, ["slow.x", "slow.w", "slow.u", "b.y", "b.k", "late.y", "late.u"], engine)


@pytest.mark.slow
@engines
def test_model_exchange_without_events_shows_its_direct_paths_at_once(engine):
    path = tiny("Direct", DX="m->u", Y="m->k * m->u + m->x", needs="1")["fmu"]
    mixed_fmu.repacked(path, "Smooth.fmu", lambda _, data: data.replace(b'Indicators="1"', b'Indicators="0"'))
    scenario = system({"p": {"fmu": "Smooth.fmu", "interface": "me"}}, {"p.u": "u"}, inputs=RAMP)
    phases = [{"duration": 0.5}, {"duration": 1.5, "parameters": {"p.k": 5}}]
    assert_shows_the_run(scenario, ["p.y", "p.w"], engine, sets={4: ("p.k", 5)}, run_with={"phases": phases})


@engines
@pytest.mark.parametrize(("fmi", "interface"), [(2, "cs"), (3, "cs"), (2, "me"), (3, "me")])
def test_a_parameter_that_is_set_acts_as_that_of_a_phase(fmi, interface, engine):
    scenario = mixed_fmu.scenario(fmi, interface, inputs={"u": 1.5})
    scenario["slaves"]["twice"], scenario["connect"]["twice.u"] = {"type": "gain"}, "plant.x"
    changes = [{}, {"plant.gain": 5}, {"twice.offset": "1 m"}]
    phases = [{"duration": time, "parameters": own} for time, own in zip((0.4, 0.6, 1), changes, strict=True)]
    sets = {4: ("plant.gain", 5), 10: ("twice.offset", "1 m")}
    assert_shows_the_run(scenario, ["plant.x", "twice.y"], engine, (2,), sets, {"phases": phases})


@engines
@pytest.mark.parametrize("cycle", [2, 6, 8, 10])
@pytest.mark.parametrize("phase", [1, 5, 12])
def test_a_fault_overrules_a_parameter_that_is_set_as_it_overrules_a_phase(cycle, phase, engine):
    spans = {"first": (0.5, 0.5), "overlapping": (0.875, 0.25), "last": (1.375, 0.25)}
    faults = {name: {"at": "g.k", "kind": "set", "value": 9, "from": a, "for": b} for name, (a, b) in spans.items()}

    def phases(values):
        starts = sorted(values)
        spans = zip([0, *starts], [*starts, 16], strict=True)
        return [{"duration": (b - a) / 8, "parameters": {"g.k": values[a]} if a else {}} for a, b in spans]

    scenario = system({"g": {"type": "gain"}}, {"g.u": "u"}, inputs=RAMP, faults=faults, phases=phases({phase: 5}))
    both = {"phases": phases({phase: 5, cycle: 3})}
    assert_shows_the_run(scenario, ["g.y"], engine, (2,), {cycle: ("g.k", 3)}, both)
    with cosim.Simulation(scenario, engine=engine) as simulation:
        kept = simulation.snapshot()
        simulation.step(cycle)
        simulation.set("g.k", 3)
        simulation.restore(kept)
        simulation.step(16)
        assert simulation["g.k"] == 5


def test_an_input_that_is_fed_by_another_and_the_time_of_a_slow_fmu():
    scenario = mixed_fmu.scenario()
    scenario["slaves"] |= {"a": {"type": "delay"}, "b": {"type": "delay"}}
    scenario["slaves"]["plant"]["step"], scenario["connect"] = 0.5, {"a.u": "u", "b.u": "a.u"}
    assert_shows_the_run(scenario, ["b.u", "plant.time"], "compiled")


def test_degrees_are_refused_for_what_looks_like_a_difference():
    scenario = system({"g": {"type": "gain"}}, {"g.u": "rise"}, inputs={"rise": "3 K", "level": "300 K"})
    with cosim.Simulation(scenario) as simulation:
        for wrong in (lambda: simulation.get("rise", "degC"), lambda: simulation.set("rise", "5 degC")):
            with pytest.raises(cosim.InputError, match="looks like a difference"):
                wrong()
        assert simulation.get("level", "degC") == pytest.approx(26.85)
        simulation.set("level", "-200 degC")
        assert simulation.get("level", "degC") == pytest.approx(-200)


@engines
def test_after_a_failure_the_time_is_that_of_the_values(engine):
    with cosim.Simulation(mixed_fmu.scenario(fault="error"), engine=engine) as simulation:
        with pytest.raises(cosim.InputError, match="restore a snapshot"):
            simulation.step(-1)
        with pytest.raises(cosim.RunError, match=r"t = 0\.5 s"):
            simulation.step(15)
        assert (simulation.time, simulation["u"]) == (0.5, 1.5)


def test_one_element_of_an_array_is_set_and_the_others_stay():
    scenario = mixed_fmu.scenario(3)
    before, after = b'causality="input" variability="continuous"', b'causality="parameter" variability="tunable"'
    name = b'name="vector" valueReference="19" '
    path = mixed_fmu.repacked("Mixed3.fmu", "Tunable.fmu", lambda _, data: data.replace(name + before, name + after))
    scenario["slaves"]["plant"] = {"fmu": path, "parameters": {"vector": [1, 2, 3]}}
    scenario["phases"] = [{"duration": 0.5}, {"duration": 1.5, "parameters": {"plant.vector[3]": 7}}]
    with cosim.Simulation(scenario) as simulation:
        simulation.set("plant.vector[1]", 5)
        assert simulation.get(["plant.vector[1]", "plant.vector[3]"]) == [5, 3]
        simulation.step(6)
        assert simulation.get([f"plant.doubled[{i}]" for i in (1, 2, 3)]) == [10, 4, 14]


@pytest.mark.slow
@engines
def test_parameters_go_back_with_a_snapshot_and_with_a_reset(engine):
    """The FMU fails if it is read between being set and stepped. A phase begins where the snapshot is taken."""
    fmu = tiny("Strict", STATE, u='unit="m"', DX="m->k", Y="m->x", STEP="m->count = 0")["fmu"]
    rules = {
        b"    while (n--) (&m->u)": b"    m->count = m->time > 0;\n    while (n--) (&m->u)",
        b"    m->y = Y,": b"    if (m->count) return 3;\n    m->y = Y,",
    }

    def strict(name, data):
        for old, new in rules.items():
            data = data.replace(old, new)
        return data

    slaves = {"p": {"fmu": mixed_fmu.repacked(fmu, "Checked.fmu", strict)}, "g": {"type": "gain"}}
    phases = [{"duration": 0.5}, {"duration": 1.5, "parameters": {"p.k": 7, "g.k": 7}}]
    scenario = system(slaves, {"g.u": "p.y", "p.u": "u"}, inputs={"u": 0}, phases=phases)
    with cosim.Simulation(scenario, engine=engine) as simulation:
        simulation.step(4)
        untouched = simulation.snapshot()
        simulation.set("p.k", "3000 mm")
        simulation.set("g.k", np.float32(2))
        simulation.set("u", 1)
        tuned = simulation.snapshot()
        for kept, k, factor in [(tuned, 3, 2), (untouched, 7, 7)] * 2:
            simulation.restore(kept)
            assert simulation.get(["p.k", "g.k", "p.x"]) == [k, factor, 0.5]
            simulation.step("1 s")
            assert simulation.get(["p.k", "g.y"]) == [k, factor * (0.5 + k)]
        simulation.reset()
        assert simulation.get(["p.k", "g.k", "u"]) == [1, 1, 0]


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        ("plant.fault_time", 1, "does not declare 'fault_time' tunable"),
        ("plant.n", 1, "It is an input"),
        ("plant.u", 1, "connected input"),
        ("plant.y", 1, "does not let 'y' be set"),
        ("plant.gain", None, "Give a value"),
        ("plnt.gain", 1, "plant"),
        ("u", float("nan"), "finite"),
    ],
)
def test_what_cannot_be_set_is_refused_and_the_run_goes_on(name, value, said):
    with cosim.Simulation(mixed_fmu.scenario()) as simulation:
        with pytest.raises(cosim.InputError, match=said):
            simulation.set(name, value)
        simulation.step(5)


@pytest.mark.slow
def test_an_fmu_in_a_process_of_its_own_is_read_and_set_too():
    alone = tiny("Alone", 'canBeInstantiatedOnlyOncePerProcess="true"', DX="m->k")
    with cosim.Simulation(system({"a": alone, "b": alone})) as simulation:
        simulation.set("b.k", 3)
        assert simulation["b.k"] == 3
        simulation.step("1 s")
        assert simulation.get(["a.x", "b.x"]) == [1, 3]


@engines
def test_an_fmu_can_end_the_simulation_within_a_step(engine):
    scenario = mixed_fmu.scenario(fault="end")
    expected = cosim.run(scenario, engine=engine).frame.iloc[-1]
    with cosim.Simulation(scenario, engine=engine) as simulation:
        simulation.step(15)
        assert simulation.finished and simulation["plant.x"] == expected["plant.x"]


def test_most_actions_take_one_call_of_the_engine_and_give_the_runs_result(monkeypatch):
    changes = {"seed": 4, "duration": 30}
    expected = cosim.run("rigs/evaporator", changes | {"inputs.u_C": 45}).frame["plant.dh_SH"]
    env = cosim.gym.Env("rigs/evaporator", {"u_C": (30, 45)}, ["plant.dh_SH"], lambda values: 0, overrides=changes)
    env.reset()
    calls, run = [], Master.run
    monkeypatch.setattr(Master, "run", lambda *arguments: calls.append(run(*arguments)))
    steps = [env.step([45]) for _ in range(3000)]
    env.close()
    assert len(calls) == 2  # at the end of a block of inputs, and of the run
    assert steps[-1][3] and [step[0][0] for step in steps] == expected[1:].tolist()


def test_an_agent_can_set_a_parameter():
    """The reward gets the action, although a phase has set the parameter by then."""
    phases = [{"duration": 0.5}, {"duration": 1.5, "parameters": {"p.k": 7}}]
    slaves = {"p": tiny("Tuned", DX="m->k", Y="m->x", y='unit="m"')}
    scenario = system(slaves, phases=phases, record={"units": {"p.y": "mm"}})
    env = cosim.gym.Env(scenario, {"p.k": (2, 4)}, ["p.x"], lambda values: values["p.k"], "0.5 s")
    env.reset()
    assert [env.step([k])[:2] for k in (3, 9)] == [([1.5], 3), ([3.5], 4)]
    with pytest.raises(cosim.InputError, match=r"p\.k.*nan"):
        env.step([np.nan])
    with pytest.raises(cosim.InputError, match="the action is 'x'"):
        env.step("x")
    env.close()
    for ends, said in [(("2 V", "4 V"), "Give bare numbers"), (4, "lowest value first"), ((1, 2, 3), "lowest value")]:
        with pytest.raises(cosim.InputError, match=said):
            cosim.gym.Env(scenario, {"p.k": ends}, ["p.x"], lambda values: 0)
    with cosim.gym.Env(scenario, {"p.k": (2, 4)}, "p.x", lambda values: 0) as env:
        assert env.observation_space.shape == (1,)
