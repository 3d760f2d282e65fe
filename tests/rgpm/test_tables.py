import contextlib
import datetime
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rgpm import InputError
from rgpm.support.tables import csv_text, read_table

CLEAN = "time,u_C,kühl\n0,3000,1.5\n0.5,3100.25,-2\n2,1200,1e-3\n"
EXPECTED = [[0, 3000, 1.5], [0.5, 3100.25, -2], [2, 1200, 1e-3]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(content):
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table("t.csv")
    values = table.numbers([table.column("u_C"), table.column("kühl")])
    return np.column_stack([table.times(table.time_column())[0], values]).tolist()


def stamped(*stamps):
    header, *rows = CLEAN.splitlines()
    return "\n".join([header, *(f"{stamp},{row.partition(',')[2]}" for stamp, row in zip(stamps, rows, strict=True))])


FORMS = {
    "clean": CLEAN,
    "semicolons and decimal commas": GERMAN,
    "thousands": GERMAN.replace("3000", "3.000").replace("3100", "3.100"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "titles": "Rig 3, run 7\nexported 2026-03-01\n\n" + CLEAN,
    "padded title": "Rig 3;;\nOperator;B;\n;;\n" + GERMAN,
    "a code fence": f"```csv\n{CLEAN}```\n",
    "totals": CLEAN + "Total,7300.25,-0.499\nGrand total:,7300.25,-0.499\n",
    "full-width brackets": CLEAN.replace("u_C", "u_C（rpm）"),
    "sep line": "sep=;\n" + GERMAN,
    "row of units": CLEAN.replace("\n", "\ns,rpm,°C\n", 1),
    "row of units in brackets": CLEAN.replace("\n", "\n[s],[rpm],[-]\n", 1),
    "units in the header": CLEAN.replace("time,u_C", "time (s),u_C [rpm]"),
    "groups above the names": ",T,p\n" + stamped("10:00:00", "10:00:00.5", "10:00:02").removeprefix("time"),
    "letter case": CLEAN.upper(),
    "stray spaces": CLEAN.replace(",", " , "),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "quoted": "\n".join(",".join(f'"{cell}"' for cell in line.split(";")) for line in GERMAN.splitlines()),
    "ISO stamps": stamped("2026-03-01T10:00:00Z", "2026-03-01T10:00:00.5Z", "2026-03-01T11:00:02+01:00"),
    "German stamps": stamped("31.03.2026 23:59:59", "31.03.2026 23:59:59.5", "01.04.2026 00:00:01"),
    "American stamps": stamped("3/1/2026 11:59:59 AM", "3/1/2026 11:59:59.5 AM", "3/1/2026 12:00:01 PM"),
    "times of day past midnight": stamped("23:59:59", "23:59:59.5", "00:00:01"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_reads_like_the_clean_one(form):
    assert read(FORMS[form]) == EXPECTED


@pytest.mark.parametrize(
    "form", ["row of units", "row of units in brackets", "units in the header", "full-width brackets"]
)
def test_units_are_kept(form):
    read(FORMS[form])
    assert read_table("t.csv").column("u_C").unit == "rpm"


@pytest.mark.parametrize(
    ("labels", "values"), [("a b Total", [0, 1]), ("a total b", [0, 1, 2]), ("total a total", [0, 1, 2])]
)
def test_totals_are_left_out_with_a_note_but_a_category_is_not(labels, values):
    Path("t.csv").write_text("kind,y\n" + "".join(f"{label},{i}\n" for i, label in enumerate(labels.split())))
    table = read_table("t.csv")
    assert table.numbers([table.column("y")]).ravel().tolist() == values
    assert any("row 4, 'Total'" in note for note in table.notes) == (len(values) == 2)


def test_a_workbook():
    book, start = openpyxl.Workbook(), datetime.datetime(2026, 3, 1, 10)
    for row in [
        ["Rig 3"],
        [],
        ["time", "u_C", "kühl"],
        *([start + datetime.timedelta(seconds=t), a, b] for t, a, b in EXPECTED),
    ]:
        book.active.append(row)
    book.save("t.xlsx")
    assert read(Path("t.xlsx").read_bytes()) == EXPECTED


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (CLEAN.replace("3100.25", ""), "row 3, column 'u_C': the value is missing"),
        (CLEAN.replace("3000", "NaN"), "row 2, column 'u_C': the value is missing"),
        (CLEAN.replace("0,3000,1.5", "0,,"), "row 2, column 'u_C': the value is missing"),
        (CLEAN.replace("0,3000,1.5", "0,err,err"), "row 2, column 'u_C': the value is missing"),
        (CLEAN.replace("-2", "1_0"), "row 3, column 'kühl': '1_0' is not a number"),
        (CLEAN.replace("\n2,", "\n0.2,"), "row 4, column 'time': time runs backwards"),
        (CLEAN.replace("3100.25", "3100,25"), "row 3: has 4 cells"),
        (GERMAN.replace("-2", "2.5"), "row 3, column 'kühl'.*decimal mark"),
        ("time\tu_C\tkühl\n0\t3,000\t1\n", "row 2, column 'u_C'.*thousands"),
        ("time;u_C;kühl\n0;3.000;1\n", "row 2, column 'u_C'.*thousands"),
        (stamped("01/02/2026 10:00", "01/02/2026 11:00", "01/03/2026 10:00"), "row 4, column 'time'.*day or the month"),
        (stamped(46095.5, 46095.501, 46095.502), r"row 2, column 'time'.*\[d\]"),
        (CLEAN.replace("kühl", "u_C"), "columns 2 and 3"),
        (CLEAN.replace("time", "time [ms]").replace("\n", "\nData,,\n", 1), "row 2, column 'u_C'"),
        (CLEAN.replace("u_C", "uCC"), "Did you mean 'uCC'"),
        (CLEAN.partition("\n")[2], "no header"),
        ("", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not text"),
        (b"PK\x03\x04broken", "not a readable"),
    ],
)
def test_what_cannot_be_read_is_named(content, said):
    with pytest.raises(InputError, match=said):
        read(content)


@given(
    st.lists(st.tuples(*[st.floats(-1e12, 1e12)] * 2), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_numbers_survive_any_dialect(values, dialect, encoding, end):
    rows = [[i + 0.5, *pair] for i, pair in enumerate(values)]
    lines = [dialect[0].join(["time", "u_C", "kühl"])] + [
        dialect[0].join(repr(x).replace(".", dialect[1]) for x in row) for row in rows
    ]
    assert read(end.join(lines).encode(encoding)) == rows


@given(st.integers(0, len(CLEAN)), st.text('0123456789,;.:"\n\t -eE[]/#', max_size=6))
def test_damage_gives_finite_numbers_or_a_message(place, insertion):
    with contextlib.suppress(InputError):
        assert np.isfinite(read(CLEAN[:place] + insertion + CLEAN[place:])).all()


def test_written_text_cannot_run_as_a_formula():
    assert csv_text([["=1+1", "@a", "-2.5", -3, "a,b"]]) == "'=1+1,'@a,-2.5,-3,\"a,b\"\n"


def test_units_in_the_cells_become_the_columns():
    Path("t.csv").write_text(
        "time;valve;p;T;mode\n0 s;40,3%;4,04 bar;-1,5 °C;2nd\n5 s;41%;n/a;2°C;off\n9 s;7 %;3,9 bar;1e1 °C;on\n", "utf-8"
    )
    table = read_table("t.csv")
    assert [column.unit for column in table.columns] == ["s", "%", "bar", "°C", ""]
    expected = [[0, 40.3, 4.04, -1.5], [5, 41, np.nan, 2], [9, 7, 3.9, 10]]
    np.testing.assert_array_equal(table.numbers(table.columns[:4], allow_missing=True), expected)
    for text, said in (
        ("p\n0,1 bar\n1,2 bar\n2,300 kPa", "row 4: '300 kPa' is not in bar"),
        ("p [kPa]\n0,1 bar\n1,2 bar", "in kPa"),
    ):
        Path("t.csv").write_text(f"time,{text}\n")
        with pytest.raises(InputError, match=said):
            (table := read_table("t.csv")).numbers(table.columns)


@pytest.mark.parametrize("levels", [None, ["upper", "lower"]])
@pytest.mark.parametrize("form", ["index", "column", "both"])
@pytest.mark.parametrize("is_unit", [True, False])
def test_the_two_rows_that_pandas_writes_for_a_multi_index(levels, form, is_unit):
    import pandas as pd

    names = [("u_C", "rpm"), ("p", "bar")] if is_unit else [("drive", "u_C"), ("coil", "p")]
    columns = pd.MultiIndex.from_tuples(names, names=levels)
    frame = pd.DataFrame([[3000, 4.5], [3100, 4.25]], pd.Index([0.5, 2.5], name="time"), columns)
    (frame if form == "index" else frame.reset_index()).to_csv("t.csv", index=form != "column")
    table = read_table("t.csv")
    assert table.numbers([table.column("u_C"), table.column("p")]).tolist() == [[3000, 4.5], [3100, 4.25]]
    assert table.column("p").unit == "bar" * is_unit and table.times(table.time_column())[0].tolist() == [0.5, 2.5]


@pytest.mark.parametrize("levels", [None, ["Variables", "Tags"]])
@pytest.mark.parametrize("form", ["named index", "index", "column"])
@pytest.mark.parametrize(
    ("labels", "names"),
    [
        ("valve/raw", "valve"),
        ("valve/ch speed/ch", "valve speed"),
        ("valve/raw speed/mean", "valve speed"),
        ("valve/min valve/max speed/min", "valve.min valve.max speed.min"),
    ],
)
def test_a_name_above_a_tag_names_the_column(levels, form, labels, names):
    import pandas as pd

    columns = pd.MultiIndex.from_tuples([label.split("/") for label in labels.split()], names=levels)
    values = np.arange(2.0 * len(columns)).reshape(2, -1)
    frame = pd.DataFrame(values, pd.Index([0.5, 2.5], name=None if form == "index" else "time"), columns)
    (frame.reset_index() if form == "column" else frame).to_csv("t.csv", index=form != "column")
    table = read_table("t.csv")
    assert [column.name for column in table.columns[1:]] == names.split()
    assert table.numbers([table.column(label) for label in labels.split()]).tolist() == values.tolist()


@pytest.mark.parametrize(
    "header",
    ["signal,p,on,T\nunit,bar,,degC\ntag,raw,raw,raw\ntime,,,", ",p [bar],on,T [degC]\n,AI1,DI1,AI2\ntime,,,"],
)
def test_units_above_a_row_of_tags_are_kept(header):
    Path("t.csv").write_text(f"{header}\n0,4.5,1,7\n1,4.6,0,8\n")
    table = read_table("t.csv")
    assert [table.column(name).unit for name in ("p", "on", "T")] == ["bar", "", "degC"]


def test_the_first_column_may_have_a_tag_too():
    Path("t.csv").write_text("valve,speed,time\nraw,raw,\n40,50,0\n41,51,1\n")
    assert [column.name for column in read_table("t.csv").columns] == ["valve", "speed", "time"]


FIRST = "time,a,b\n0,1,2\n1,3,4\n"


@pytest.mark.parametrize(
    ("text", "row"),
    [
        (f"Group A\n{FIRST}\nGroup B\ntime,c,d\n0,5,6\n1,7,8\n", 7),
        (f"{FIRST}time,c\n2,5\n3,6\n4,7\n", 4),
        (f"{FIRST}2,5,6\ntime,c,d,e\n0,5,6,7\n", 5),
        (f"{FIRST}time,a,b,c\n2,5,6,7\n3,5,6,7\n4,5,6,7\n", 2),
        (f"Unit 1\n{FIRST}Unit 2\n{FIRST}", 6),
        (f"# {FIRST}# time,c,d\n2,5,6\n", 4),
    ],
)
def test_tables_below_each_other_are_named(text, row):
    with pytest.raises(InputError, match=f"row {row}: the file holds several tables"):
        read(text)


def test_a_header_that_each_page_repeats_begins_no_other_table():
    head, *rows = CLEAN.splitlines()
    assert read("".join(f"Rig 3\n{head}\ns,rpm,K\n{row}\n# seen, checked, signed\n" for row in rows)) == EXPECTED


def test_a_table_above_the_limit_is_refused_unread():
    with Path("big.csv").open("wb") as file:
        file.truncate(2**31 + 1)
    tracemalloc.start()
    with pytest.raises(InputError, match="larger than the limit"):
        read_table("big.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20
