"""Every kind of FMU and variable."""

import logging
from pathlib import Path

import fmpy
import numpy as np
import pytest

import cosim
from cosim import shipped
from tests import mixed_fmu

KINDS = [
    (fmi, interface, engine)
    for fmi in (2, 3)
    for interface, engine in (("cs", "fmpy"), ("cs", "compiled"), ("me", "fmpy"), ("me", "compiled"))
]
every_kind = pytest.mark.parametrize(("fmi", "interface", "engine"), KINDS)


@pytest.mark.slow
@every_kind
def test_types_events_and_timing(fmi, interface, engine):
    overrides = {
        "step": 0.03,
        "duration": 2.1,
        "inputs": {"n": {"steps": [-7, 4.6]}, "flag": {"steps": ["yes", "no"]}},
        "connect": {"plant.n": "n", "plant.flag": "flag"},
        "slaves.plant.parameters": {"label": "fünf", "mode": "high"},
    }
    frame = cosim.run(mixed_fmu.scenario(fmi, interface), overrides, engine=engine).frame
    # A path straight through a Co-Simulation FMU takes a step; the start values have come through at once.
    seen = frame.shift(1).fillna(frame) if interface == "cs" else frame
    np.testing.assert_allclose(frame["plant.y"], 2 * seen.u)
    np.testing.assert_array_equal(frame["plant.k"], np.rint(seen.n) + 1)
    np.testing.assert_array_equal(frame["plant.inverted"], 1 - seen.flag)
    assert set(frame["plant.chosen"]) == {3} and set(frame["plant.length"]) == {5}
    np.testing.assert_allclose(frame["plant.x"], 1 - frame.time % 1, atol=1e-7)
    np.testing.assert_array_equal(frame["plant.ticks"], np.floor(frame.time / 0.25 + 1e-9))
    if fmi == 3:
        np.testing.assert_array_equal(frame["plant.single"], seen.u.astype(np.float32))
        np.testing.assert_array_equal(frame["plant.small"], -np.rint(seen.n))


@pytest.mark.parametrize("engine", ["fmpy", "compiled"])
def test_arrays_follow_a_structural_parameter(engine):
    overrides = {
        "slaves.plant.parameters": {"size": 4, "vector": [1, 2, 3, 4]},
        "connect": {"plant.vector[2]": "u"},
        "inputs.u": 9,
    }
    frame = cosim.run(mixed_fmu.scenario(3), overrides, engine=engine).frame
    assert frame.filter(like="doubled").iloc[-1].to_dict() == {
        f"plant.doubled[{i}]": y for i, y in enumerate([2, 18, 6, 8], 1)
    }


@every_kind
def test_a_tunable_parameter_changes_between_phases(fmi, interface, engine):
    phases = [{"duration": 1}, {"duration": 1, "parameters": {"plant.gain": 5}}]
    frame = cosim.run(mixed_fmu.scenario(fmi, interface, phases=phases), {"inputs.u": 1}, engine=engine).frame
    before = 11 if interface == "cs" else 10
    assert frame["plant.y"].tolist() == [2] * before + [5] * (21 - before)


def test_a_fixed_parameter_does_not():
    with pytest.raises(cosim.InputError, match="tunable"):
        cosim.run(mixed_fmu.scenario(phases=[{"duration": 1, "parameters": {"plant.fault": 1}}]))


@pytest.mark.parametrize("engine", ["fmpy", "compiled"])
def test_wired_fmus_at_different_rates(engine):
    second = {"fmu": mixed_fmu.build("other.fmu", 3), "step": "300 ms"}
    frame = cosim.run(
        mixed_fmu.scenario(), {"slaves.second": second, "connect": {"second.u": "plant.y"}}, engine=engine
    ).frame
    held = np.arange(21) // 3 * 3
    np.testing.assert_allclose(frame["second.y"], 2 * frame["plant.y"][np.maximum(held - 3, 0)])
    np.testing.assert_allclose(frame["second.x"][:9], 1 - frame.time[held[:9]])


@every_kind
def test_a_request_to_end_is_a_normal_end(fmi, interface, engine):
    result = cosim.run(mixed_fmu.scenario(fmi, interface, "end"), engine=engine)
    assert (result.summary["status"], result.summary["stop"]["slave"], result.frame.time.iloc[-1]) == (
        "ended",
        "plant",
        0.5,
    )


@pytest.mark.parametrize(
    ("fmi", "interface", "engine", "fault"),
    [(*kind, fault) for kind in KINDS for fault in (("discard", "error", "fatal") if kind[1] == "cs" else ("error",))],
)
def test_a_failed_call_stops_the_run_with_the_fmus_own_words(fmi, interface, engine, fault):
    with pytest.raises(
        cosim.RunError, match=rf"'plant' failed at t = 0\.[45] s.*returned {fault}: trouble in the model"
    ) as caught:
        cosim.run(mixed_fmu.scenario(fmi, interface, fault), engine=engine)
    assert caught.value.result.frame.time.iloc[-1] == caught.value.result.summary["stop"]["time"]


def test_warnings_reach_the_log_and_the_run_goes_on(caplog):
    assert cosim.run(mixed_fmu.scenario(fault="warning"), out="out", plots=False).summary["status"] == "done"
    assert ("cosim.fmu", logging.WARNING, "plant: trouble in the model 42") in caplog.record_tuples
    assert "trouble in the model 42" in Path("out/fmu.log").read_text()


def test_a_unit_that_only_the_fmu_defines_converts():
    metrics = {"top": {"kind": "max", "signal": "plant.x", "unit": "mm"}}
    assert cosim.run(mixed_fmu.scenario(metrics=metrics)).summary["phases"]["run"]["top"] == pytest.approx(304.8)


def test_open_loop_equals_simulate_fmu_row_by_row():
    scenario = {
        "step": "10 ms",
        "duration": 3,
        "slaves": {"plant": {"fmu": "Evaporator"}},
        "connect": {"plant.u_C": "u_C"},
    }
    frame = cosim.run(scenario | {"inputs": {"u_C": {"steps": ["3000 rpm", "3600 rpm"], "hold": 1}}}).frame
    signal = np.array([(0, 50), (1, 50), (1, 60), (3, 60)], [("time", float), ("u_C", float)])
    theirs = fmpy.simulate_fmu(shipped.fmus()["Evaporator"], stop_time=3, output_interval=0.01, input=signal)
    for name in theirs.dtype.names[1:]:
        np.testing.assert_allclose(frame[f"plant.{name}"], theirs[name], rtol=1e-8)
