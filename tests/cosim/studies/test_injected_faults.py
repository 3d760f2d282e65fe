"""Each kind of fault against its closed form, in both engines."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.scenario.writer import dump
from tests import commands

ENGINES = pytest.mark.parametrize("engine", ["compiled", "fmpy"])
T = np.arange(101) / 10
TRUE, ACTS = 20 + T, (T >= 2) & (T < 6)
_FADE = np.exp(-0.1 / 0.5)
LAGGED = 21.9 + (T - 2) - (0.1 / (1 - _FADE) - 0.1) * (1 - np.exp(-(T - 2) / 0.5))
"""A ramp that is held for each step, through a lag of 0.5 s which starts at the last sound value."""
KINDS = {
    "stuck": ({"kind": "stuck"}, 21.9),
    "stuck at": ({"kind": "stuck", "value": "300 K"}, 26.85),
    "offset": ({"kind": "offset", "value": "2 K"}, TRUE + 2),
    "gain": ({"kind": "gain", "value": "50 %"}, TRUE / 2),
    "drift": ({"kind": "drift", "value": "-2 K"}, TRUE - (T - 2) / 2),
    "lag": ({"kind": "lag", "value": "500 ms"}, LAGGED),
    "delay": ({"kind": "delay", "value": 3}, np.maximum(TRUE - 3, 20)),
    "dropout": ({"kind": "dropout"}, np.nan),
}


def chain(faults, **more):
    """x -> a -> b, and c reads a as well."""
    return {
        "step": 0.1,
        "duration": 10,
        "inputs": {"x": {"ramp": {"from": 20, "to": 30}, "unit": "degC"}},
        "slaves": {name: {"type": "gain"} for name in "abc"},
        "connect": {"a.u": "x", "b.u": "a.y", "c.u": "a.y"},
        "faults": {name: {"from": 2, "for": 4} | fault for name, fault in faults.items()},
    } | more


@ENGINES
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("at", "false"), [("x", "abc"), ("a.y", "bc"), ("b.u", "b")])
def test_each_kind_reaches_its_readers_and_no_one_else(engine, kind, at, false):
    fault, value = KINDS[kind]
    frame = cosim.run(chain({"f": fault | {"at": at}}), engine=engine).frame
    for name in "abc":
        np.testing.assert_allclose(frame[f"{name}.y"], np.where(ACTS & (name in false), value, TRUE), rtol=1e-9)
    np.testing.assert_allclose(frame["x"], TRUE)
    np.testing.assert_array_equal(frame["faults.f"], frame["b.y"])


@ENGINES
def test_noise_has_its_deviation_and_follows_the_seed(engine):
    scenario = chain({"f": {"at": "a.y", "kind": "noise", "value": "0.5 K", "for": None}}, duration=2000)
    one, again, other = (cosim.run(scenario, {"seed": seed}, engine=engine).frame for seed in (1, 1, 2))
    noise = one["b.y"] - one["x"]
    assert not noise[:20].any() and noise[20:].all()
    assert noise.std() == pytest.approx(0.5, rel=0.02) and abs(noise.mean()) < 0.015 and abs(noise.autocorr()) < 0.03
    assert one.equals(again) and not one.equals(other)


@ENGINES
def test_set_overrules_the_phases_and_then_gives_their_value_back(engine):
    phases = [{"duration": 4}, {"duration": 6, "parameters": {"b.k": 3}}]
    faults = {"f": {"at": "b.k", "kind": "set", "value": 2}, "g": {"at": "c.k", "kind": "set", "value": 0}}
    frame = cosim.run(chain(faults, phases=phases), engine=engine).frame
    np.testing.assert_allclose(frame["b.y"] / TRUE, np.select([T < 2, T < 6], [1, 2], 3))
    np.testing.assert_allclose(frame["c.y"], np.where(ACTS, 0, TRUE))


@pytest.mark.slow
@ENGINES
def test_faults_reach_an_fmus_parameter_and_its_unconnected_input(engine):
    faults = {"warm": {"at": "p.T_U", "kind": "set", "value": "25 degC", "from": 1, "for": 1}}
    faults["speed"] = {"at": "p.u_C", "kind": "offset", "value": "300 rpm", "from": 1}
    slaves = {"p": {"fmu": "Evaporator", "parameters": {"T_U": "21 degC", "u_C": 48}}}
    frame = cosim.run({"step": 0.1, "duration": 3, "slaves": slaves, "faults": faults}, engine=engine).frame
    assert frame["p.T_U"].round(2).tolist() == [294.15] * 11 + [298.15] * 10 + [294.15] * 10  # it shows after the step
    assert frame["p.u_C"].tolist() == [48] * 10 + [53] * 21


def test_a_parameter_drifts_around_what_the_phases_make_of_it():
    phases = [{"duration": 4}, {"duration": 6, "parameters": {"b.k": 3}}]
    frame = cosim.run(chain({"f": {"at": "b.k", "kind": "drift", "value": 1}}, phases=phases)).frame
    np.testing.assert_allclose(frame["b.y"] / TRUE, np.where(T < 4, 1, 3) + ACTS * (T - 2) / 4)


@pytest.mark.parametrize("at", ["a.y", "b.u"])
def test_faults_on_one_port_act_in_turn(at):
    faults = {"f": {"at": at, "kind": "offset", "value": 1}, "g": {"at": at, "kind": "gain", "value": 2}}
    np.testing.assert_allclose(cosim.run(chain(faults)).frame["b.y"], np.where(ACTS, 2 * (TRUE + 1), TRUE))


def test_a_fault_adds_no_delay_and_changes_nothing_outside_its_window():
    faults = {"valve": {"at": "plant.u_E", "kind": "stuck", "from": 15}}
    faults["probe"] = {"at": "plant.dh_SH", "kind": "offset", "value": "1 kJ/kg", "from": 15}
    healthy, faulty = (cosim.run("quickstart", {"duration": 20} | more).frame for more in ({}, {"faults": faults}))
    pd.testing.assert_frame_equal(
        healthy[healthy.time < 15], faulty[healthy.columns][healthy.time < 15], rtol=0, atol=0
    )
    assert faulty["plant.u_E"][faulty.time >= 15].nunique() == 1


@pytest.mark.slow
@given(st.sampled_from([*KINDS, "noise", "set"]), st.integers(1, 99))
def test_a_run_that_is_cut_anywhere_goes_on_bit_for_bit(tmp_path_factory, kind, cut):
    fault = KINDS[kind][0] if kind in KINDS else {"kind": kind, "value": 2}
    require = {"spell": {"kind": "longest_above", "signal": "b.y", "limit": 22, "at_most": 1}}
    scenario = chain({"f": fault | {"at": "b.k" if kind == "set" else "a.y"}}, require=require)
    whole, folder = cosim.run(scenario), tmp_path_factory.mktemp("cut")
    assert cosim.run(scenario, out=folder, until=cut / 10, plots=False).passed is None
    resumed = cosim.run(scenario, resume=folder, plots=False)
    pd.testing.assert_frame_equal(resumed.frame, whole.frame, rtol=0, atol=0)
    assert all(resumed.summary[key] == whole.summary[key] for key in ("requirements", "events"))


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ({"at": "a.yy", "kind": "stuck"}, r"line \d+: faults.f: 'a' has no port 'yy'"),
        ({"at": "a.y", "kind": "offset", "value": "2 bar"}, "faults.f.value: bar cannot be converted"),
        ({"at": "a.y", "kind": "stuck", "from": "1 h"}, "faults.f.from: is 3600 s, outside the run of 10 s"),
        ({"at": "a.y", "kind": "stuck", "for": 0}, "covers no step"),
        ({"at": "a.y", "kind": "offset"}, "needs a `value`"),
        ({"at": "a.y", "kind": "delay", "value": 0.25}, "whole steps"),
        ({"at": "a.y", "kind": "set", "value": 1}, "no such parameter"),
        ({"at": "p.u_E", "kind": "set", "value": 1}, "does not declare 'u_E' tunable"),
        ({"at": "c.y", "kind": "stuck"}, "no slave reads c.y"),
    ],
)
def test_a_slip_is_refused_before_anything_runs(fault, said):
    scenario = chain({"f": fault})
    scenario["slaves"]["p"] = {"fmu": "Evaporator"}
    Path("slip.yaml").write_text(dump(scenario))
    with pytest.raises(cosim.InputError, match=said):
        cosim.run("slip.yaml", out="out")
    assert not Path("out").exists()


@pytest.mark.slow
def test_a_sweep_varies_a_fault_and_draws_every_metric():
    from cosim.results.figures.sweep import sweep_figure

    metrics = {f"m{i}": {"kind": "max", "signal": "b.y", "reference": "x"} for i in range(8)}
    scenario = chain({"f": {"at": "a.y", "kind": "offset", "value": 0}}, metrics=metrics)
    runs = cosim.sweep(scenario, grid={"faults.f.value": [1, 3]}, out="swept", workers=1, plots=False)
    assert runs["run.m7"].tolist() == pytest.approx([1, 3])
    drawn = sweep_figure(Path("sweep.png"), runs.to_dict("records"), ["faults.f.value"])
    assert [ax.get_ylabel() for ax in drawn.axes] == list(metrics)


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_device_gets_no_fault_without_consent():
    write = {"u": {"holding": 0, "type": "uint16", "safe": 0}}
    rig = {"type": "modbus", "parameters": {"host": "127.0.0.1", "port": 9, "write": write}}
    scenario = {"step": 1, "duration": 3, "slaves": {"rig": rig}, "faults": {"f": {"at": "rig.u", "kind": "stuck"}}}
    Path("rig.yaml").write_text(dump(scenario))
    assert "add --yes" in commands.cosim("run", "rig.yaml", expect=2, stdin=commands.subprocess.DEVNULL).stderr
    keyboard, terminal = os.openpty()
    os.write(keyboard, b"n\n")
    assert "Nothing was moved" in commands.cosim("run", "rig.yaml", expect=1, stdin=terminal).stderr
    for descriptor in (keyboard, terminal):
        os.close(descriptor)
    with pytest.raises(cosim.InputError, match="yes=True"):
        cosim.Simulation("rig.yaml")
