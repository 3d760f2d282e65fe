import contextlib
import json
import shutil
from pathlib import Path

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim import shipped
from cosim.master.planning.plan import Plan
from cosim.scenario import reader, writer
from cosim.scenario.document import walk
from cosim.scenario.loading import load

CLEAN = """\
extends: rigs/evaporator.yaml
step: 0.01
duration: 1
slaves:
  plant: {fmu: 'my rigs/né.fmu', parameters: {T_U: 293.15}}
  learner: {parameters: {r: 0.00000001}}
inputs:
  integrate: 1
  u_C: {csv: 'my rigs/new.csv'}
"""


def frame_of(content):
    Path("sub/my rigs").mkdir(parents=True, exist_ok=True)
    shutil.copy(shipped.fmus()["Evaporator"], "sub/my rigs/né.fmu")
    Path("sub/my rigs/new.csv").write_text("time;u_C [rpm]\n0;3000\n1,0;3300\n")
    Path("sub/s.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return cosim.run("sub/s.yaml").frame


@pytest.mark.slow
@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("0.00000001", "1e-8"),
        CLEAN.replace("0.01", "10ms"),
        CLEAN.replace("293.15", "20 °C"),
        CLEAN.replace("integrate: 1", "integrate: yes"),
        CLEAN.replace("/", "\\"),
        CLEAN.replace("/", "\\").replace("'", '"'),
        CLEAN.replace("/", "\\\\").replace("'", '"'),
    ],
    ids=range(11),
)
def test_a_scenario_as_people_save_it_runs_the_same(content):
    assert frame_of(content).equals(frame_of(CLEAN))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("durration: 3", r"line 3: durration: unknown key. Did you mean 'duration'\?"),
        ("duration: 2", "line 3: 'duration' is already set in line 2"),
        ("step: 10 kg", "line 3: step: kg cannot be converted to s"),
        ("step: 0,01", "line 3: step: .*decimal point"),
        ("step: 0.3", "line 2: duration: must be a whole number of steps"),
        ("step: 1 ns\nrecord: {every: 2 s}", "line 4: record.every: .*above the limit"),
        ("version: 2", "line 3: version: .*Upgrade"),
        ("seed: soon", "line 3: seed: .*integer"),
        ("\tseed: 2", "line 3: not valid YAML.*tabs"),
        ("seed: !!python/object/apply:os.getpid []", "line 3: seed"),
        ("slaves: {gate: {typ: gate}}", r"slaves.gate.typ: unknown key. Did you mean 'type'\?"),
        ("slaves: {gate: {type: gates}}", r"slaves.gate.type: .*Did you mean 'gate'\?"),
        ("slaves: {plant: {fmu: Evaporater}}", r"line 3: slaves.plant.fmu: .*Did you mean 'Evaporator'\?"),
        ("slaves: {plant: {parameters: {Vdisp: 1}}}", r"parameters.Vdisp: .*Did you mean 'V_disp'\?"),
        ("slaves:\n  controller:\n    parameters:\n      kR: 1", r"line 6: slaves.controller.parameters.kR: .*'k_R'\?"),
        ("slaves: {controller: {parameters: {w: 2}}}", "at most 1"),
        ("slaves: {controller: {parameters: {fluid: R9999}}}", "parameters.fluid: CoolProp has no"),
        ("slaves: {learner: {parameters: {sigma_y: -1}}}", "parameters.sigma_y: sigma_y must be above"),
        ("connect: {plant.uE: u_C}", r"line 3: connect.plant.uE: .*Did you mean 'u_E'\?"),
        ("connect: {gate.e: controler.e}", r"Did you mean 'controller'\?"),
        ("connect: {controller.y2: plant.T_evap}", "K cannot be converted to kJ/kg"),
        ("slaves: {gate: {type: gate}}\nconnect: {gate.e: plant.T_evap}", "'gate.band' has no value"),
        ("slaves: {door: {type: gate}}", "'door.e' has no value"),
        ("inputs: {u_C: {steps: [1], hodl: 1}}", r"inputs.u_C.hodl: .*'hold'\?"),
        ("inputs: {u_C: {table: [[1, 50], [0, 50]]}}", "inputs.u_C.table.1: time runs backwards"),
        ("inputs: {u_C: 50 Herz}", "'Herz' is not a known unit"),
        ("phases: [{duration: 1, inputs: {uC: 1}}]", r"phases.0.inputs.uC: .*'u_C'\?"),
        ("record: {signals: [plant.dh_sh]}", r"record.signals.0: .*'dh_SH'\?"),
        ("a: &a [*a]", "nested more than"),
        ("a: " + "[" * 5000 + "]" * 5000, "nested more than"),
        (
            "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)),
            "aliases expanded",
        ),
        ("#" * 1_000_001, "larger than the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_located_before_anything_runs(line, said):
    Path("s.yaml").write_text(f"extends: rigs/evaporator.yaml\nduration: 1\n{line}\n")
    with pytest.raises(cosim.InputError, match=f"^s.yaml.*{said}"):
        cosim.run("s.yaml", out="out")
    assert not Path("out").exists()


def test_a_section_that_is_commented_out_removes_nothing():
    Path("s.yaml").write_text(
        "extends: propane_rig\nslaves:\n  controller:\n    parameters:\n      # k_R: 1\ninputs:\n"
    )
    assert load("s.yaml").data == load("propane_rig").data


def test_extends_is_limited_and_has_no_cycles():
    for i in range(40):
        Path(f"{i}.yaml").write_text(f"extends: {i + 1}.yaml")
    with pytest.raises(cosim.InputError, match="more than 32 files"):
        load("0.yaml")
    Path("2.yaml").write_text("extends: 0.yaml")
    with pytest.raises(cosim.InputError, match=r"0.yaml -> 1.yaml -> 2.yaml -> 0.yaml"):
        load("0.yaml")


def test_null_removes_a_key_of_a_signal_of_any_kind_and_in_a_phase():
    steps, table = {"steps": [1, 2], "repeat": True}, {"table": [[0, 1], [1, 2]]}
    inputs = {"u": steps, "v": table | {"interpolate": "hold"}}
    base = {"step": 1, "inputs": inputs, "phases": [{"name": "only", "duration": 1, "inputs": {"u": steps}}]}
    Path("base.yaml").write_text(json.dumps(base))
    changes = {"u": table | {"repeat": None}, "v": table | {"steps": None}}
    data = load({"extends": "base.yaml", "inputs": changes}, {"phases.only.inputs.u.repeat": None}).data
    assert data["inputs"] == inputs | {"u": table} and data["phases"][0]["inputs"]["u"] == {"steps": [1, 2]}


def test_mappings_merge_lists_replace_and_bare_numbers_keep_the_declared_unit():
    Path("quickstart.yaml").write_text(
        "extends: quickstart\ninputs: {u_C: 3000 rpm}\nphases: [{name: only, duration: 1}]"
    )
    result = cosim.run("quickstart.yaml", {"inputs.u_C": {"steps": [2400, "60 Hz"]}, "phases.only.duration": 2})
    assert list(result.summary["phases"]) == ["only"] and result.summary["units"]["u_C"] == "rpm"
    assert result.frame[["time", "u_C", "plant.u_C", "y2_d"]].iloc[[0, -1]].to_numpy().ravel() == pytest.approx(
        [0, 2400, 40, 14, 2, 3600, 60, 14]
    )


values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-5, 50)
    | st.floats(-1e3, 1e3)
    | st.text("ab1 .:/-[", max_size=5)
    | st.sampled_from(["3 K", "1 s", "plant.u_E"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["steps", "type", "a", "name", "csv", "unit"]), inner, max_size=2)
    ),
    max_leaves=5,
)


@pytest.mark.slow
@given(st.dictionaries(st.text("abc ä", min_size=1).map(lambda key: f"k{key}k"), values))
def test_what_is_written_is_read_back(data):
    assert reader.parse(writer.dump(data), "text")[0] == data


@pytest.mark.slow
@pytest.mark.parametrize("name", ["quickstart", "propane_rig", "two_loops"])
@given(data=st.data())
def test_any_value_anywhere_gives_a_plan_or_a_message(name, data):
    document = load(name)
    key = data.draw(st.sampled_from([key for key, _ in walk(document.data) if key]))
    document.get(key[:-1])[key[-1]] = data.draw(values)
    with contextlib.suppress(cosim.InputError):
        assert Plan(load(document.data)).steps > 0


@pytest.mark.slow
def test_the_schema_is_current_and_accepts_every_shipped_file():
    schema = json.loads((shipped.SCENARIOS / "scenario.schema.json").read_text())
    assert schema["properties"].keys() == cosim.schema()["properties"].keys()
    assert {name: part["properties"].keys() for name, part in schema["$defs"].items()} == {
        name: part["properties"].keys() for name, part in cosim.schema()["$defs"].items()
    }, "run: cosim schema > scenarios/scenario.schema.json"
    for path in shipped.SCENARIOS.rglob("*.yaml"):
        jsonschema.validate(reader.parse(path.read_text(), path.name)[0], schema)
    assert not jsonschema.Draft202012Validator(schema).is_valid({"inputs": {"u": {"stepz": [1]}}})
