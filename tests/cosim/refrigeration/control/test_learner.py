from pathlib import Path

import numpy as np
import pytest

import cosim
import rgpm
from cosim.master.planning.plan import Plan
from cosim.scenario.loading import load

RANGES = {"a": (0, 1), "b": (10, 20), "c": (-1, 1), "d": (0, 5)}


class Law:
    inputs = dict.fromkeys(RANGES)
    outputs = {"y": None}  # noqa: RUF012

    def step(self, time, x):
        return {"y": x["a"] ** 2 - 0.05 * x["b"] + 0.3 * x["c"] + 0.1 * x["d"]}


def learned(**more):
    parameters = {"inputs": dict.fromkeys(RANGES, "1"), "ranges": [*RANGES.values()], "points": [4, 3, 3, 3]}
    parameters |= {"monotonic": [1, -1, 1, 1], "sigma_y": 0.01, "length_scale": 2.5, "prior_mean": 0} | more
    inputs = {
        name: {"sine": {"mean": (low + high) / 2, "amplitude": (high - low) / 2.001, "period": period}}
        for (name, (low, high)), period in zip(RANGES.items(), (1.37, 2.91, 4.43, 7.19), strict=True)
    }
    slaves = {"law": {"type": f"{__name__}:Law"}, "learner": {"type": "rgpm_map", "parameters": parameters}}
    connect = {f"{slave}.{name}": name for slave in slaves for name in RANGES} | {"learner.target": "law.y"}
    return cosim.run({"step": 0.1, "duration": 100, "slaves": slaves, "inputs": inputs, "connect": connect})


def test_a_map_of_four_inputs_is_learned():
    points = np.random.default_rng(0).uniform(*np.array([*RANGES.values()]).T, (50, 4))
    truth = [Law().step(0, dict(zip(RANGES, point, strict=True)))["y"] for point in points]
    result = learned()
    found, rows = result.maps["learner"].predict(points), result.frame[:-1]
    assert np.std(found - truth) < 0.05 * np.std(truth)
    direct = rgpm.RGPm(**result.maps["learner"].settings)
    direct.update(rows[[*RANGES]], rows["law.y"])
    np.testing.assert_allclose(found, direct.predict(points), atol=1e-9)


def test_nothing_is_learned_during_a_pause():
    assert learned(pause=1).maps["learner"].samples == 0


def test_what_lies_outside_the_ranges_is_counted_and_not_learned():
    result = learned(ranges=[(0, 0.5), *[*RANGES.values()][1:]])
    outside = int((result.frame.a[:-1] > 0.5).sum())
    assert result.summary["counts"] == {"learner": {"cycles_not_learned_outside_its_ranges": outside}}
    assert 400 < outside == 1000 - result.maps["learner"].samples


PAPERS = {"inputs": {"u_C": "Hz", "y2": "kJ/kg"}, "ranges": [[25, 75], [4, 16]], "monotonic": [1, -1]}
PAPERS |= {"setpoints": {"y2": "y2_d"}}


def in_its_place(connect=None, **changes):
    parameters = {key: value for key, value in (PAPERS | changes).items() if value is not None}
    overrides = {"slaves.learner.type": "rgpm_map", "slaves.learner.parameters": parameters, "plot": None}
    return overrides | {"connect": {"controller.alpha_map": "learner.value"} | (connect or {})}


@pytest.mark.slow
def test_both_types_are_one_learner():
    usual, general = cosim.run("quickstart"), cosim.run("quickstart", in_its_place())
    assert np.array_equal(usual.frame, general.frame) and general.summary["notes"] == usual.summary["notes"]


@pytest.mark.parametrize(
    ("overrides", "told"),
    [
        (in_its_place({"learner.y2_d": None}, setpoints=None), "adds a feedback"),
        (in_its_place({"learner.y2_d": None, "learner.y2": "plant.dh_SH"}, setpoints=None), "adds a feedback"),
        (in_its_place({"learner.y2_d": None, "learner.y2": "setpoint.y2_d"}, setpoints=None), "learns at the set-p"),
        (in_its_place(monotonic=None), "no `monotonic`"),
        (in_its_place({"learner.target": None}), "no `target`"),
    ],
)
def test_a_run_says_what_the_general_learner_lacks(overrides, told):
    (warning,) = Plan(load("quickstart", overrides)).warnings
    assert told in warning
    assert "`" in told or "`setpoints: {y2: y2_d}`, and connect learner.y2 to sensor.y and learner.y2_d to" in warning


@pytest.mark.parametrize(
    ("setpoints", "cause"),
    [({"y3": "a"}, "none of the `inputs`"), ({"y2": "u_C"}, "already has a port"), (["y2"], "name of a new port")],
)
def test_wrong_setpoints_are_refused(setpoints, cause):
    with pytest.raises(cosim.InputError, match=f"setpoints: .*{cause}"):
        cosim.check("quickstart", in_its_place(setpoints=setpoints))


def test_a_third_input_learns_at_the_measured_point_and_serves_at_the_set_point():
    third = {"inputs": PAPERS["inputs"] | {"T_U": "degC"}, "ranges": [*PAPERS["ranges"], [15, 25]]}
    overrides = {"slaves.learner.parameters": third | {"monotonic": [1, -1, 0], "points": [5, 5, 2]}}
    overrides |= {"inputs.weather": {"sine": {"mean": "20 degC", "amplitude": 1, "period": 200}}}
    result = cosim.run("quickstart", overrides | {"connect": {"plant.T_U": "weather", "learner.T_U": "weather"}})
    gated, last = result.frame.query("`gate.open` == 1 and learn == 1"), result.frame.iloc[-1]
    direct = rgpm.RGPm(**result.maps["learner"].settings)
    direct.update(np.column_stack([gated.u_C, gated["sensor.y"] / 1e3, gated.weather]), gated["controller.alpha_hat"])
    assert direct.samples > 1000
    assert last["learner.alpha"] == pytest.approx(direct.predict([last.u_C, last.y2_d, last.weather])[0], abs=1e-7)


def test_a_sample_that_the_earlier_kernel_had_half_averaged_is_finished():
    overrides = {"slaves.learner.parameters.average": "4 s", "duration": 30}
    whole = cosim.run("quickstart", overrides)
    cosim.run("quickstart", overrides, out="cut", until=18, plots=False)
    with np.load("cut/state.npz") as file:
        arrays = dict(file)
    owner = next(name.removesuffix(".sum_target") for name in arrays if name.endswith(".sum_target"))
    sums = arrays.pop(f"{owner}.sum")
    assert sums[0, 1] > 0
    np.savez(Path("cut/state.npz"), **arrays, **{f"{owner}.sum_u_C": sums[:, 0], f"{owner}.sum_y2": sums[:, 1]})
    resumed = cosim.run("quickstart", overrides, resume="cut", plots=False)
    assert np.array_equal(resumed.maps["learner"].mean, whole.maps["learner"].mean)
    assert not [note for note in resumed.summary["notes"] if "learner" in note]


def test_inspect_lists_the_ports():
    assert {"INPUT", "SETPOINT", "target", "gate", "value", "shift", "average"} < set(cosim.inspect("rgpm_map").name)
