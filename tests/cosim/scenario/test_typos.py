from pathlib import Path

import pytest

import cosim
from tests import commands


def scenario(text):
    Path("mine.yaml").write_text(f"extends: rigs/evaporator.yaml\nduration: 1 s\n{text}\n")
    return "mine.yaml"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("inputs: {Y2_D: 9}", "Did you mean 'y2_d'"),
        ("inputs: {integrat: no}", "Did you mean 'integrate'"),
        ("inputs: {u_C: {steps: [47,5, 50]}}", "decimal comma"),
        ("inputs: {u_C: 47,5 Hz}", "decimal comma"),
        ("inputs: {u_C: 3,000 rpm}", "decimal comma"),
        ("inputs: {u_C: 3 kg}", "inputs.u_C"),
        ("slaves: {plant: {parameters: {T_U: -5}}}", "T_U.*-5 degC"),
        ("inputs: {warm: 18}\nconnect: {plant.T_U: warm}", "warm.*18 degC"),
    ],
)
def test_a_slip_is_named_in_the_users_own_line(text, message):
    with pytest.raises(cosim.InputError, match=rf"^mine.yaml, line 3: .*{message}"):
        cosim.run(scenario(text))


@pytest.mark.slow
def test_a_slip_is_found_in_set_and_in_grid():
    for words in (["run", "--set", "inputs.u_c=40"], ["sweep", "--grid", "inputs.u_c=40,50"]):
        assert "Did you mean 'u_C'" in commands.cosim(*words, scenario(""), expect=2).stderr


def test_what_is_no_slip_still_runs():
    result = cosim.run(scenario("inputs: {note: 3, u_C: {steps: [40,50,60, 50]}}"))
    assert result.frame["u_C"].unique().tolist() == [40, 50, 60]
    assert any("inputs.note: nothing reads" in note for note in result.summary["notes"])


@pytest.mark.parametrize(
    ("signal", "pascal"),
    [({}, 196133), ({"unit": "bar"}, 2e5), ({"column": "p [barg]"}, 301325)],
)
def test_a_makers_unit_is_understood_and_the_users_wins(signal, pascal):
    Path("log.csv").write_text("t,p (kgcm2)\n0,2\n1,2\n")
    given = {"step": 1, "duration": 1, "inputs": {"p": {"csv": "log.csv"} | signal}, "record": {"units": {"p": "Pa"}}}
    given |= {"slaves": {"g": {"type": "gain"}}, "connect": {"g.u": "p"}}
    assert cosim.run(given).frame["p"][0] == pytest.approx(pascal)
