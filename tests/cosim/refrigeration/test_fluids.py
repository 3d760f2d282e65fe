import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

import cosim
from cosim import shipped
from cosim.refrigeration.fluids import catalogue, fit, table
from tests.cycles import BLENDS


def in_coolprop(fluid):
    return f"{fluid}.mix" if fluid in BLENDS else fluid


def measured(**parameters):
    return cosim.run({"step": 1, "duration": 1, "slaves": {"meter": {"type": "superheat", "parameters": parameters}}})


@pytest.mark.slow
@pytest.mark.parametrize("fluid", [*catalogue.SHIPPED, "R152A"])
def test_the_tables_are_coolprops(fluid):
    record = table.table(fluid)
    T = np.linspace(record["low"][0], record["high"][0] - 12 * (fluid in BLENDS), 24)  # CoolProp fails beyond that
    assert T[0] <= (217 if fluid == "R744" else 200) and record["high"][0] >= (301 if fluid == "R744" else 341)
    for name, key, quality in (("p_sat", "P", 1), ("h_v", "H", 1), ("rho_l", "D", 0), ("rho_v", "D", 1)):
        exact = PropsSI(key, "T", T, "Q", quality, in_coolprop(fluid))
        errors = np.abs(table.at(record, name, T) / exact - 1)[known := np.isfinite(exact)]
        assert known.sum() > 20 and errors.max() < 5e-3 and errors[T[known] < 303].max() < 1e-3
    exact = PropsSI("H", "T", T, "Q", 0, in_coolprop(fluid))
    assert np.abs(table.at(record, "h_l", T) - exact)[np.isfinite(exact)].max() < 300


@pytest.mark.parametrize("name", catalogue.SHIPPED)
def test_the_public_properties_are_the_kernels(name):
    fluid, record = cosim.Fluid(name), table.table(name)
    T = np.linspace(fluid.low + 0.1, fluid.high - 0.1, 12)
    for curve, values, slopes in zip(
        ("p_sat", *fluid.slopes(T)._fields[1:]), fluid.saturation(T), fluid.slopes(T), strict=True
    ):
        below, here, above = (table.at(record, curve, T + step) for step in (-1e-4, 0, 1e-4))
        np.testing.assert_allclose(values, here, rtol=1e-9)
        np.testing.assert_allclose(slopes, (above - below) / 2e-4, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(fluid.dew_point(fluid.saturation(T).p), T, atol=1e-4)
    assert np.isnan([*fluid.saturation(fluid.high + 1), fluid.dew_point(1e8)]).all()


@pytest.mark.parametrize("fluid", catalogue.SHIPPED)
@pytest.mark.parametrize("dew", [226.0, 275.0])
def test_the_superheat_counts_from_the_dew_point(fluid, dew):
    p = PropsSI("P", "T", dew, "Q", 1, in_coolprop(fluid))
    meter = {"type": "superheat", "parameters": {"fluid": fluid, "p_evap": p, "T_out": dew + 8}}
    row = cosim.run({"step": 1, "duration": 1, "slaves": {"meter": meter}}).frame.iloc[-1]
    outlet = PropsSI("H", "P|gas", p, "T", dew + 8, in_coolprop(fluid))
    assert row["meter.dT_SH"] == pytest.approx(8, abs=0.01)
    assert 1e3 * row["meter.y2"] == pytest.approx(outlet - PropsSI("H", "T", dew, "Q", 1, in_coolprop(fluid)), rel=0.02)


@pytest.mark.parametrize(("fluid", "dew"), [("R134a", 313.15), ("R134a", 202), ("R-404A", 213), ("r1234ze", 350)])
def test_the_tables_reach_from_freezers_to_dryers(fluid, dew):
    result = measured(fluid=fluid, p_evap=PropsSI("P", "T", dew, "Q", 1, table.shipped_name(fluid)), T_out=dew + 7)
    assert result.frame["meter.dT_SH"].iloc[-1] == pytest.approx(7, abs=0.01) and not result.summary["alarms"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["r-22", "R 455a"])
def test_other_fluids_come_from_coolprop_however_they_are_spelt(name):
    exact = PropsSI("P", "T", 270, "Q", 1, "R22" if name == "r-22" else "R455A.mix")
    assert table.at(table.table(name), "p_sat", 270) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("fluid", [*BLENDS, "R407C", "R290"])
def test_a_blend_has_its_glide(fluid):
    bubble = PropsSI("T", "P", PropsSI("P", "T", 268, "Q", 1, in_coolprop(fluid)), "Q", 0, in_coolprop(fluid))
    assert table.on_dew_line(fluid, "glide", 268) == pytest.approx(268 - bubble, abs=0.02)


@pytest.mark.parametrize("pressure", ["0.05 bar", "45 bar"])
def test_a_pressure_outside_the_table_is_a_missing_one_and_raises_an_alarm(pressure):
    result = measured(p_evap=pressure, T_out=250)
    assert result.frame["meter.dT_SH"].isna().all()
    assert [alarm["name"] for alarm in result.summary["alarms"]] == ["dew_point_outside_table"]


@pytest.mark.parametrize(("T_liquid", "p_cond"), [("35 degC", None), ("15 degC", "90 bar"), ("5 degC", "45 bar")])
def test_the_enthalpy_of_carbon_dioxide_is_right_or_missing(T_liquid, p_cond):
    known = {"p_cond": p_cond} if p_cond else {}
    result = measured(fluid="CO₂", p_evap="30 bar", T_out=275, T_liquid=T_liquid, **known)
    h_in, alarms = result.frame["meter.h_in"].iloc[-1], [alarm["name"] for alarm in result.summary["alarms"]]
    if p_cond == "45 bar":
        assert h_in == pytest.approx(PropsSI("H", "T", 278.15, "P", 45e5, "R744"), rel=0.005) and not alarms
    else:
        assert np.isnan(h_in) and alarms == ["liquid_outside_table"]


@pytest.mark.parametrize("fluid", ["R134a", "R290"])
def test_modelica_and_the_controller_share_their_coefficients(fluid):
    source = fit.modelica_source(fluid, table.coefficients(fluid))
    assert (shipped.MODELICA / "Fluids" / f"{fluid}.mo").read_text() == source
    assert (shipped.MODELICA / "Fluids/Propane.mo").read_text() == fit.propane_source(table.cycle_parameters("R290"))
