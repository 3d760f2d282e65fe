from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rgpm import InputError
from rgpm.support.files import decode

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
FILE = Path("t.csv")


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "text",
    [
        "",
        "t,T°C\n0,1\n",
        "t,TµC\n0,1\n",
        "# °\nstep: 1\n",
        "ÄÖÜ;°°°\n0;1\n",
        "t;T²",
        "a: 1",
        "# coding: cp1252\nä: 1\n",
    ],
)
def test_a_short_file_is_read_as_it_was_written(text, encoding):
    assert decode(text.encode(encoding), FILE) == text


@given(st.text("tT01,;. \n°äßµ²€–é", max_size=30), st.sampled_from(ENCODINGS))
def test_so_is_any_table(cells, encoding):
    text = "t;" + cells.replace("ß", "ße").replace("ä", "är").replace("é", "ée")
    assert decode(text.encode(encoding), FILE) == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_only_odd_byte_of_a_large_log_may_come_last(encoding):
    text = "t,a\n" + "0.5,1.2500\n" * 10**6 + "# 20 °C\n"
    assert decode(text.encode(encoding), FILE).endswith("1.2500\n# 20 °C\n")


@pytest.mark.parametrize("data", ["t,kühl\n0,1\n\n".encode("cp850"), b"t,a\n0,1\n\0\0\0\0"])
def test_what_is_in_none_of_the_encodings_is_refused(data):
    with pytest.raises(InputError, match="Save it as UTF-8"):
        decode(data, FILE)
