import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim import InputError, units

FAMILIES = [
    ["3000 rpm", "50 Hz", "50 1/s", f"{100 * math.pi} rad/s", "3000 rev/min", "3000 1/min", "50 s-1", "18000 deg/s"],
    ["20 °C", "20degC", "293.15 K", "68 degF", "20 deg C"],
    ["1.01325 bar", "101325 Pa", "0 barg", "0.101325 MPa", "101325 N/m2"],
    ["14 kJ/kg", "14000 J/kg", "14000 J.kg-1"],
    ["55 %", "0.55 1"],
    ["500 W/(m2.K)", "0.5 kW/(m^2 K)", "500 W/(m²·K)"],
    ["0.8 Ohm", "800 mOhm", "0.0008 kOhm", "0.8 ohm", "0.8 V/A"],
    ["2 N.m", "2 Nm", "2000 mNm", "0.002 kNm"],
    ["3 kvar", "3000 V.A"],
    ["9 degRk", "5 K"],
    ["10ms", "0.01 s", "1e-2 s"],
]
pairs = st.sampled_from(FAMILIES).flatmap(lambda family: st.tuples(*[st.sampled_from(family)] * 3))


@pytest.mark.parametrize("family", FAMILIES)
def test_equal_quantities(family):
    for given_as in family:
        for wanted in family:
            number, unit = units.split(wanted)
            assert units.magnitude(given_as, unit) == pytest.approx(number, abs=1e-9)


@given(pairs, st.floats(-1e6, 1e6))
def test_converting_by_a_detour_changes_nothing(three, value):
    a, b, c = (units.split(text)[1] for text in three)
    assert units.convert(units.convert(value, a, b), b, c) == pytest.approx(
        units.convert(value, a, c), rel=1e-9, abs=1e-6
    )


@pytest.mark.parametrize("name", units.COMMON)
def test_the_shortcuts_are_pints(name):
    assert units.conversion(units.unit(name), units.through_pint(name)) == pytest.approx((1, 0), abs=1e-12)


def test_a_difference_has_no_offset():
    assert units.magnitude("8 K", units.unit("degC").difference()) == 8


@pytest.mark.parametrize("text", ["1 bar", "1 s**9**9**9", "1 Hz + 1", "nan Hz", "1,5 Hz", "1e999 Hz", "1 1000/s"])
def test_what_is_no_speed_is_refused(text):
    with pytest.raises(InputError):
        units.magnitude(text, units.unit("Hz"))


@given(st.text("0123456789.e-+*/()^ mskgKW%°", max_size=12))
def test_any_text_is_a_finite_number_or_a_message(text):
    with contextlib.suppress(InputError):
        assert math.isfinite(units.split(text)[0])
