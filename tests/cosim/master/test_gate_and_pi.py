"""The gate and the PI, on signals of any kind."""

import numpy as np
import pytest

import cosim


def switching(parameters, inputs):
    """Return the times at which the gate opens or shuts."""
    scenario = {"step": 0.5, "duration": 40, "slaves": {"gate": {"type": "gate", "parameters": parameters}}}
    frame = cosim.run(scenario | {"inputs": inputs, "connect": {f"gate.{name}": name for name in inputs}}).frame
    return frame.time[frame["gate.open"].diff().fillna(0) != 0].tolist()


def jump(time, before, after):
    return {"steps": [before, after], "hold": time}


@pytest.mark.parametrize(
    ("unit", "band"),
    [("K", 0.5), ("K", "0.5 degC"), ("bar", "50 kPa"), ("%", 0.5), ("", 0.5), ("", "500 J/kg"), ("kJ/kg", 0.5)],
)
def test_the_gate_works_in_its_signals_unit(unit, band):
    assert switching({"band": band, "dwell": 3}, {"e": jump(20, f"0.4 {unit}", f"-0.6 {unit}")}) == [3, 20]


def test_the_gate_watches_any_signals():
    inputs = {"e": "0 K", "speed": jump(10, "1 m/s", "3 m/s"), "T": jump(20, "5 degC", "7 degC")}
    inputs["u_C"] = jump(30, "1 bar", "1.4 bar")
    parameters = {"band": 1, "dwell": 3, "speed_band": 1, "T_band": "1 K", "u_C_band": 0.5}
    assert switching(parameters, inputs) == [3, 10, 13, 20, 23]
    with pytest.raises(cosim.InputError, match=r"'gate\.T_band' has no value"):
        switching({"band": 1}, {"e": "0 K", "T": "5 degC"})


def test_a_stored_gate_keeps_its_units_and_defaults():
    inputs = {"e": jump(35, "900 J/kg", "1100 J/kg"), "u_C": {"steps": ["3000 rpm", 3050, 3100], "hold": 11}}
    assert switching({}, inputs) == [10, 22, 32, 35]
    assert switching({"band": 2, "speed_band": 2}, inputs) == [10]


def handing_over(pi, learner_step=0.1):
    """A PI stands still at 0.8, and a map that starts from 0 learns that."""
    learner = {"inputs": {"d": "1"}, "ranges": [[0, 1]], "monotonic": [1], "average": 1, "sigma_y": 0.5}
    slaves = {"map": {"type": "rgpm_map", "parameters": learner, "step": learner_step}}
    slaves["pi"] = {"type": "pi", "parameters": {"k_p": 1, "T_i": 1, "y": 0, "y_d": 0, "start": 0.8, "high": 9} | pi}
    connect = {"map.d": "d", "map.target": "pi.u", "pi.bias": "map.value"}
    return cosim.run({"step": 0.1, "duration": 30, "slaves": slaves, "inputs": {"d": 0.5}, "connect": connect}).frame


@pytest.mark.parametrize(("pi", "learner_step"), [({}, 0.1), ({}, 0.5), ({"bias_lead": 4, "bias_lag": 1}, 0.1)])
def test_the_pi_hands_over_to_a_map_without_a_bump(pi, learner_step):
    frame = handing_over(pi, learner_step)
    assert frame["map.value"].iloc[[0, -1]].tolist() == pytest.approx([0, 0.8], abs=0.02)
    assert frame["pi.u"].to_numpy() == pytest.approx(0.8, abs=1e-12)


def test_the_bias_passes_a_lead_and_a_lag():
    pi = {"k_p": 1, "T_i": 1, "y": 0, "y_d": 0, "start": 0, "high": 9, "bias_lead": 6, "bias_lag": 2}
    scenario = {"step": 0.001, "duration": 9, "slaves": {"pi": {"type": "pi", "parameters": pi}}}
    frame = cosim.run(scenario | {"inputs": {"b": jump(1, 1, 2)}, "connect": {"pi.bias": "b"}}).frame
    due = np.where(frame.time < 1, 1, 2 + 2 * np.exp(-(frame.time - 1) / 2))
    assert frame["pi.u"].to_numpy() == pytest.approx(due, abs=2e-3)


def test_the_gain_keeps_its_unit_and_a_lost_sensor_shuts_the_gate():
    slaves = {"pi": {"type": "pi", "parameters": {"k_p": 0.1, "T_i": 1e9, "y_unit": "bar"}}}
    slaves["gate"] = {"type": "gate", "parameters": {"band": 2, "dwell": 0}}
    scenario = {"step": 1, "duration": 3, "slaves": slaves, "inputs": {"p": "1e5 Pa", "p_d": "200 kPa"}}
    scenario |= {"connect": {"pi.y": "p", "pi.y_d": "p_d", "gate.e": "pi.e"}}
    frame = cosim.run(scenario | {"faults": {"lost": {"at": "pi.y", "kind": "dropout", "from": 2, "for": 1}}}).frame
    assert frame["pi.u"].tolist() == pytest.approx([0.6, 0.6, 0.5, 0.6])
    assert frame["gate.open"].tolist() == [1, 1, 0, 1]


def test_a_ramp_of_the_set_point_drives_the_command_and_a_jump_does_not():
    pi = {"type": "pi", "parameters": {"k_p": 0, "T_i": 1, "y": 0, "k_v": 3, "start": 1, "high": 9}}
    scenario = {"step": 0.1, "duration": 6, "slaves": {"pi": pi}, "connect": {"pi.y_d": "r"}}
    scenario |= {
        "inputs": {"r": {"table": [[1, 5], [3, 6], [4, 6], [4, 8]]}},
        "record": {"signals": ["pi.u", "pi.u_steady"]},
    }
    frame = cosim.run(scenario).frame
    assert frame["pi.u"].tolist() == pytest.approx([1] * 11 + [2.5] * 20 + [1] * 30)
    assert frame["pi.u_steady"].to_numpy() == pytest.approx(1)


def taught(target, **parameters):
    learner = {"inputs": {"d": "1"}, "ranges": [[0, 1]], "monotonic": [1], "d": 0.5, "sigma_y": 0.01} | parameters
    slaves = {"map": {"type": "rgpm_map", "parameters": learner}}
    scenario = {"step": 1, "duration": 2000, "slaves": slaves, "inputs": {"u": target}, "connect": {"map.target": "u"}}
    return cosim.run(scenario)


def test_a_command_that_runs_away_hardly_moves_a_map_that_is_sure():
    target = {"table": [[0, 1], [1800, 2]], "interpolate": "hold"}
    plain, clipped = (taught(target, clip_sigma=x).frame["map.value"] for x in (0, 2))
    assert plain.iloc[-1] == pytest.approx(1.1, abs=0.01) and 1.001 < clipped.iloc[-1] < 1.005
    assert clipped[2] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("changes", "cause"), [({"gate": False}, "its gate"), ({"d": 2}, "its inputs were outside")])
def test_a_run_says_why_the_map_got_no_samples(changes, cause):
    (remark,) = taught(1, **changes).summary["remarks"]
    assert remark.startswith(f"'map' got no samples, since {cause}")
    assert "remarks" not in taught(1, learn=False, **changes).summary
