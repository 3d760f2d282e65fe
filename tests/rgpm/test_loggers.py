"""Loggers' and tools' own files, each written by its format's library or by hand, with the same two channels."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from asammdf import MDF, Signal
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

import cosim
from rgpm.errors import InputError
from rgpm.support.tables import read_table

TIMES, T, P = np.array([0, 0.5, 1, 1.5]), np.array([20.5, 21, 19.25, 18]), np.array([3.0, 3.5, 4, 4.5])


def lines(*columns, mark="\t"):
    return "".join(mark.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def lvm(path, with_times=False):
    head = (
        f"LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n"
        f"X_Columns\t{'One' if with_times else 'No'}\n***End_of_Header***\t\n"
    )
    for part in (slice(0, 2), slice(2, 4)):
        head += f"\t\nChannels\t2\t\t\nDate\t2026/03/14\t2026/03/14\t\nTime\t08:00:0{part.start // 2}\t08:00:00\t\n"
        head += (
            "Y_Unit_Label\tDeg C\tbar\t\nX0\t0\t0\t\nDelta_X\t0,5\t0,5\t\n***End_of_Header***\t\t\t\n"
            "X_Value\tT\tp\tComment\n"
        )
        head += lines(TIMES[part] if with_times else ["", ""], T[part], P[part]).replace(".", ",")
    path.write_text(head, newline="\r\n")


def tdms(path):
    with TdmsWriter(path) as file:
        about = {"wf_increment": 0.5, "wf_start_offset": 0.0}
        file.write_segment(
            [ChannelObject("rig", n, x, about | {"unit_string": u}) for n, x, u in (("T", T, "degC"), ("p", P, "bar"))]
        )


def mdf(path):
    with MDF() as file:
        file.append([Signal(T, TIMES, "degC", "T")])
        file.append([Signal(P[[0, 3]], TIMES[[0, 3]], "bar", "p")])
        file.save(path)


def twincat(path):
    head = "Name;scope;\nFile;scope.csv;\nStarttime of export;132959733843760000;Monday;15:56:24.376\n"
    head += "Endtime of export;132959733853750000;Monday;15:56:25.375\n\n\n"
    rows = {"Name": ("T", "p"), "Data-Type": ("REAL64",) * 2, "SampleTime[ms]": (500, 500), "Unit": ("degC", "bar")}
    rows |= {"Offset": (0, 0), "ScaleFactor": (1, 1)}
    head += "".join(f"{key};{a};{key};{b}\n" for key, (a, b) in rows.items())
    path.write_text(f"{head}\n{lines(1000 * TIMES, T, 1000 * TIMES, P, mark=';')}")


def result_file(path):
    def letters(*texts):
        return ["".join(column) for column in zip(*(text.ljust(24) for text in texts), strict=True)]

    held = {"Aclass": ["Atrajectory", "1.1", "", "binTrans"], "name": letters("Time", "T", "p", "k")}
    held["description"] = letters("Time [s]", "Outlet [degC|K]", "Suction [bar]", "")
    held |= {"dataInfo": np.array([[0, 1], [2, -2], [2, 3], [1, 2]], "i4").T, "data_1": np.array([[0, 1.5], [7, 7]])}
    savemat(path, held | {"data_2": np.array([TIMES, -T, P])}, format="4")


def levels(path, **names):
    columns = pd.MultiIndex.from_tuples([("T", "degC"), ("p", "bar")], **names)
    pd.DataFrame(np.array([T, P]).T, pd.Index(TIMES, name="time" if names else None), columns).to_csv(path)


def frame(index):
    return pd.DataFrame({"T [degC]": T, "p [bar]": P}, index)


WRITERS = {
    "a.lvm": lvm,
    "b.lvm": lambda path: lvm(path, with_times=True),
    "a.tdms": tdms,
    "a.mf4": mdf,
    "scope.csv": twincat,
    "dsres.mat": result_file,
    "table.txt": lambda path: path.write_text(
        f"#1\ndouble tab(4,3)\n# time T[degC] p[bar]\n{lines(TIMES, T, P, mark=' ')}"
    ),
    "index.csv": frame(TIMES).to_csv,
    "spans.csv": frame(pd.to_timedelta(TIMES, "s")).to_csv,
    "levels.csv": levels,
    "named_levels.csv": lambda path: levels(path, names=["signal", "unit"]),
    "groups.csv": pd.concat({"rig": frame(pd.Index(TIMES, name="t"))}, axis=1).to_csv,
    "months.csv": frame([f"14 Mar 2026 08:00:0{t}" for t in TIMES]).to_csv,
}


def driven_by(name):
    inputs = {"T": {"csv": name, "unit": "K"}, "p": {"csv": name, "unit": "kPa"}}
    scenario = {
        "step": 0.5,
        "duration": 1.5,
        "inputs": inputs,
        "slaves": {"g": {"type": "gain", "parameters": {"u": 0}}},
    }
    return cosim.run(scenario).frame[["T", "p"]]


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_drives_a_scenario(name):
    WRITERS[name](Path(name))
    np.testing.assert_allclose(driven_by(name), np.array([T + 273.15, 100 * P]).T)


@pytest.mark.parametrize(
    ("name", "saved"),
    [
        ("scope.csv", lambda text: text.replace("\n", ";;\n").replace(".0", "")),
        ("scope.csv", lambda text: re.sub(r"[^;\n]+", r'"\g<0>"', text)),
        ("scope.csv", lambda text: text.replace(";", ", ").replace("\n", "\n \n")),
        ("scope.csv", lambda text: text.replace(".", ",").replace("REAL64", "INT16")),
        ("a.lvm", lambda text: text.replace("\n", "  \n")),
        ("table.txt", lambda text: text.replace("\n", "\r")),
        ("index.csv", lambda text: text.replace("bar", "Bar").replace("\n", "\n-,-,-\n", 1)),
        ("levels.csv", lambda text: text.replace("T", "t").replace("bar", "BAR")),
    ],
)
def test_saving_it_again_changes_nothing(name, saved):
    WRITERS[name](Path(name))
    Path(name).write_text(saved(Path(name).read_text()))
    np.testing.assert_allclose(driven_by(name), np.array([T + 273.15, 100 * P]).T)


def test_columns_without_names_get_their_tools_own():
    Path("bare.lvm").write_text(lines(TIMES, T, P))
    Path("bare.txt").write_text(f"#1\ndouble tab(4,3)\n{lines(TIMES, T, P)}")
    for file, name in (("bare.lvm", "Untitled 1"), ("bare.txt", "3"), ("bare.txt", "tab[3]")):
        table = read_table(file)
        assert (table.times(table.time_column())[0] == TIMES).all() and (
            table.numbers([table.column(name)]).T == P
        ).all()


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_what_is_ambiguous_or_damaged_is_refused():
    twincat(Path("scope.csv"))
    Path("scope.csv").write_text(re.sub("[;.]", ",", Path("scope.csv").read_text()))
    with pytest.raises(InputError, match="separator also occurs"):
        read_table("scope.csv")
    frame(None).to_csv("counted.csv")
    with pytest.raises(InputError, match="may count rows or seconds"):
        read_table("counted.csv").time_column()
    for name, data in (("a.mf4", b"MDF     4.10 and no more"), ("a.txt", b"#1\ndouble tab(2,2)\n0 1\n2\n")):
        Path(name).write_bytes(data)
        with pytest.raises(InputError, match=name):
            read_table(name)


def test_an_empty_description_is_none():
    Path("s.yaml").write_text("description:\nextends: quickstart\nduration: 1\n")
    assert cosim.run("s.yaml").succeeded
