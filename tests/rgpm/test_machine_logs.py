"""Tables as machines and home automation write them."""

import datetime
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from rgpm import InputError
from rgpm.support.tables import read_table
from tests import commands

NAN = np.nan
KINDS = {
    "a comment mark before the header": ("#,t[s],a[K],b\n0,7,8\n5,9,3\n", [0, 5], {"a": [7, 9], "b": [8, 3]}),
    "a column called #": ("#,t[s],a[K]\n1,0,7\n2,5,9\n", [0, 5], {"a": [7, 9]}),
    "names in the last comment": (
        "# rig 4\n# t (s)   T in (C)\n  0.0E0  7.5\n  2.0E0  8.5\n",
        [0, 2],
        {"T in": [7.5, 8.5]},
    ),
    "codes": ("t,a,b\n0,1,-999\n1,-3276.8,4\n2,3,5\n", [0, 1, 2], {"a": [1, NAN, 3], "b": [NAN, 4, 5]}),
    "a value that only looks like a code": (
        "t,a,b\n0,-998,0\n1,-999,65535\n",
        [0, 1],
        {"a": [-998, -999], "b": [0, 65535]},
    ),
    "words": ("t,a\n0,1\n1,unknown\n2,--\n3,4\n", [0, 1, 2, 3], {"a": [1, NAN, NAN, 4]}),
    "divisors": ("Divisors;100;1\ntime;a;b\n0;250;3\n1;300;4\n", [0, 1], {"a": [2.5, 3], "b": [3, 4]}),
    "changes only": (
        "t,a,b\n0,1,5\n1,2,\n2,,6\n3,,\n4,3,\n",
        [0, 1, 2, 3, 4],
        {"a": [1, 2, 2, 2, 3], "b": [5, 5, 6, 6, 6]},
    ),
    "a drop-out is no change": ("t,a,b\n0,1,5\n1,2,\n2,2,\n3,4,6\n", [0, 1, 2, 3], {"b": [5, NAN, NAN, 6]}),
    "Home Assistant": (
        "entity_id,state,last_changed\nsensor.a,1,2026-05-01T10:00:10Z\nsensor.a,unavailable,2026-05-01T10:00:20Z\n"
        "sensor.b,5,2026-05-01T10:00:00Z\nsensor.mode,heat,2026-05-01T10:00:00Z\n",
        [0, 10, 20],
        {"sensor.a": [1, 1, NAN], "b": [5, 5, 5]},
    ),
    "InfluxDB": (
        "#datatype,string,long,dateTime:RFC3339,double,string,string\n,result,table,_time,_value,_field,_measurement\n"
        ",,0,2026-05-01T10:00:00Z,1,a,pump\n,,0,2026-05-01T10:00:05Z,2,a,pump\n,,1,2026-05-01T10:00:00Z,7,b,pump\n",
        [0, 5],
        {"a": [1, 2], "b": [7, 7]},
    ),
    "makers' names": ("t,3:Coil temp.(R2T)(C)\n0,1\n1,2\n", [0, 1], {"Coil temp.": [1, 2]}),
    "no year": ("when,a\n31.12. 23:59:00,1\n01.01. 00:01:00,2\n", [0, 120], {"a": [1, 2]}),
    "summer time ends": ("time,a\n2026-11-01 01:59:30,1\n2026-11-01 01:00:00,2\n", [0, 30], {"a": [1, 2]}),
    "names in an upper row": ("Name,a,b\nKind,avg,avg\ntime,,\n0,1,2\n1,3,4\n", [0, 1], {"a": [1, 3], "b": [2, 4]}),
    "a Modelica table": ("#1\ndouble x(2,2)\n# time_s a\n0 4\n1 5\n", [0, 1], {"a": [4, 5]}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_values_are_right(kind):
    text, times, columns = KINDS[kind]
    Path("log.txt").write_text(text)
    table = read_table("log.txt")
    assert table.times(table.time_column())[0].tolist() == times
    np.testing.assert_array_equal(table.numbers([*map(table.column, columns)], True).T, [*columns.values()])
    assert any("missing" in note for note in table.notes) == np.isnan([*columns.values()]).any()


def test_an_hour_backwards_on_an_ordinary_day_is_an_error_and_so_is_a_code_without_gaps():
    Path("log.csv").write_text("time,a\n2026-11-03 01:59:30,1\n2026-11-03 01:00:00,-9999\n")
    table = read_table("log.csv")
    with pytest.raises(InputError, match=r"row 3.*backwards"):
        table.times(table.time_column())
    with pytest.raises(InputError, match=r"row 3.*-9999 marks a missing value"):
        table.numbers([table.column("a")])


@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 99)), min_size=4, max_size=30), st.randoms())
def test_the_order_of_readings_does_not_matter(readings, random):
    lines = [f"{time},{name},{value}\n" for time, (name, value) in enumerate(readings)]
    Path("log.csv").write_text("time,sensor,value\n" + "".join(random.sample(lines, len(lines))))
    table = read_table("log.csv")
    for name in {name for name, _ in readings}:
        column = table.column(name)
        assert table.numbers([column])[table.sampled(column), 0].tolist() == [v for n, v in readings if n == name]


def temperatures(values, unit="degC", above=""):
    Path("log.csv").write_text(f"{above}t,T [{unit}]\n" + "".join(f"{i},{x:.12g}\n" for i, x in enumerate(values)))
    table = read_table("log.csv")
    return table.numbers([table.column("T")], allow_missing=True).ravel(), " ".join(table.notes)


@given(st.sampled_from([1, 0.1, 0.01, 1 / 16]), st.sampled_from([16, 32]), st.integers(-4, 4), st.sampled_from("CFK"))
def test_a_temperature_that_wrapped_round_at_zero_gets_its_sign_back(step, bits, mean, unit):
    counts = np.round((mean + 8 * np.sin(np.arange(60) / 5)) / step).astype(int)
    bits = 16 if step == 1 / 16 else bits  # more digits than a logger writes
    values, notes = temperatures(step * counts.astype(f"uint{bits}"), unit)
    assert values == pytest.approx(step * counts, abs=1e-5) and "'T' are below zero" in notes


def test_a_freezer_and_a_code_among_wrapped_values():
    np.testing.assert_array_equal(temperatures([6533.6, 3276.8, 6533.1, 6533])[0], [-20, NAN, -20.5, -20.6])
    np.testing.assert_array_equal(temperatures([1, 2, 6553.5, 3])[0], [1, 2, NAN, 3])


@pytest.mark.parametrize(
    ("values", "unit"),
    [([640, 641, 0, 650, 652], "degC"), (range(0, 900, 5), "degC"), ([6500, 6400], "K"), ([0, 1, 6550, 6540], "rpm")],
)
def test_what_is_merely_large_keeps_its_value(values, unit):
    assert temperatures(values, unit)[0].tolist() == [*values]
    assert temperatures([6500, 6400], above="Divisors,10\n")[0].tolist() == [650, 640]


def test_a_sheet_is_chosen_by_name_in_new_and_old_workbooks():
    new, old, start = openpyxl.Workbook(), xlwt.Workbook(), datetime.datetime(2026, 3, 1, 8)
    for name, factor in (("Monday", 1), ("Tuesday", 10)):
        rows = [["time", "a"], [start, factor], [start + datetime.timedelta(seconds=30), 2 * factor]]
        sheets = new.create_sheet(name), old.add_sheet(name)
        for i, (time, value) in enumerate(rows):
            sheets[0].append([time, value])
            sheets[1].write(i, 0, time, xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm:ss"))
            sheets[1].write(i, 1, value)
    new.save("log.xlsx")
    old.save("log.xls")
    for file in ("log.xlsx", "log.xls"):
        table = read_table(file, "tuesday")
        assert table.numbers([table.column("a")]).ravel().tolist() == [10, 20]
        assert table.times(table.time_column())[0].tolist() == [0, 30]
        with pytest.raises(InputError, match="several sheets"):
            read_table(file)


@pytest.mark.slow
def test_fit_reports_what_it_leaves_out_and_names_an_input_that_never_moves():
    Path("t.csv").write_text("x,z,y\n1,4,10\n2,4,-9999\n3,4,30\n4,4,40\n")
    done = commands.rgpm("fit", "t.csv", "--x", "x", "--y", "y", "--out", "m.json", "--no-plots")
    assert "from 3 rows" in done.stdout and "-9999" in done.stderr
    assert (
        "'z' never moves" in commands.rgpm("fit", "t.csv", "--x", "z", "--y", "y", "--out", "m.json", expect=2).stderr
    )


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_small_table_needs_little_address_space():
    Path("t.csv").write_text("t,a\n0,1\n")
    code = (
        "import resource; from rgpm.support.tables import read_table;"
        "used = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize();"
        "resource.setrlimit(resource.RLIMIT_AS, (used + 2**27,) * 2); print(len(read_table('t.csv').columns))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "2\n"
