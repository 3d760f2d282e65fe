import codecs
from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim.refrigeration.sizing.steady import Steady
from cosim.scenario.loading import load
from tests import commands, cycles
from tests.cosim.refrigeration.sizing.test_heat_pump import held

pytestmark = pytest.mark.slow

SHEET = """\
datasheet:
  fluid: R290
  source: air
  compressor: {speeds: [25 Hz, 110 Hz]}
  valve: {steps: 480}
  charge: 0.9 kg
  ratings:
    - {source: 7 degC, sink: 35 degC, speed: 50 Hz, heat: 5.1 kW, COP: 4.9}
    - {source: -7 degC, sink: 35 degC, speed: 90 Hz, heat: 5.8 kW, COP: 3.0}
"""


def written(text=SHEET, **options):
    Path("unit.yaml").write_text(text, "utf-8")
    return cosim.init("unit.yaml", overwrite=True, **options)


@pytest.mark.parametrize("name", cycles.UNITS)
def test_the_ratings_are_met_and_a_run_shows_what_the_table_says(name):
    found = cosim.init(cycles.saved(cycles.datasheet(name)))
    table = found.table
    np.testing.assert_allclose(table["model's heat [kW]"], table["heat [kW]"], rtol=0.05)
    np.testing.assert_allclose(table["model's COP"], table["COP"], rtol=0.05)
    run = held(load(found), *cycles.UNITS[name][-1][-1], ["heat", "power"])
    assert run.heat / 1e3 == pytest.approx(table["model's heat [kW]"].iloc[-1], rel=0.01)
    assert run.heat / run.power == pytest.approx(table["model's COP"].iloc[-1], rel=0.01)


def test_a_rating_far_from_the_first_guesses_of_the_cycle_is_met():
    ratings = [(20, 30, 30, 11.887, 5.21), (-7, 35, 80, 13.157, 2.27), (15, 24, 120, 36.938, 5.33)]
    row = "    - {{source: {} degC, sink: {} degC, speed: {} Hz, heat: {} kW, COP: {}}}\n"
    head = SHEET.partition("    - ")[0].replace("0.9 kg", "0.15 kg").replace("25 Hz, 110", "20 Hz, 120")
    table = written(head + "".join(row.format(*rating) for rating in ratings)).table
    np.testing.assert_allclose(table["model's heat [kW]"], table["heat [kW]"], rtol=0.01)


def test_it_says_what_it_had_to_assume_and_takes_what_it_is_given():
    bare = (
        "datasheet: {fluid: propane, source: brine, ratings: [{source: 0 °C, sink: 35 °C, heat: 6 kW, power: 1.3 kW}]}"
    )
    said = str(written(bare))
    assert all(words in said for words in ("compressor's speeds", "50 Hz", "charge  ", "valve's steps", "displacement"))
    given = "110 Hz], displacement: 34 cm³/rev, isentropic_efficiency: 72 %}\n  superheat: 5 K"
    found = written(SHEET.replace("110 Hz]}", given))
    assumed, loop = " ".join(row["assumed"] for row in found.parts[0]), load(found).data
    assert not any(word in assumed for word in ("charge", "steps", "displacement", "isentropic", "superheat"))
    size = loop["slaves"]["plant"]["parameters"]
    assert (size["compressor.displacement"], size["valve.steps"], size["charge"]) == (34e-6, 480, 0.9)
    assert loop["inputs"]["y2_d"] == {"constant": "5 K"}


def test_other_units_and_a_file_from_windows_give_the_same_machine():
    usual = load(written()).data["slaves"]["plant"]["parameters"]
    other = SHEET.replace("R290", "r-290").replace("50 Hz", "3000 rpm").replace("35 degC", "95 °F")
    other = other.replace("5.1 kW", "5100 W").replace("0.9 kg", "900 g").replace("\n", "\r\n")
    Path("other.yaml").write_bytes(codecs.BOM_UTF16_LE + other.encode("utf-16-le"))
    size = load(cosim.init("other.yaml")).data["slaves"]["plant"]["parameters"]
    assert all(size[name] == pytest.approx(value, rel=2e-3) for name, value in usual.items())


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("COP: 3.0", "COP: 7.5", r"line 9: .*COP: .*Carnot's is 7\.34"),
        ("COP: 3.0", "COP: 6.5", r"line 9: .*no machine of this kind meets this"),
        ("COP: 3.0", "COP: 0.3", r"line 9: .*heating rod"),
        ("heat: 5.8 kW", "heat: 58 kW", r"line [89]: .*no machine of this kind"),
        ("heat: 5.8 kW", "heat: 5.8", r"line 9: .*no unit. Write it like '5.8 kW'"),
        ("source: 7 degC", "source: 7", r"line 8: .*'7 degC'"),
        ("source: 7 degC", "source: 7 K", r"line 8: .*not between"),
        ("source: 7 degC", "source: 45 degC", r"line 8: .*swapped"),
        ("speed: 90 Hz", "speed: 190 Hz", r"line 9: .*outside `compressor.speeds`"),
        ("speed: 90 Hz, ", "", r"line 9: .*has no speed"),
        (", COP: 3.0", "", r"line 9: .*either `COP` or `power`"),
        ("COP: 3.0", "cop: 3.0", r"line 9: .*Did you mean 'COP'"),
        ("R290", "CO2", r"line 8: .*cannot be transcritical"),
        ("R290", "R2900", r"line 2: .*R2900"),
        ("source: air", "source: water", r"line 3: .*'air' or 'brine'"),
        ("110 Hz]", "110 Hz], displacement: 15 cm3", r"no machine of this kind.*compressor's data"),
        ("datasheet:", "data_sheet:", r"line 1: .*Did you mean 'datasheet'"),
        ("datasheet:", "version: 2\ndatasheet:", r"line 1: .*reads version 1"),
    ],
)
def test_a_sheet_that_cannot_be_right_is_refused_by_line(old, new, said):
    with pytest.raises(cosim.InputError, match=said):
        written(SHEET.replace(old, new))
    assert not Path("unit_loop.yaml").exists()


def makers_map(speed, standard):
    """Fit the ten coefficients to the compressor that the unit's ratings come from."""
    low, high = (grid.ravel() for grid in np.meshgrid(np.linspace(248, 283, 5), np.linspace(303, 335, 5)))
    best, superheat = 0.7 - 0.04 * (speed / 60 - 1) ** 2, 10 if standard == "EN 12900" else 20 / 1.8
    pairs = list(zip(low, high, strict=True))
    flow, power = np.array([cycles.compressor("R290", *dews, superheat, 30e-6 * speed, best) for dews in pairs]).T
    s, d = (T - 273.15 if standard == "EN 12900" else 1.8 * T - 459.67 for T in (low, high))
    terms = np.array([s**0, s, d, s**2, s * d, d**2, s**3, d * s**2, s * d**2, d**3]).T

    def polynomial(values, unit):
        return {"unit": unit, "coefficients": np.linalg.lstsq(terms, values)[0].tolist()}

    found = {"standard": standard, "speed": f"{speed} Hz", "power": polynomial(power / 1e3, "kW")}
    found |= {"evaporating": ["-25 degC", "10 degC"], "condensing": ["30 degC", "62 degC"]}
    if standard == "AHRI 540":
        return found | {"mass_flow": polynomial(flow * 3600 / 0.45359237, "lbm/hr")}
    effect = [h - liquid for dews in pairs for *_, h, _, liquid in [cycles.states("R290", *dews, 10, 2)]]
    return found | {"capacity": polynomial(flow * effect, "W"), "subcooling": "2 K"}


@pytest.mark.parametrize(("standard", "speeds"), [("EN 12900", [30, 60, 100]), ("AHRI 540", [60])])
def test_the_compressor_follows_its_makers_polynomials(standard, speeds):
    sheet = cycles.datasheet("small_propane")
    sheet["compressor"]["maps"] = [makers_map(speed, standard) for speed in speeds]
    size = load(cosim.init(cycles.saved(sheet))).data["slaves"]["plant"]["parameters"]
    with Steady() as steady:
        steady.set(size)
        for low, high, speed in ((255, 310, speeds[0]), (275, 330, speeds[-1]), (268, 308, np.mean(speeds))):
            steady.set({"u_C": speed})
            steady.put({"evaporator.T": low, "condenser.T": high, "evaporator.superheat": 7})
            exact = cycles.compressor("R290", low, high, 7, 30e-6 * speed, 0.7 - 0.04 * (speed / 60 - 1) ** 2)
            assert (steady["compressor.m_flow"], steady["compressor.power"]) == pytest.approx(exact, rel=0.025)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda given: given["power"].update(unit="W"), "isentropic efficiency of"),
        (lambda given: given["power"].update(unit="kg/h"), r"power\.unit"),
        (lambda given: given["power"]["coefficients"].pop(), "at least 10 items"),
        (lambda given: given["mass_flow"]["coefficients"].reverse(), "maps"),
        (lambda given: given.update(standard="EN 12900"), "maps"),
        (lambda given: given.update(standard="ISO"), "Choose from: EN 12900"),
        (lambda given: given.pop("mass_flow"), "needs `mass_flow`"),
    ],
)
def test_a_map_with_a_slip_in_it_is_refused(change, said):
    sheet, given = cycles.datasheet("small_propane"), makers_map(60, "AHRI 540")
    change(given)
    sheet["compressor"]["maps"] = [given]
    with pytest.raises(cosim.InputError, match=said):
        cosim.init(cycles.saved(sheet))


@pytest.mark.parametrize(
    ("plant", "options", "said"),
    [
        ("Machine", {"fluid": "R32"}, "--fluid does not apply.*data sheet"),
        ("Machine", {"fluid": "R32", "draw": 1}, "--fluid does not apply"),
        ("Machine", {"map": {"u_E": "EEV_opening"}}, "--map does not apply"),
        ("PropaneRig", {"fluid": "R32"}, "holds R290"),
        ("PropaneRig", {"sheet": "Log"}, "--sheet"),
        ("unit.yaml", {"units": {"u_E": "%"}}, "--unit does not apply"),
        ("unit.yaml", {"controller": "partial_iol"}, "Leave out --controller"),
        ("unit.yaml", {"draw": 1}, "--draw"),
    ],
)
def test_an_option_that_does_not_apply_is_an_error(plant, options, said):
    Path("unit.yaml").write_text(SHEET)
    with pytest.raises(cosim.InputError, match=said):
        cosim.init(plant, **options)


def test_running_the_data_sheet_itself_points_to_init():
    Path("unit.yaml").write_text(SHEET)
    assert "cosim init --plant" in commands.cosim("run", "unit.yaml", expect=2).stderr


def test_a_bad_day_of_the_written_scenario_is_survived_and_noticed():
    result = cosim.run(written(), {"step": 0.5}, variant="lost_charge")
    assert result.passed and len(result.summary["requirements"]) == 5
    assert "lack_of_capacity" in {alarm["name"] for alarm in result.summary["alarms"]}
    assert all(alarm["start"] > 5 * 3600 for alarm in result.summary["alarms"])
