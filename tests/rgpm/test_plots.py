import numpy as np
import pytest
from matplotlib import pyplot

import rgpm


@pytest.fixture(autouse=True)
def closed_afterwards():
    yield
    pyplot.close("all")


def learned(inputs):
    labels = {"names": ["a", "b", "c"][:inputs], "units": ["Hz", "1", "K"][:inputs], "output_unit": "W"}
    model, X = rgpm.RGPm([(0, 1)] * inputs, 4, **labels), np.random.default_rng(0).uniform(0, 0.3, (40, inputs))
    model.update(X, X.sum(axis=1))
    return model, X


@pytest.mark.parametrize("inputs", [1, 2, 3])
def test_each_curve_is_the_map_with_its_band(inputs):
    learned(inputs)[0].save("map.json")
    model = rgpm.load("map.json")
    axes = model.plot(at=dict.fromkeys(model.names, 0.2)).axes
    assert [ax.get_xlabel() for ax in axes[:inputs]] == ["a [Hz]", "b", "c [K]"][:inputs]
    assert len(axes) == inputs + 2 * (inputs > 1)  # the surface has a colour bar
    for along, ax in enumerate(axes[:inputs]):
        x, drawn = ax.lines[0].get_data()
        mean, std = model.predict(np.where(np.arange(inputs) == along, x[:, None], 0.2), return_std=True)
        np.testing.assert_allclose(drawn, mean)
        assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(max(mean + 1.96 * std))
        assert ax.get_ylabel() == "y [W]"
    assert axes[0].get_title("left") == ["", "at b = 0.2", "at b = 0.2, c = 0.2 K"][inputs - 1]


def test_it_cuts_through_what_the_map_has_seen():
    model, X = learned(2)
    assert float(model.plot().axes[0].get_title("left").split()[-1]) < 0.4
    x, moved = model.plot(X, X.sum(axis=1), at={"b": 0.1}).axes[0].lines[1].get_data()
    np.testing.assert_allclose(moved, x + 0.1, atol=0.03)


@pytest.mark.parametrize("wrong", [{"at": {"z": 1}}, {"at": {"a": "x"}}, {"y": [1]}, {"X": [[1, 2]], "y": [1, 2]}])
def test_wrong_arguments_are_refused_before_a_figure_opens(wrong):
    before = pyplot.get_fignums()
    with pytest.raises(rgpm.InputError):
        learned(2)[0].plot(**wrong)
    assert pyplot.get_fignums() == before
