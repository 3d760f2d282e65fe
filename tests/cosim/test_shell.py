"""A command that is offered can be pasted."""

import subprocess
import sys
from types import SimpleNamespace

import pytest

from cosim import shell


@pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
def test_a_word_stays_text_in_the_shell():
    words = ["u_E=it's $(exit 1) `a` *", "p=a&b(c)", r"C:\logs\a.csv"]
    printed = subprocess.check_output(["sh", "-c", shell.command_line(["printf", r"%s\n", *words])], text=True)
    assert printed.splitlines() == words


def test_windows_gets_double_quotes(monkeypatch):
    monkeypatch.setattr(shell, "os", SimpleNamespace(name="nt"))
    words = ["p=a&b(c)", r"C:\logs\a.csv", 'y="7 K"', "my logs\\"]
    assert shell.command_line(words) == r'"p=a&b(c)" C:\logs\a.csv "y=""7 K""" "my logs\\"'
