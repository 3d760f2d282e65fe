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


def test_a_variant_that_brings_a_shared_file_back_says_what_it_undoes():
    Path("rig.yaml").write_text("extends: base.yaml\ninputs: {x: 6}\n")
    own = "extends: base.yaml\nslaves: {g: {parameters: {k: 7}}}\nvariants: {rig: {extends: rig.yaml}}\n"
    Path("own.yaml").write_text(own)
    (note,) = load("own.yaml", variant="rig").notes()
    assert "base.yaml, line 5: slaves.g.parameters.k: the variant's `extends` brings this value back" in note
    assert load("own.yaml").notes() == load("own.yaml", {"slaves.g.parameters.k": 3}, "rig").notes() == []


def test_an_override_of_an_input_that_every_phase_sets_is_noted():
    phases = [{"duration": 1, "inputs": {"x": 1}}, {"duration": 1, "inputs": {"x": 2}}]
    assert "every phase sets this input" in load("base.yaml", {"phases": phases, "inputs.x": 3}).notes()[0]
    assert load("base.yaml", {"phases": [phases[0], {"duration": 1}], "inputs.x": 3}).notes() == []
