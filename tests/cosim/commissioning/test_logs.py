"""From a whole machine's log to a controller."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim.scenario.loading import load
from tests.benchmarks.logs import first_shift
from tests.benchmarks.machines import under_pi
from tests.logged import PLAIN_PI, fluid_of, logged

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
    assert again["rate"] * again["delay"] == pytest.approx(truth["rate"] * truth["delay"], rel=0.3)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda frame: frame[::150], "300 s apart"),
        (lambda frame: frame.iloc[frame.index // 150 * 150].assign(time=frame["time"].to_numpy()), "300 s apart"),
        (lambda frame: frame[::30], "60 s apart"),
        (lambda frame: frame[:600], "where 30 are needed"),
        (lambda frame: frame.assign(**{"EEV_opening [%]": 40}), "valve never moves"),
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
        cosim.calibrate(cosim.init(out="rig.yaml", draw=3, controller="map_pid"), log="log.csv")
