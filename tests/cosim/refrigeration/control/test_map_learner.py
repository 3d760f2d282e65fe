import numpy as np

import cosim
import rgpm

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
