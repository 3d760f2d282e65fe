"""A maker's polynomials, made with CoolProp, against the compressor of the plant that `init` has written."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.refrigeration.sizing.steady import Steady
from cosim.scenario.loading import load
from tests import cycles

pytestmark = pytest.mark.slow


def terms(low, high, in_fahrenheit=False):
    s, d = (1.8 * T - 459.67 if in_fahrenheit else T - 273.15 for T in (low, high))
    return np.array([s**0, s, d, s**2, s * d, d**2, s**3, d * s**2, s * d**2, d**3]).T


def grid(evaporating, condensing, points):
    return (
        T.ravel() + 273.15 for T in np.meshgrid(np.linspace(*evaporating, points), np.linspace(*condensing, points))
    )


def polynomial(basis, values, unit):
    """Each point counts by its relative error, as the standards' tolerances do."""
    return {"unit": unit, "coefficients": np.linalg.lstsq(basis / values[:, None], values**0)[0].tolist()}


def in_the_plant(found, low, high, superheat, speed):
    """Return the flow and the power, with the plant's own charge and volumes."""
    with Steady() as steady:
        steady.set(load(found).data["slaves"]["plant"]["parameters"] | {"u_C": speed})
        shares = {"evaporator.M": 0.2 * steady["charge"], "condenser.M": 0.8 * steady["charge"]}
        rows = []
        for dews in zip(low, high, strict=True):
            steady.put(shares | {"evaporator.T": dews[0], "condenser.T": dews[1], "evaporator.superheat": superheat})
            assert (steady["compressor.inlet.T_dew"], steady["compressor.outlet.T_dew"]) == pytest.approx(dews, abs=0.2)
            rows.append((steady["compressor.m_flow"], steady["compressor.power"]))
    return np.array(rows)


def ideal(fluid, low, high, superheat, swept, efficiency):
    _, _, rho, h, work, liquid = np.array(
        [cycles.states(fluid, *T, superheat, 3) for T in zip(low, high, strict=True)]
    ).T
    return rho * swept, rho * swept * work / efficiency, h - liquid


def ideal_sheet(fluid, source, heat, evaporating, condensing, efficiency=0.7):
    flow, power, effect = (x[0] for x in ideal(fluid, [266.0], [311.0], 6, 1, efficiency))
    swept, (low, high) = heat / (flow * effect + 0.95 * power), grid(evaporating, condensing, 5)
    flows, powers, _ = ideal(fluid, low, high, 10, swept, efficiency)
    basis = terms(low, high)
    given = {"standard": "EN 12900", "speed": "50 Hz", "superheat": "10 K"}
    given |= {"mass_flow": polynomial(basis, 3600 * flows, "kg/h"), "power": polynomial(basis, powers, "W")}
    given |= {"evaporating": [f"{T} degC" for T in evaporating], "condensing": [f"{T} degC" for T in condensing]}
    rating = {"source": "2 degC", "sink": "35 degC", "heat": f"{heat} W", "power": f"{swept * power + 0.012 * heat} W"}
    return {"fluid": fluid, "source": source, "compressor": {"maps": [given]}, "ratings": [rating]}, swept


@settings(max_examples=20, deadline=None)
@given(
    st.sampled_from(["R290", "R32", "R410A", "R134a", "R1234yf", "R407C", "R404A"]),
    st.sampled_from(["air", "brine"]),
    st.floats(2e3, 1e5),
    st.none() | st.floats(-1.3, 1.5).map(lambda power: 10**power),
    st.tuples(st.integers(-30, -10), st.integers(0, 15)),
    st.tuples(st.integers(25, 35), st.integers(45, 62)),
    st.floats(0.6, 0.8),
)
def test_the_sized_plant_follows_the_map_of_an_ideal_compressor(fluid, source, heat, charge, low, high, efficiency):
    sheet, swept = ideal_sheet(fluid, source, heat, low, high, efficiency)
    found = cosim.init(cycles.saved(sheet | ({"charge": f"{charge} kg"} if charge else {})), overwrite=True)
    (low, high), (given,) = grid(low, high, 6), sheet["compressor"]["maps"]
    ours = in_the_plant(found, low, high, 10, 50)
    mapped = np.column_stack([terms(low, high) @ given[key]["coefficients"] for key in ("mass_flow", "power")])
    np.testing.assert_allclose(ours, mapped / [3600, 1], rtol=0.005)
    np.testing.assert_allclose(ours, np.column_stack(ideal(fluid, low, high, 10, swept, efficiency)[:2]), rtol=0.01)


def test_a_range_whose_corners_no_compressor_reaches_is_followed_wherever_one_runs():
    sheet, _ = ideal_sheet("R290", "air", 9e3, (-30, 15), (30, 65))
    (given,) = sheet["compressor"]["maps"]
    given |= {"evaporating": ["-30 degC", "25 degC"], "condensing": ["20 degC", "65 degC"]}
    found, (low, high) = cosim.init(cycles.saved(sheet)), grid((-30, 25), (20, 65), 8)
    ours, runs = in_the_plant(found, low, high, 10, 50), high - low > 12
    np.testing.assert_allclose(ours[runs, 1], terms(low, high)[runs] @ given["power"]["coefficients"], rtol=0.02)
    assert "corners left out" in str(found) and ours[~runs, 1].max() < ours[runs, 1].max()


@pytest.mark.parametrize("is_stated", [True, False])
def test_the_map_of_a_freezers_piston_compressor_is_followed_though_its_flow_dwindles(is_stated):
    def piston(low, high):
        p_low, p_high, rho, _, work, _ = np.array(
            [cycles.states("R404A", *T, 10, 0) for T in zip(low, high, strict=True)]
        ).T
        flow = rho * 5e-3 * (1.02 - 0.045 * (p_high / p_low) ** 0.9)
        return flow, flow * work / 0.65 + 300

    low, high = grid((-45, -10), (20, 55), 6)
    flow, power = (polynomial(terms(low, high), *each) for each in zip(piston(low, high), ("kg/s", "W"), strict=True))
    given = {"standard": "EN 12900", "mass_flow": flow, "power": power, "superheat": "10 K"}
    given |= {"evaporating": ["-45 degC", "-10 degC"], "condensing": ["20 degC", "55 degC"]} if is_stated else {}
    (flow,), (power,) = piston([241.0], [314.0])
    effect = np.subtract(*np.array(cycles.states("R404A", 241, 314, 6, 3))[[3, 5]])
    rating = {
        "source": "-24 degC",
        "sink": "32 degC",
        "cooling": f"{0.96 * flow * effect} W",
        "power": f"{1.1 * power} W",
    }
    sheet = {"fluid": "R404A", "source": "air", "sink": "air", "compressor": {"maps": [given]}, "ratings": [rating]}
    found, (low, high) = cosim.init(cycles.saved(sheet)), grid((-40, -25), (32, 50), 4)
    mapped = np.column_stack([terms(low, high) @ given[key]["coefficients"] for key in ("mass_flow", "power")])
    np.testing.assert_allclose(in_the_plant(found, low, high, 10, 50), mapped, rtol=0.01)


def test_a_rating_that_needs_another_compressor_scales_the_map_and_says_by_how_much():
    sheet, _ = ideal_sheet("R290", "brine", 9e3, (-20, 10), (30, 55))
    sheet["ratings"][0]["heat"] = "12.6 kW"
    sheet["ratings"][0]["power"] = f"{1.4 * float(sheet['ratings'][0]['power'][:-2])} W"
    found, (low, high) = cosim.init(cycles.saved(sheet)), grid((-20, 10), (30, 55), 3)
    (row,) = (row for row in found.parts[0] if "against its maps" in row["assumed"])
    mapped = terms(low, high) @ sheet["compressor"]["maps"][0]["mass_flow"]["coefficients"] / 3600
    excess = 100 * (in_the_plant(found, low, high, 10, 50)[:, 0] / mapped - 1).max()
    assert "scaled" in row["why"] and excess > 2 and float(row["value"].split()[0]) == pytest.approx(excess, abs=0.2)


def makers_map(speed, standard, in_fahrenheit):
    """Fit the ten coefficients to the compressor that the unit's ratings come from."""
    low, high = grid((-25, 10), (30, 62), 5)
    best, superheat = 0.7 - 0.04 * (speed / 60 - 1) ** 2, 10 if "12900" in standard else 20 / 1.8
    pairs, basis = list(zip(low, high, strict=True)), terms(low, high, in_fahrenheit)
    flow, power = np.array([cycles.compressor("R290", *dews, superheat, 30e-6 * speed, best) for dews in pairs]).T
    found = {"standard": standard, "speed": f"{speed} Hz", "power": polynomial(basis, power / 1e3, "kW")}
    found |= {"evaporating": ["-25 degC", "10 degC"], "condensing": ["30 degC", "62 degC"]}
    if "540" in standard:
        return found | {"mass_flow": polynomial(basis, flow * 3600 / 0.45359237, "lbm/hr")}
    effect = [h - liquid for dews in pairs for *_, h, _, liquid in [cycles.states("R290", *dews, 10, 2)]]
    return found | {"capacity": polynomial(basis, flow * effect, "W"), "subcooling": "2 K"}


@pytest.mark.parametrize(
    ("standard", "in_fahrenheit", "speeds"),
    [
        ("DIN EN 12900:2013", False, [30, 60, 100]),
        ("AHRI 540", True, [60]),
        ("AHRI 540-2020", False, [60]),
        ("ANSI/AHRI Standard 540 (SI)-2015", False, [60]),
        ("ARI 540-99 I-P", True, [60]),
    ],
)
def test_the_compressor_follows_its_makers_polynomials(standard, in_fahrenheit, speeds):
    sheet = cycles.datasheet("small_propane")
    sheet["compressor"]["maps"] = [makers_map(speed, standard, in_fahrenheit) for speed in speeds]
    found = cosim.init(cycles.saved(sheet))
    for low, high, speed in ((255, 310, speeds[0]), (275, 330, speeds[-1]), (268, 308, np.mean(speeds))):
        exact = cycles.compressor("R290", low, high, 7, 30e-6 * speed, 0.7 - 0.04 * (speed / 60 - 1) ** 2)
        assert in_the_plant(found, [low], [high], 7, speed)[0] == pytest.approx(exact, rel=0.015)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda given: given["power"].update(unit="W"), "isentropic efficiency of"),
        (lambda given: given["power"].update(unit="kg/h"), r"power\.unit"),
        (lambda given: given["power"].update(unit=""), r"power\.unit"),
        (lambda given: given["power"]["coefficients"].pop(), "at least 10 items"),
        (lambda given: given["mass_flow"]["coefficients"].reverse(), "maps"),
        (lambda given: given.update(standard="EN 12900"), "in degC, its flow does not follow the density"),
        (lambda given: given.update(standard="AHRI 540 (SI)"), "in degC, its flow does not follow the density"),
        (lambda given: given.update(standard="ISO"), "Choose from: EN 12900"),
        (lambda given: given.pop("mass_flow"), "needs `mass_flow`"),
        (lambda given: given.pop("speed"), "has no speed"),
    ],
)
def test_a_map_with_a_slip_in_it_is_refused(change, said):
    sheet, given = cycles.datasheet("small_propane"), makers_map(60, "AHRI 540", True)
    change(given)
    sheet["compressor"]["maps"] = [given]
    with pytest.raises(cosim.InputError, match=said):
        cosim.init(cycles.saved(sheet))
