import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

import cosim
from cosim import shipped
from cosim.fluids import fit, table


def in_coolprop(fluid):
    return f"{fluid}.mix" if fluid in ("R454B", "R454C", "R513A") else fluid


@pytest.mark.parametrize("fluid", [*table.SHIPPED, "R152A"])
def test_the_tables_are_coolprops(fluid):
    record = table.table(fluid)
    T = np.linspace(223, 293 if fluid == "R744" else 303, 24)
    for name, key, quality in (("p_sat", "P", 1), ("h_v", "H", 1), ("rho_l", "D", 0), ("rho_v", "D", 1)):
        exact = PropsSI(key, "T", T, "Q", quality, in_coolprop(fluid))
        np.testing.assert_allclose(table.at(record, name, T), exact, rtol=1e-3)
    np.testing.assert_allclose(table.at(record, "h_l", T), PropsSI("H", "T", T, "Q", 0, in_coolprop(fluid)), atol=100)


@pytest.mark.parametrize("fluid", table.SHIPPED)
@pytest.mark.parametrize("dew", [226.0, 275.0])
def test_the_superheat_counts_from_the_dew_point(fluid, dew):
    p = PropsSI("P", "T", dew, "Q", 1, in_coolprop(fluid))
    meter = {"type": "superheat", "parameters": {"fluid": fluid, "p_evap": p, "T_out": dew + 8}}
    row = cosim.run({"step": 1, "duration": 1, "slaves": {"meter": meter}}).frame.iloc[-1]
    outlet = PropsSI("H", "P|gas", p, "T", dew + 8, in_coolprop(fluid))
    assert row["meter.dT_SH"] == pytest.approx(8, abs=0.01)
    assert 1e3 * row["meter.y2"] == pytest.approx(outlet - PropsSI("H", "T", dew, "Q", 1, in_coolprop(fluid)), rel=0.02)


def test_a_starved_evaporator_below_the_table_still_has_its_dew_point():
    meter = {"type": "superheat", "parameters": {"p_evap": PropsSI("P", "T", 202, "Q", 1, "R134a"), "T_out": 250}}
    frame = cosim.run({"step": 1, "duration": 1, "slaves": {"meter": meter}}).frame
    assert frame["meter.dT_SH"].iloc[-1] == pytest.approx(48, abs=0.5)


def test_a_pressure_outside_the_table_is_a_missing_one():
    meter = {"type": "superheat", "parameters": {"p_evap": "0.05 bar", "T_out": 250}}
    assert cosim.run({"step": 1, "duration": 1, "slaves": {"meter": meter}}).frame["meter.dT_SH"].isna().all()


@pytest.mark.parametrize("fluid", ["R134a", "R290"])
def test_modelica_and_the_controller_share_their_coefficients(fluid):
    source = fit.modelica_source(fluid, table.coefficients(fluid))
    assert (shipped.MODELICA / "Fluids" / f"{fluid}.mo").read_text() == source
