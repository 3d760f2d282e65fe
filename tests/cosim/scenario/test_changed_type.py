"""A slave that gets another type loses its parameters, and the user is told."""

from pathlib import Path

import pytest

import cosim
from cosim.scenario.loading import load

BASE = """
step: 1
duration: 2
inputs: {x: 5}
slaves: {g: {type: gain, parameters: {k: 2, offset: 1}}}
connect: {g.u: x}
variants: {same: {}, other: {slaves: {g: {type: limit}}}}
"""
LOST = "the new type does not inherit parameters.k, parameters.offset."


@pytest.fixture(autouse=True)
def files(in_an_empty_folder):
    Path("base.yaml").write_text(BASE)
    Path("child.yaml").write_text("extends: base.yaml\nslaves: {g: {type: limit}}\n")


@pytest.mark.parametrize(
    ("scenario", "overrides", "variant", "where"),
    [
        ("child.yaml", None, None, "child.yaml, line 2"),
        ({"extends": "child.yaml"}, None, None, "child.yaml, line 2"),
        ("base.yaml", None, "other", "base.yaml, line 7"),
        ("base.yaml", {"slaves.g.type": "limit"}, None, "override 'slaves.g.type'"),
    ],
)
def test_a_run_names_what_was_lost(caplog, scenario, overrides, variant, where):
    assert cosim.run(scenario, overrides, variant=variant).frame["g.y"].eq(5).all()
    assert f"{where}: slaves.g.type: {LOST}" in caplog.text


@pytest.mark.slow
def test_many_runs_say_it_once(caplog):
    cosim.compare("base.yaml", seeds=2, workers=1)
    assert caplog.text.count(LOST) == 1


def test_nothing_is_said_of_what_is_stated_or_removed():
    assert not load("child.yaml", {"slaves.g.parameters": None}).notes()
    assert not load("learn_and_apply", variant="joint").notes()
    assert "inherit parameters.offset." in load("child.yaml", {"slaves.g.parameters.k": None}).notes()[0]


def test_a_parameter_that_is_given_with_the_type_holds_in_either_order():
    assert cosim.run("base.yaml", {"slaves.g.parameters.high": 3, "slaves.g.type": "limit"}).frame["g.y"].eq(3).all()
