import codecs
from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim.refrigeration.sizing.sheet import Sheet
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


PRINTED = """\
datasheet:
  fluid: R-410A
  source: air
  ratings:
    - source: 47 ºF
      sink: 95 ℉
      heat: 36,000 Btuh
      power: 2.7 kW
      COP: 3,9
    - {source: –8.3 °C, sink: 35 °C, heat: 23,000 BTU/hr, COP: 2.7}
"""


def test_a_sheet_as_it_is_printed_gives_the_machine_of_a_clean_one():
    ratings = [("47 degF", "95 degF", "10550.56 W", 3.9), ("-8.3 degC", "35 degC", "6740.63 W", 2.7)]
    rows = [dict(zip(("source", "sink", "heat", "COP"), rating, strict=True)) for rating in ratings]
    clean = cosim.init(cycles.saved({"fluid": "R410A", "source": "air", "ratings": rows}, "clean.yaml"))
    size, printed = (load(found).data["slaves"]["plant"]["parameters"] for found in (clean, written(PRINTED)))
    assert all(printed[name] == pytest.approx(value, rel=2e-3) for name, value in size.items())


@pytest.mark.parametrize(
    ("printed", "watts"),
    [
        *((f"36{unit}", 10550.6) for unit in (" MBH", "MBh", " MBtu/h", " kBtu/hr", ",000 BTU", " 000 Btu/h")),
        *((f"3 {unit}", 10550.6) for unit in ("tons", "Ton", "TR", "RT")),
        *((text, 5100) for text in ("5,100 W", "5'100 W", "5,1 kW", "5,10 kW", "5 100 W")),
        ("1,200,000 Btuh", 351685),
        ("0,550 kW", 550),
        ("8,600 kcal/h", 9995),
    ],
)
def test_a_capacity_is_read_as_makers_print_it(printed, watts):
    rating = {"source": "7 degC", "sink": "35 degC", "heat": printed, "COP": 4}
    sheet = Sheet(load({"datasheet": {"fluid": "R32", "source": "air", "ratings": [rating]}}))
    assert sheet.ratings[0].capacity == pytest.approx(watts, rel=1e-3)


@pytest.mark.parametrize(
    ("given", "EER"),
    [
        ({"cooling": "3 tons", "EER": 12}, 12 / 3.412),
        ({"cooling": "36,000 Btuh", "EER": 3.4}, 3.4),
        ({"cooling": "36 MBH", "EER": 12, "power": "3 kW", "COP": 3.5}, 12 / 3.412),
        ({"cooling": "10 kW", "EER": "12 Btu/Wh"}, 12 / 3.412),
        ({"cooling": "10 kW", "COP": 3.2}, 3.2),
        ({"cooling": "10 kW", "power": "4 kW"}, 2.5),
        ({"cooling": "8000 Btu/h", "EER": 8}, 8 / 3.412),
        ({"cooling": "1 ton", "EER": "11 Btu/W·h"}, 11 / 3.412),
        ({"cooling": "300 tons", "EER": "1.1 kW/ton"}, 3.517 / 1.1),
        ({"cooling": "1 kW", "EER": 2, "source": "35 degC"}, 2),
        ({"cooling": "2000 Btu/h", "EER": 4.5, "source": "35 degC"}, 4.5 / 3.412),
        ({"cooling": "18000 Btu/h", "EER": 6}, "as in `6 W/W` or `6 Btu/Wh`"),
        ({"cooling": "100 tons", "EER": 1.2}, "Write `1.2 kW/ton`"),
        ({"cooling": "10 kW", "EER": 12}, "as in `12 W/W` or `12 Btu/Wh`"),
        ({"cooling": "10 kW", "EER": "50 W/W"}, r"Carnot's is 37\.5"),
        ({"cooling": "10 kW", "EER": 3, "source": "35 degC", "sink": "27 degC"}, "swapped"),
    ],
)
def test_an_eer_is_taken_in_its_own_unit_or_refused(given, EER):
    rating = {"source": "27 degC", "sink": "35 degC"} | given
    document = load({"datasheet": {"fluid": "R32", "source": "air", "sink": "air", "ratings": [rating]}})
    if isinstance(EER, str):
        with pytest.raises(cosim.InputError, match=EER):
            Sheet(document)
    else:
        assert pytest.approx(EER, rel=1e-3) == Sheet(document).ratings[0].COP


@pytest.mark.parametrize("kept", [(), ("speeds",), ("one speed",), ("displacement",)])
def test_the_speeds_of_an_inverter_are_found_and_shown(kept):
    true = np.array([95, 45, 28])
    points = zip((-7, 2, 7), (34, 30, 27), true.tolist(), strict=True)
    ratings = [cycles.rating("R290", "air", 30, 0.7, *point) for point in points]
    for rating in ratings["one speed" in kept :]:
        del rating["speed"]
    known = {"speeds": ["20 Hz", "110 Hz"], "displacement": "30 cm3"}
    sheet = {"fluid": "R290", "source": "air", "compressor": {key: known[key] for key in known if key in kept}}
    found = cosim.init(cycles.saved(sheet | {"ratings": ratings}))
    table, speeds = found.table, found.table["speed [Hz]"].to_numpy()
    np.testing.assert_allclose(table["model's heat [kW]"], table["heat [kW]"], rtol=0.01)
    np.testing.assert_allclose(speeds / speeds[1], true / true[1], rtol=0.15)
    np.testing.assert_allclose(speeds, true, rtol=0.25)  # sizing expects frost at -7 degC, which this unit lacks
    assert found.parts[0][0]["assumed"] == "ratings' missing speeds"
    day = load(found).data["inputs"]["u_C"]["steps"]
    assert max(day) == (110 if "speeds" in kept else speeds.max())


@pytest.mark.parametrize(("unit", "factor"), [("kW", 1), ("kBtu/h", 1), ("kBtu/h", 3.412)])
def test_the_hardest_rating_tells_the_unit_of_all_eers(unit, factor):
    loads = [(20, 15.5), (25, 9.1), (30, 5.6), (35, 3.6)]
    rows = [{"source": "27 degC", "sink": f"{T} degC", "cooling": f"9 {unit}", "EER": factor * EER} for T, EER in loads]
    sheet = Sheet(load({"datasheet": {"fluid": "R32", "source": "air", "sink": "air", "ratings": rows}}))
    assert [rating.COP for rating in sheet.ratings] == pytest.approx([EER for _, EER in loads], rel=1e-3)
    assert ("EER's unit" in sheet.assumed) == (unit != "kW")


def alone(fluid, medium, **rating):
    return cosim.init(cycles.saved({"fluid": fluid, "source": medium, "ratings": [rating]}))


def test_a_figure_that_only_an_absurd_machine_meets_is_refused():
    with pytest.raises(cosim.InputError, match="absurd machine"):
        alone("R134a", "water", source="12 degC", sink="35 degC", cooling="1000 kW", EER=0.58)


def test_a_small_unit_may_be_poor():
    rating = {"source": "35 degC", "sink": "35 degC", "cooling": "380 W", "power": "270 W"}
    table = cosim.init(cycles.saved({"fluid": "R134a", "source": "air", "sink": "air", "ratings": [rating]})).table
    assert table["model's EER"][0] == pytest.approx(380 / 270, rel=0.02) and table["evaporates [degC]"][0] > 0


def test_the_discharge_limit_does_not_follow_a_rating_beyond_what_compressors_bear():
    found = alone("R32", "air", source="-10 degC", sink="55 degC", heat="6 kW", COP=1.8)
    assert load(found).data["slaves"]["protection"]["parameters"]["most_discharge"] == "135 degC"
    assert "inject liquid" in str(found) and found.table["discharge [degC]"][0] > 135


def test_the_day_of_a_hot_water_unit_stays_at_or_below_its_rating():
    found = alone("R1234ze(E)", "water", source="45 degC", sink="85 degC", heat="500 kW", COP=3.6)
    sinks = load(found).data["inputs"]["T_sink"]["steps"]
    assert (min(sinks), max(sinks)) == (75, 85) and cosim.run(found, {"step": 0.5}, variant="healthy").passed


def test_ratings_that_one_speed_explains_get_one_speed():
    sheet = cycles.datasheet("fixed_borehole") | {"compressor": {}}
    for rating in sheet["ratings"]:
        del rating["speed"]
    assert set(cosim.init(cycles.saved(sheet)).table["speed [Hz]"]) == {50}


def test_a_unit_whose_cop_gains_little_from_a_cool_sink_is_met():
    """So it is with a scroll, which compresses to its built-in ratio whatever the lift."""
    row = "    - {{source: {} degC, sink: {} degC, heat: {} kW, COP: {}}}\n"
    rows = "".join(row.format(*rating) for rating in [(-7, 34, 8, 3.0), (7, 30, 11.4, 4.7), (7, 42, 11.3, 4.1)])
    table = written(
        "datasheet:\n  fluid: R407C\n  source: air\n  compressor: {speeds: [50 Hz]}\n  ratings:\n" + rows
    ).table
    np.testing.assert_allclose(table["model's COP"], table["COP"], rtol=0.025)
    np.testing.assert_allclose(table["model's heat [kW]"], table["heat [kW]"], rtol=0.025)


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
        ("heat: 5.8 kW", "heat: 5,8 kW", r"line 9: '5,8 kW' has a decimal comma.*Write 5\.8 kW"),
        ("heat: 5.8 kW", "heat: 5,800 kW", r"line 9: .*decimal comma, or may mark thousands"),
        ("heat: 5.8 kW", "cooling: 5.8 kW", r"line 9: .*a data sheet for each"),
        ("heat: 5.8 kW", "heat: 5.8 kW, cooling: 4 kW", r"line 9: .*either `heat` or `cooling`"),
        ("COP: 3.0", "COP: 185 %", r"line 9: .*a whole season"),
        ("0.9 kg", "900 kg", r"line 6: .*holds about"),
        ("110 Hz]", "110 Hz], displacement: 5.4 m3/h", r"line 4: .*such as cm3/rev"),
        ("COP: 3.0", "EER: 3.0", r"line 9: .*belongs to `cooling`"),
        ("COP: 3.0", "COP: 3.0, power: 1.6 kW", r"line 9: .*power: makes the COP 3\.62, but `COP` makes it 3\."),
        (", COP: 3.0", "", r"line 9: .*either `COP` or `power`"),
        ("COP: 3.0", "cop: 3.0", r"line 9: .*Did you mean 'COP'"),
        ("R290", "CO2", r"line 8: .*cannot be transcritical"),
        ("R290", "R2900", r"line 2: .*R2900"),
        ("source: air", "source: water", r"line 9: .*water freezes"),
        ("source: air", "source: ground", r"line 3: .*'air', 'water' or 'brine'"),
        ("110 Hz]", "110 Hz], displacement: 15 cm3", r"no machine of this kind.*compressor's data"),
        ("datasheet:", "data_sheet:", r"line 1: .*Did you mean 'datasheet'"),
        ("datasheet:", "version: 2\ndatasheet:", r"line 1: .*reads version 1"),
    ],
)
def test_a_sheet_that_cannot_be_right_is_refused_by_line(old, new, said):
    with pytest.raises(cosim.InputError, match=said):
        written(SHEET.replace(old, new))
    assert not Path("unit_loop.yaml").exists()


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
