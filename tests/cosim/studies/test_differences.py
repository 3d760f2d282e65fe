"""A superheat is a difference, also where the scenario gives it in degrees."""

import pytest

import cosim
from tests.tiny_fmu import system, tiny


@pytest.mark.slow
def test_a_bound_in_degrees_on_a_shipped_plants_superheat_is_a_difference():
    starved = {"extends": "working_day", "phases": [{"name": "a", "duration": "5 min"}]}
    starved["faults"] = {"valve": {"at": "plant.EEV_opening", "kind": "stuck", "value": "5 %", "from": "1 min"}}
    starved["metrics"] = {
        unit: {"kind": "rmse", "signal": "plant.superheat", "reference": "y2_d", "unit": unit} for unit in ("K", "degC")
    }
    starved["require"] = {
        "peak": {"kind": "max", "signal": "plant.superheat", "at_most": "12 degC"},
        "spell": {"kind": "longest_above", "signal": "plant.superheat", "limit": "18 degF", "at_most": "60 s"},
        "twin": {"kind": "longest_above", "signal": "plant.superheat", "limit": "10 K", "at_most": "60 s"},
    }
    result = cosim.run(starved)
    peak, spell, twin = result.summary["requirements"].values()
    assert (peak["passed"], peak["at_most"], spell["passed"], spell["value"]) == (False, 12, False, twin["value"])
    assert result.metrics["degC"].tolist() == result.metrics["K"].tolist()


def passing_on(level, unit="K", **more):
    inputs = {"x": {"steps": [0, level], "unit": unit}}
    return {
        "step": 1,
        "duration": 4,
        "slaves": {"g": {"type": "gain"}},
        "inputs": inputs,
        "connect": {"g.u": "x"},
    } | more


IN_DEGREES = [
    {"require": {"low": {"kind": "max", "signal": "g.y", "at_most": "12 degC"}}},
    {"require": {"low": {"kind": "max", "signal": "g.y", "unit": "degC", "at_most": 12}}},
    {"require": {"low": {"kind": "time_above", "signal": "g.y", "limit": "50 degF", "at_most": 0}}},
    {"metrics": {"top": {"kind": "max", "signal": "g.y", "unit": "degC"}}},
    {"metrics": {"spread": {"kind": "rmse", "signal": "g.y", "unit": "degC"}}},
    {"record": {"units": {"g.y": "degC"}}},
    {"faults": {"f": {"at": "x", "kind": "stuck", "value": "5 degC", "from": 3}}},
]


@pytest.mark.parametrize("asked", IN_DEGREES)
def test_degrees_for_a_signal_that_does_not_say_what_it_is(asked):
    with pytest.raises(cosim.RunError, match=r"is 75 K and so looks like a difference.*delta_K"):
        cosim.run(passing_on(75, **asked))
    assert cosim.run(passing_on(280, **asked)).passed is not False
    assert (cosim.run(passing_on(75, "delta_K", **asked)).passed is False) == ("require" in asked)


def test_a_reference_in_degrees_for_a_signal_that_looks_like_a_difference():
    near = {"near": {"kind": "max", "signal": "g.y", "reference": "r", "at_most": "1 K"}}
    with pytest.raises(cosim.RunError, match="looks like a difference"):
        cosim.run(passing_on(10, require=near), {"inputs.r": "3 degC"})


def test_a_limit_of_a_few_kelvin_for_a_signal_in_degrees_is_refused():
    cold = {"cold": {"kind": "time_below", "signal": "g.y", "limit": "15 K", "at_most": 0}}
    with pytest.raises(cosim.InputError, match=r"15 K would be -258.15 degC"):
        cosim.run(passing_on(10, "degC", require=cold))


@pytest.mark.slow
@pytest.mark.parametrize("levels", [["7 K", "10 degC"], ["7 degC", "10 K"], ["7 K", "18 degF"]])
def test_an_input_that_feeds_a_difference_is_one_in_all_of_its_values(levels):
    phases = [{"duration": 1}, {"duration": 1, "inputs": {"y2_d": levels[1]}}]
    scenario = {"extends": "working_day", "inputs": {"y2_d": levels[0]}, "phases": phases, "record": {"every": 1}}
    assert cosim.run(scenario).frame["y2_d"].tolist() == pytest.approx([7, 10, 10])
    with cosim.Simulation(scenario) as simulation:
        simulation.set("y2_d", levels[1])
        simulation.step()
        assert simulation["setpoint.dT_d"] == pytest.approx(10)


@pytest.mark.slow
def test_an_input_in_degrees_for_a_port_that_starts_as_a_difference_is_refused():
    for given in ("5 degC", {"steps": [5, 6], "unit": "degC"}):
        with pytest.raises(cosim.InputError, match=r"5 degC would be 278.15 K, where 3 K is usual"):
            cosim.run(system({"a": tiny("A", u='unit="K"', start=3)}, {"a.u": "x"}, inputs={"x": given}))
