"""What physics cannot check about a log is asked, and the commands that are offered work."""

import re
import shlex
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import cosim
from cosim import shipped
from cosim.cli import app
from cosim.refrigeration.fluids.table import at, dew_point, table
from cosim.scenario.loading import load

T_OUT, P_EVAP, P_COND = "Suction temperature [degC]", "Suction pressure [barg]", "Discharge pressure [barg]"


@cache
def site():
    """The first four hours of the example, whose usual superheat is 6.9 K."""
    file = shipped.SCENARIOS.parent / "examples" / "site.csv"
    names = ["time", "defrost", "steps", "speed", "low", "high", "outlet"]
    log = pd.read_csv(file, sep=";", decimal=",", header=0, names=names)[:1440].query("outlet > -100")
    dew = dew_point(table("R290"), 1e5 * log.low.to_numpy() + 101325) - 273.15
    return log.assign(valve=log.steps / 4.8, dew=dew, superheat=log.outlet - dew)


def write(columns, known=True):
    log = site()
    usual = {"defrost": log.defrost, "EEV [%]": log.valve, "Compressor speed [Hz]": log.speed} if known else {}
    pd.DataFrame({"time": log.time} | usual | columns).round(3).to_csv("log.csv", index=False)


def colder(by):
    log = site()
    low = at(table("R290"), "p_sat", log.dew - by + 273.15) / 1e5 - 1.01325
    return {P_EVAP: low, P_COND: log.high, T_OUT: (log.outlet - by).round(1)}


def init(**options):
    return cosim.init("log.csv", **{"fluid": "R290", "overwrite": True} | options)


def asked(call=init, **options):
    with pytest.raises(cosim.InputError) as caught:
        call(**options)
    return str(caught.value), re.findall(r"(?m)^  cosim (.*)", str(caught.value))


def paste(command):
    done = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert done.exit_code == 0
    return done.output


def plant(scenario="log.yaml"):
    return load(scenario).data["slaves"]["plant"]


@pytest.mark.parametrize(("unit", "scale"), [("bar", 1), ("psi", 14.5038), ("kPa", 100), ("MPa", 0.1)])
def test_a_pressure_beside_a_superheat_may_be_gauge_or_absolute(unit, scale):
    log = site()
    write({f"LP [{unit}]": scale * log.low, f"HP [{unit}]": scale * log.high, "Superheat [K]": log.superheat})
    said, (gauge, absolute) = asked(out="my loop.yaml")
    assert f"gauge ({unit}g) or absolute ({unit})" in said
    paste(gauge)
    assert plant("my loop.yaml")["units"] == {"p_evap": f"{unit}g", "p_cond": f"{unit}g"}
    paste(absolute)
    assert plant("my loop.yaml")["units"] == {"p_evap": unit}


def test_a_name_or_a_dew_point_settles_it_but_a_running_machine_alone_does_not():
    log = site()
    for more in ({"LP gauge [bar]": log.low}, {"LP [bar]": log.low, "Dew point [degC]": log.dew}):
        write(more | {"SH [K]": log.superheat})
        assert plant(init())["units"] == {"p_evap": "barg"}
    write({"Compressor speed [Hz]": log.speed.clip(lower=30), "LP [bar]": log.low, T_OUT: log.outlet})
    assert "gauge (barg) or absolute (bar)" in asked()[0]
    write(colder(0))
    assert "Which refrigerant" in asked(fluid=None)[0]


@pytest.mark.parametrize(("zero", "first", "last"), [(0, -10, -3), (1.013, 2, 15)])
def test_a_standstill_tells_nothing_unless_its_superheat_rests_at_zero(zero, first, last):
    log = site()
    drift = np.interp(log.time, log.time[log.speed == 0].agg(["min", "max"]), [first, last]) * (log.speed == 0)
    dew = log.dew + 10
    low = at(table("R410A"), "p_sat", dew + 273.15) / 1e5 - 1.013 + zero
    write({"LP [bar]": low, T_OUT: dew + log.superheat + drift})
    assert len(asked(fluid="R410A")[1]) == 2


@pytest.mark.parametrize("unit", ["bar g", "bar(ü)", "bar rel.", "psi (g)", "kPa gauge", "bar abs.", "MPa a", "psi(A)"])
def test_a_unit_says_gauge_or_absolute_in_many_spellings(unit):
    log = site()
    size = {"bar": 1, "psi": 14.5038, "kPa": 100, "MPa": 0.1}[unit[:3]]
    write({f"LP [{unit}]": size * (log.low + 1.013 * (unit[4] in "aA")), T_OUT: log.outlet + 20 * (log.speed == 0)})
    assert "of 6.9 K" in repr(init())


def test_a_pressure_that_says_what_it_is_has_to_agree_with_its_dew_point_too():
    log = site()
    write({"LP [bara]": log.low, "Dew point [degC]": log.dew, T_OUT: log.outlet - 2})
    assert "'LP' does not agree with 'Dew point'" in asked()[0]
    assert plant(init(units={"p_evap": "bar"}))["names"]["p_evap"] == "LP"


@pytest.mark.parametrize(("unit", "gain", "zero"), [("0.1 degC", 10, 0), ("0.01 degC", 100, 0), ("degF", 1.8, 32)])
@pytest.mark.parametrize("names", [["Suction temp"], ["Suction temp", "Evaporating temp", "Superheat"]])
def test_temperatures_without_a_unit_are_not_taken_for_celsius_against_physics(unit, gain, zero, names):
    log = site()
    values = (gain * log.outlet + zero, gain * log.dew + zero, gain * log.superheat)
    logged = {name: x.round(1) if zero else x.round() % 2**16 for name, x in zip(names, values, strict=False)}
    write({P_EVAP: log.low} | logged)
    (command,) = asked()[1]
    assert "of 6.9 K" in paste(command) and plant()["units"]["T_out"] == unit


def test_without_a_pressure_physics_cannot_tell_fahrenheit_from_celsius():
    log = site()
    write({"Suction temp": 1.8 * (log.outlet - 15) + 32, "Evaporating temp": 1.8 * (log.dew - 15) + 32})
    assert "degC, or else degF" in asked()[0]
    assert "of 6.9 K" in str(init(units=dict.fromkeys(("T_out", "T_evap"), "degF")))


@pytest.mark.parametrize(("name", "words"), [("Mode", ("Heating", "Defrost")), ("Betriebsart", ("Heizen", "Abtauung"))])
def test_a_mode_in_words_tells_the_defrosts_as_a_switch_does(name, words):
    log, found = site(), []
    others = colder(0) | {"EEV [%]": log.valve, "Compressor speed [Hz]": log.speed}
    for column in ({"defrost": log.defrost}, {name: np.where(log.defrost, words[1], words[0])}):
        write(others | column, known=False)
        found.append(load(cosim.calibrate(init(), overwrite=True, plots=False)).data["slaves"]["controller"])
    assert log.defrost.any() and plant()["names"]["defrost"] == name and found[0] == found[1]


def test_a_speed_may_be_a_share():
    write(colder(0) | {"EEV [%]": site().valve, "Compressor speed": site().speed / 100}, known=False)
    assert plant(init())["units"]["u_C"] == "0..1 = 0..100 Hz"


@pytest.mark.parametrize(
    ("name", "above"),
    [
        *((name, 2) for name in ("Shell SH", "DSH", "Injection superheat", "Heißgasüberhitzung", "Second-stage SH")),
        *((name, 2) for name in ("SH_d", "SHd", "SHi")),
        *((name, 0) for name in ("Target superheat", "Überhitzungssollwert", "SHset")),
        ("Superheat", 18),
    ],
)
def test_another_superheat_is_taken_only_if_it_is_named(name, above):
    log = site()
    write({P_EVAP: log.low, f"{name} [K]": log.superheat + above})
    assert f"'{name}'" in asked()[0]
    assert plant(init(map={"dT_SH": name}))["names"]["dT_SH"] == name


@pytest.mark.parametrize("name", ["Istüberhitzung", "SuperHeat", "Suction SH actual", "Sauggasüberhitzung"])
def test_the_evaporators_superheat_is_found_among_others(name):
    log = site()
    write({P_EVAP: log.low, "Oil superheat [K]": log.superheat + 9, "Sollüberhitzung [K]": 7, name: log.superheat})
    assert plant(init())["names"]["dT_SH"] == name


def test_a_word_in_all_names_is_the_machines():
    log = site()
    own = {"EEV [%]": log.valve, "compressor [%]": log.speed, P_EVAP: log.low, "return gas [degC]": log.outlet}
    write({f"HP2 heat pump {name}": values for name, values in own.items()}, known=False)
    assert [name.removeprefix("HP2 heat pump ") for name in plant(init())["names"].values()] == [
        *("EEV", "compressor", "return gas", "Suction pressure")
    ]


def test_all_missing_roles_are_asked_for_at_once():
    log = site()
    right = {"u_E": "Válvula", "u_C": "Régimen", "T_out": "T d'aspiration & $HOME", "p_evap": "Baja"}
    right |= {"defrost": "Desescarche", "p_cond": "Alta"}
    columns = {"Alta [bar]": log.high, "Baja [bar]": log.low, "Exterior [degC]": 4 + np.sin(log.time / 3000)}
    columns |= {"Bomba": 1, "Desescarche": log.defrost, "Válvula (pasos)": log.steps, "Régimen [rpm]": 60 * log.speed}
    write(columns | {f"{right['T_out']} [degC]": log.outlet, "Rocío [degC]": log.dew}, known=False)
    said, (command,) = asked()
    assert all(f"({role})?" in said for role in right)
    assert "6.9 K" in paste(command)
    assert plant()["names"] == right and plant()["units"] == {"u_E": "0..480", "p_evap": "barg", "p_cond": "barg"}


@pytest.mark.parametrize(("by", "wrap", "header"), [(0, 6553.6, T_OUT), (20, 655.36, "Suction temperature")])
def test_a_temperature_that_wrapped_round_is_repaired(by, wrap, header):
    columns = colder(by)
    columns[header] = columns.pop(T_OUT) % wrap
    write(columns)
    assert all(text in repr(init()) for text in ("of 6.9 K", "'Suction temperature' are below zero"))


@pytest.mark.parametrize("by", [0, 5, 25])
def test_a_dropped_sign_is_named_and_mended_if_the_column_is_always_negative(by):
    columns = colder(by)
    write(columns | {T_OUT: columns[T_OUT].abs()})
    said, offered = asked()
    assert "'Suction temperature' rises where it should fall" in said and len(offered) == (by == 25)
    assert all("of 6.9 K" in paste(command) for command in offered)
    write(colder(-by - 7))
    assert "of 6.9 K" in repr(init())


@pytest.mark.slow
def test_calibrate_and_replay_read_such_logs_as_they_read_the_clean_one():
    def model(scenario="log_calibrated.yaml"):
        return {name: x for name, x in plant(scenario)["parameters"].items() if isinstance(x, float)}

    log, columns = site(), colder(0)
    write(columns | {"Discharge temperature [degC]": 70 + log.superheat})
    loop = init()
    clean = model(cosim.calibrate(loop, plots=False))
    samples = cosim.replay("log.csv", loop).maps["learner"].samples
    write(columns | {T_OUT: columns[T_OUT] % 6553.6})
    assert cosim.replay("log.csv", loop).maps["learner"].samples == samples
    assert model(cosim.calibrate(loop, plots=False, overwrite=True)) == pytest.approx(clean, rel=0.01)
    write({"LP [bar]": log.low, "HP [bar]": log.high, "SH [K]": log.superheat})
    Path("log.csv").rename("other.csv")
    _, (gauge, absolute) = asked(cosim.calibrate, scenario=loop, log="other.csv", plots=False, overwrite=True)
    for command, less in ((gauge, 0), (absolute, 101325)):
        paste(command)
        assert model()["suction"] == pytest.approx(clean["suction"] - less, rel=0.01)
