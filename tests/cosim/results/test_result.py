from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from CoolProp.CoolProp import PropsSI

import cosim
from cosim.refrigeration.figures.cycle import cycle_figure


@pytest.mark.slow
def test_a_result_is_brief_and_has_a_table_and_a_figure_in_words():
    result = cosim.run("working_day", {"duration": 12000})
    assert len(repr(result)) < 600 and "<table>" in result._repr_html_()
    assert result.metrics.loc["first", "COP"] == result.summary["phases"]["first"]["COP"]
    figure = result.plot("superheat.T_evap", "superheat.dT_SH", "protection.u_E")
    assert [ax.get_ylabel() for ax in figure.axes] == ["temperature\n[°C]", "superheat\n[K]", "valve opening\n[%]"]
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), result.frame["superheat.T_evap"] - 273.15)
    assert {"compressor stands", "defrost"} <= {text.get_text() for text in figure.axes[-1].get_legend().texts}
    with pytest.raises(cosim.InputError, match="Did you mean"):
        result.plot("superheat.T_evp")


def test_the_cycle_is_that_of_coolprop():
    figure = cycle_figure(cosim.run("working_day", {"duration": 1000}))
    (liquid, _, outlet), (high, low, _) = figure.axes[0].lines[2].get_data()
    dew, bubble = (PropsSI("T", "P", 1e5 * p, "Q", 1, "R290") for p in (low, high))
    assert outlet == pytest.approx(PropsSI("H", "P", 1e5 * low, "T", dew + 7, "R290") / 1e3, abs=2)
    assert liquid == pytest.approx(PropsSI("H", "P", 1e5 * high, "T", bubble - 3, "R290") / 1e3, abs=3)


def test_rows_are_recorded_in_the_users_units_and_the_header_says_so():
    changes = {"duration": 2, "record": {"units": {"plant.T_*": "degC", "plant.p_evap": "bar"}}}
    own, si = (
        cosim.run("quickstart", changes, out="o", formats=["with-units"], plots=False),
        cosim.run("quickstart", {"duration": 2}),
    )
    headed = pd.read_csv(Path("o/results.with-units.csv"))
    np.testing.assert_allclose(headed["plant.T_evap [degC]"], si.frame["plant.T_evap"] - 273.15)
    np.testing.assert_allclose(own.frame["plant.p_evap"], si.frame["plant.p_evap"] / 1e5)
    assert own.metrics.equals(si.metrics)
