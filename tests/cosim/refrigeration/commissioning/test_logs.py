"""From a whole machine's log to a controller."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim.refrigeration.fluids.table import dew_point, table
from cosim.scenario.loading import load
from tests.benchmarks.logs import first_shift
from tests.benchmarks.machines import under_pi
from tests.logged import PLAIN_PI, fluid_of, logged

pytestmark = pytest.mark.slow

machine_and_log = cache(lambda: logged(3, hours=6))


def started(frame, **options):
    frame.to_csv("log.csv", index=False)
    return cosim.init("log.csv", fluid=fluid_of(machine_and_log()[0]), overwrite=True, **options)


def test_a_messy_log_gives_a_controller_that_beats_the_one_which_wrote_it():
    document, frame = machine_and_log()
    messy = frame[::5].drop(index=range(4000, 4300, 5)).astype({"T_suction [degC]": object})
    messy["p_suction [bar]"] -= 1.013
    messy.loc[[2000, 6000], "T_suction [degC]"] = ["unavailable", -9999]
    loop = started(messy)
    assert "gauge" in repr(loop) and "-9999" in repr(loop)
    with pytest.raises(cosim.InputError, match="cosim calibrate"):
        cosim.run(loop)
    calibrated = cosim.calibrate(loop)
    assert all(word in Path("log_calibrated.html").read_text() for word in ("EEV_opening", "no rows", "RMS"))
    on_model = cosim.run(calibrated)
    assert on_model.metrics.error["test"] < 0.5 and any("model of a log" in n for n in on_model.summary["notes"])
    slaves = load(calibrated).data["slaves"]
    ours = first_shift(document, {"slaves": {name: slaves[name] for name in ("controller", "learner", "speed")}})
    assert ours["settled_error"] < 0.5 * first_shift(under_pi(document, PLAIN_PI))["settled_error"] and ours["wet"] < 1
    assert cosim.replay("log.csv", loop, gaps=True).maps["learner"].samples in range(1000, len(messy))


def test_the_fit_finds_the_model_that_wrote_the_log():
    frame = machine_and_log()[1]
    truth = load(calibrated := cosim.calibrate(started(frame), plots=False)).data["slaves"]["plant"]["parameters"]
    speeds = {"steps": np.random.default_rng(0).uniform(35, 62, 60).tolist(), "transition": 20}
    changes = {"phases": [{"duration": 20000}], "inputs.u_C": speeds, "record.every": 2}
    rows = cosim.run(calibrated, changes, variant="pi").frame
    names = {"time": "time", "protection.u_E": "u_E [1]", "u_C": "u_C [Hz]"}
    names |= {"plant.p_evap": "p_evap [Pa]", "plant.T_out": "T_out [K]"}
    found = load(cosim.calibrate(started(rows[[*names]].rename(columns=names)), plots=False, overwrite=True))
    again = found.data["slaves"]["plant"]["parameters"]
    for name in ("rate", "delay", "response_time", "slope", "transient_1", "pressure_2", "drying"):
        assert again[name] == pytest.approx(truth[name], rel=0.25), name
    assert again["rate"] * again["delay"] == pytest.approx(truth["rate"] * truth["delay"], rel=0.3)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda frame: frame[::150], "300 s apart"),
        (lambda frame: frame.iloc[frame.index // 150 * 150].assign(time=frame["time"].to_numpy()), "300 s apart"),
        (lambda frame: frame[::30], "60 s apart"),
        (lambda frame: frame[:600], "where 30 are needed"),
        (lambda frame: frame.assign(**{"EEV_opening [%]": 40}), "valve never moves"),
        (lambda frame: frame[::5].assign(**{"EEV_opening [%]": 100 - frame["EEV_opening [%]"]}), "does not fall"),
        (
            lambda frame: frame[::5].assign(**{"EEV_opening [%]": 2 * frame["compressor_speed [Hz]"] ** 0.74}),
            "only ever follows the speed",
        ),
        (lambda frame: frame.assign(**{"T_suction [degC]": frame["T_suction [degC]"].to_numpy()[::-1]}), "."),
    ],
)
def test_a_log_that_cannot_carry_a_design_is_refused_by_its_cause(spoil, cause):
    with pytest.raises(cosim.RunError, match=cause):
        cosim.calibrate(started(spoil(machine_and_log()[1]), units={"p_evap": "bar"}))
    assert "Refused" in Path("log_calibrated.html").read_text() and not Path("log_calibrated.yaml").exists()


def test_the_calibration_with_fixed_gains_refuses_coarse_samples_too():
    Path("log.csv").write_text("time,u_E,u_C\n" + "".join(f"{300 * i},{i % 3},{40 + i % 7}\n" for i in range(99)))
    with pytest.raises(cosim.RunError, match="300 s apart"):
        cosim.calibrate(cosim.init("PropaneRig", controller="map_pid"), log="log.csv")


def with_dew_point():
    document, frame = machine_and_log()
    dew = dew_point(table(fluid_of(document)), 1e5 * frame["p_suction [bar]"].to_numpy()) - 273.15
    return frame.assign(**{"dew point [degC]": dew.round(1)})[::5]


@pytest.mark.parametrize(("scale", "offset", "unit"), [(10, 0, "0.1 bar"), (14.5038, 0, "psi"), (100, 1.013, "kPag")])
def test_a_pressure_with_no_unit_is_held_against_the_dew_point(scale, offset, unit):
    frame = with_dew_point()
    for name in ("p_suction", "p_discharge"):
        frame[name] = scale * (frame.pop(f"{name} [bar]") - offset)
    found = load(started(frame)).data["slaves"]["plant"]["units"]
    assert (found["p_evap"], found["p_cond"]) == (unit, unit)


def test_a_guess_that_physics_contradicts_is_refused():
    frame = with_dew_point()
    pressure, plain = frame["p_suction [bar]"], frame.drop(columns="dew point [degC]")
    wrong = {
        "usual superheat|no dew point": plain.assign(**{"p_suction [bar]": 10 * pressure}),
        "does not agree with 'dew point'": frame.assign(**{"dew point [degC]": frame["dew point [degC]"] - 20}),
        "times the suction pressure": plain.assign(**{"p_discharge [bar]": 0.9 * pressure}),
    }
    for said, log in wrong.items():
        with pytest.raises(cosim.InputError, match=said):
            started(log)
    in_tenths = plain.drop(columns="p_suction [bar]").assign(p_suction=10 * pressure)
    assert load(started(in_tenths)).data["slaves"]["plant"]["units"]["p_evap"] == "0.1 bar"


def test_a_target_is_no_sensor_and_whole_degrees_are_named():
    frame = with_dew_point().drop(columns="p_suction [bar]").rename(columns={"dew point [degC]": "Suction pressure(T)"})
    frame["Evaporating temp. target"] = frame["Suction pressure(T)"] - 2
    frame["T_suction [degC]"] = frame["T_suction [degC]"].round()
    loop = started(frame)
    assert load(loop).data["slaves"]["plant"]["names"]["T_evap"] == "Suction pressure" and "steps of 1 K" in repr(loop)
    with pytest.raises(cosim.RunError, match="too coarse"):
        cosim.calibrate(loop, plots=False)
