import numpy as np
import pytest

import cosim

PARAMETERS = {"start_time": 20, "response_time": 10, "frozen_time": 10, "most_pressure": "5 bar"}


def run(parameters=(), **inputs):
    """Run the protections alone. The sensors ripple a little, as live ones do."""
    given = {"wanted": 0.5, "usual": 0.4, "u_C": 50, "T_evap": 270, "dT_d": 9}
    given |= {"T_out": {"sine": {"mean": 277, "amplitude": 0.05, "period": 3.7}}}
    given |= {"p_evap": {"sine": {"mean": 3e5, "amplitude": 100, "period": 2.9}}} | inputs
    result = cosim.run(
        {
            "step": 0.1,
            "duration": 100,
            "slaves": {"p": {"type": "protection", "parameters": PARAMETERS | dict(parameters)}},
            "inputs": given,
            "connect": {f"p.{name}": name for name in given},
        }
    )
    counts = {name: count for name, count in result.summary["counts"]["p"].items() if count}
    return result.frame.set_index("time"), counts


def test_a_healthy_loop_is_left_alone():
    frame, counts = run()
    assert (frame["p.u_E"] == 0.5).all() and not frame["p.overruled"].any() and counts == {}


def test_the_valve_is_shut_at_a_stop_and_has_its_start_up_opening_after():
    frame, counts = run(u_C={"steps": [50, 0, 50, 50]})
    assert (frame["p.u_E"].loc[25:49.9] == 0).all() and frame["p.overruled"].loc[25:69].all()
    np.testing.assert_allclose(frame["p.u_E"].loc[50:69], 0.9 * 0.4)
    assert frame["p.u_E"].loc[75] == 0.5 and counts == {"stops": 1, "starts": 1}


@pytest.mark.parametrize(
    ("inputs", "counted"),
    [
        (
            {"T_out": {"table": [[0, 277], [20, 277.1], [21, 271], [50, 271.1], [51, 279], [100, 279.1]]}},
            "low_superheat",
        ),
        (
            {"p_evap": {"table": [[0, 3e5], [20, 3.1e5], [21, 5.5e5], [50, 5.6e5], [51, 3e5], [100, 3.1e5]]}},
            "high_pressure",
        ),
    ],
)
def test_a_passed_limit_closes_the_valve_further_and_further(inputs, counted):
    frame, counts = run(**inputs)
    assert (np.diff(frame["p.u_E"].loc[22:50]) < 0).all() and frame["p.u_E"].loc[50] < 0.4
    assert frame["p.u_E"].loc[100] == 0.5 and counts == {counted: 1}


@pytest.mark.parametrize(
    "inputs",
    [
        {"T_out": {"table": [[0, 277], [50, 277.1], [50, 400], [100, 401]]}},
        {"T_out": 277, "u_C": {"steps": [50, 65]}},
        {"p_evap": 3e5, "u_C": {"steps": [50, 65]}},
    ],
)
def test_a_sensor_that_is_out_of_range_or_frozen_gives_the_safe_opening(inputs):
    frame, counts = run(**inputs)
    assert frame["p.u_E"].loc[49] == 0.5 and counts == {"sensor_faults": 1}
    np.testing.assert_allclose(frame["p.u_E"].loc[51:], 0.85 * 0.4)


@pytest.mark.parametrize("T_out", [250, 335])
@pytest.mark.parametrize(("defrost", "faults"), [(1, 0), (0, 1)])
def test_a_superheat_out_of_range_is_no_fault_after_a_defrost(T_out, defrost, faults):
    reading = {"table": [[0, 277], [30, 277.1], [30, T_out], [70, T_out + 1], [70, 280], [100, 281]]}
    frame, counts = run(T_out=reading, defrost={"steps": [0, defrost, 0, 0, 0]})
    assert counts.get("sensor_faults", 0) == faults
    np.testing.assert_allclose(frame["p.u_E"].loc[41:69], 0.4 * (0.85 if faults else 0.9))


def test_a_defrost_does_not_excuse_a_sensor_that_was_faulty_before():
    frame, _ = run(T_out={"table": [[0, 400], [100, 401]]}, defrost={"steps": [0, 1, 0, 0, 0]})
    assert (frame["p.state"].loc[41:] == 2).all()


def test_a_lasting_flood_shuts_the_valve_within_a_minute():
    frame, _ = run(T_out={"sine": {"mean": 270, "amplitude": 0.05, "period": 3.7}})
    assert frame["p.u_E"].loc[5] > 0.4 and frame["p.u_E"].loc[40] == 0


@pytest.mark.parametrize(("liquid", "widest"), [(0, 0.4), (0.2, 0.48)])
def test_a_hot_discharge_opens_the_valve_only_as_far_as_liquid_is_asked_for(liquid, widest):
    hot = {"table": [[0, 420], [100, 421]]}
    frame, counts = run({"most_discharge": 390, "liquid_cooling": liquid}, wanted=0.4, T_discharge=hot)
    assert frame["p.u_E"].max() == pytest.approx(widest) and counts == {"hot_discharges": 1}


@pytest.mark.parametrize("reading", [420, 600])
def test_a_discharge_thermometer_that_is_stuck_or_broken_gets_no_liquid(reading):
    frame, _ = run({"most_discharge": 390, "liquid_cooling": 0.4}, wanted=0.4, T_discharge=reading)
    assert (frame["p.u_E"].loc[20:] == 0.4).all()
