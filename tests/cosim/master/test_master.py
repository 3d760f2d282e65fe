import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim import shipped
from cosim.master.planning.plan import Plan
from cosim.scenario.loading import load


def python(name, **parameters):
    return {"type": f"tests.user_slaves:{name}", "parameters": parameters}


def test_feed_through_has_no_delay_whatever_the_order_in_the_file():
    slaves = {"last": python("Gain", gain=3), "first": python("Gain", gain=2)}
    scenario = {"step": 0.1, "duration": 1, "slaves": slaves, "connect": {"last.u": "first.y", "first.u": "x"}}
    result = cosim.run(scenario | {"inputs": {"x": {"ramp": {"from": 0, "to": 1}}}})
    assert result.frame.time.tolist() == [k / 10 for k in range(11)] and result.summary["engine"] == "compiled"
    np.testing.assert_allclose(result.frame["last.y"], 6 * result.frame.time)


@pytest.mark.parametrize("engine", ["fmpy", "compiled"])
def test_a_slave_that_reads_the_input_of_an_fmu_gets_it_in_the_same_cycle(engine):
    slaves = {"copy": {"type": "gain"}, "plant": {"fmu": "Evaporator"}}
    speed = {"table": [[0, 1800], [1, 3600]], "unit": "rpm"}
    scenario = {"step": 0.1, "duration": 1, "slaves": slaves, "inputs": {"speed": speed}}
    frame = cosim.run(scenario | {"connect": {"copy.u": "plant.u_C", "plant.u_C": "speed"}}, engine=engine).frame
    assert frame["copy.y"].to_numpy() == pytest.approx(30 + 30 * frame["time"].to_numpy())


def test_a_loop_through_a_state_is_eulers_method():
    slaves = {"control": python("Gain", gain=-2, offset=2), "tank": python("Accumulator")}
    result = cosim.run(
        {"step": 0.1, "duration": 1, "slaves": slaves, "connect": {"control.u": "tank.y", "tank.u": "control.y"}}
    )
    np.testing.assert_allclose(result.frame["tank.y"], 1 - 0.8 ** np.arange(11))
    assert not any("loop" in note for note in result.summary["notes"])


def test_a_loop_of_direct_feed_through_takes_one_step_and_is_named():
    slaves = {"a": python("Gain", offset=1), "b": python("Gain")}
    result = cosim.run({"step": 1, "duration": 3, "slaves": slaves, "connect": {"a.u": "b.y", "b.u": "a.y"}})
    assert result.frame["b.y"].tolist() == [1, 2, 3, 4] and "a.u <- b.y closes a loop" in result.summary["notes"][0]


def test_a_users_module_is_found_beside_the_scenario():
    Path("rig").mkdir()
    Path("rig/mine.py").write_text(
        "class Clock:\n    outputs = {'t': 'ms'}\n    def step(self, time, inputs):\n        return {'t': 1e3 * time}\n"
    )
    Path("rig/s.yaml").write_text(
        "step: 1\nduration: 2\nslaves: {c: {type: 'mine:Clock'}}\nmetrics: {end: {kind: max, signal: c.t, unit: s}}"
    )
    assert cosim.run("rig/s.yaml").summary["phases"]["run"]["end"] == 1


def shipped_runs():
    """Return one run for each set of FMUs and slaves. Other parameters take the same ways through an engine."""
    runs = {}
    for name in ("paper_experiment", *(name for name in shipped.scenarios() if not name.endswith("_days"))):
        for variant in load(name).data.get("variants", [None]):
            slaves = load(name, variant=variant).data["slaves"]
            kinds = sorted(str(spec.get("type") or spec["fmu"]) for spec in slaves.values())
            if variant not in ("pi", "pi_ff", "iol"):
                runs.setdefault(tuple(kinds), (name, variant))
    return [*runs.values(), ("bad_days", "pi")]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "variant"), shipped_runs())
def test_the_engines_agree(name, variant):
    short = {"duration": 4000} if "day" in name else None  # past its first defrost
    plain, compiled = (cosim.run(name, short, variant=variant, engine=engine) for engine in ("fmpy", "compiled"))
    assert (plain.summary["engine"], compiled.summary["engine"]) == ("fmpy", "compiled")
    np.testing.assert_allclose(compiled.rows, plain.rows, rtol=1e-9, atol=1e-9)


def test_a_seed_decides_the_file_and_the_file_holds_the_exact_values():
    results = [
        cosim.run("quickstart", {"seed": seed, "duration": 30}, out=str(i), plots=False)
        for i, seed in enumerate((2, 2, 3))
    ]
    first, again, other = ((result.folder / "results.csv").read_bytes() for result in results)
    assert first == again != other
    assert cosim.load_result("0").frame.equals(cosim.run("quickstart", {"seed": 2, "duration": 30}).frame)


def test_metrics_count_every_step_whatever_is_recorded():
    full = cosim.run("quickstart")
    sparse = cosim.run("quickstart", {"record": {"every": "7 s", "signals": ["plant.evaporator.x", "u_C"]}})
    assert sparse.summary["phases"] == full.summary["phases"]
    assert sparse.frame.time.tolist() == [*range(0, 165, 7), 165] and list(sparse.frame) == [
        "time",
        "plant.evaporator.x",
        "u_C",
    ]
    frame = full.frame.assign(travel=lambda f: f["plant.u_E"].diff().abs()).query("5 <= time < 85")
    error = frame["plant.dh_SH"] / 1e3 - frame.y2_d
    expected = {
        "rmse": np.sqrt(np.mean(error**2)),
        "peak_error": error.abs().max(),
        "valve_travel": frame.travel.sum(),
        "lowest_superheat": error.min() + 14,
    }
    assert {name: full.summary["phases"]["learn"][name] for name in expected} == pytest.approx(expected)
    low = cosim.run("quickstart", {"metrics.time_below_safe.limit": "13 kJ/kg"}).summary["phases"]["learn"][
        "time_below_safe"
    ]
    assert low == pytest.approx(0.01 * (error < -1).sum()) and low > 0


@pytest.mark.slow
def test_memory_does_not_grow_with_the_run():
    def peak(duration):
        tracemalloc.start()
        cosim.run("rigs/evaporator", {"duration": duration}, out=str(duration), plots=False)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert peak(1000) < 1.2 * peak(100)


@pytest.mark.parametrize("engine", ["fmpy", "compiled"])
def test_stepping_from_python_gives_the_rows_of_a_run(engine):
    expected = cosim.run("rigs/evaporator", {"duration": 2, "inputs.u_C": {"steps": [50, 60]}}).frame
    with cosim.Simulation("rigs/evaporator", engine=engine) as simulation:
        rows = []
        for k in range(200):
            simulation.set("u_C", "3600 rpm" if k >= 100 else None)
            rows.append([simulation.time, simulation["plant.dh_SH"], simulation.get("controller.u_E", "%")])
            simulation.step()
        with pytest.raises(cosim.InputError, match="u_C"):
            simulation.set("uC", 1)
    np.testing.assert_allclose(
        rows, expected[["time", "plant.dh_SH", "controller.u_E"]][:200] * [1, 1, 100], rtol=1e-12
    )


@pytest.mark.slow
def test_pacing_never_runs_ahead_and_counts_late_cycles():
    result = cosim.run(
        {"step": 0.05, "duration": 1, "slaves": {"s": python("Trouble", what="wait", at=0.2)}}, realtime=True
    )
    assert result.summary["stepping_s"] > 0.975  # half a cycle is allowed for the recording, which it leaves out
    assert result.summary["realtime"]["missed_deadlines"] >= 5


@pytest.mark.slow
def test_the_controller_and_the_learner_see_no_truth():
    hidden = ("alpha", "Q_evap", "h_evap", "rho_evap", "evaporator.")
    for name, variant in shipped_runs():
        for target, source in Plan(load(name, variant=variant)).scenario.connect.items():
            assert not source.startswith(tuple(f"plant.{port}" for port in hidden))
            assert source != "plant.dh_SH" or target == "sensor.u"


def test_other_formats_hold_the_same_rows():
    overrides = {
        "duration": 1,
        "inputs": {"=cmd": 1e-7, "out": {"steps": [0, 1]}},
        "connect": {"sensor.dropout": "out"},
    }
    frame = cosim.run("quickstart", overrides, out="out", formats=["parquet", "excel-de"], plots=False).frame
    assert frame["sensor.y"].isna().any() and "'=cmd" in pd.read_csv("out/results.csv")
    assert pd.read_parquet("out/results.parquet").equals(frame)
    german = Path("out/results.excel-de.csv")
    assert german.read_bytes().startswith(b"\xef\xbb\xbftime;") and b"\r\n0,01;" in german.read_bytes()
    np.testing.assert_array_equal(pd.read_csv(german, sep=";", decimal=",", engine="pyarrow"), frame)
