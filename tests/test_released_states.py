"""States that the releases themselves saved with the default recording, each beside that release's uncut run."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim import shipped
from cosim.master.stepping.state import State
from cosim.results.writer import checksum
from cosim.scenario.loading import load
from tests.commands import ROOT
from tests.commands import cosim as command
from tests.tiny_fmu import STATE, system, tiny

RELEASES = ("01fef04", "947ed1d", "3c39302", "37cc452")
CASES = [(release, name) for release in RELEASES for name in ("paper", "field")]
CASES += [("37cc452", name) for name in ("heat_pump", "exchange", "pi")]
APART = {(release, "field"): 0.05 for release in RELEASES[1:]}
APART |= {("37cc452", "heat_pump"): 0.08, ("37cc452", "exchange"): 0.03, ("37cc452", "pi"): 1e-8}
"""By how much the valve may differ from the uncut run, where the controller or the integrator has changed since."""


def unpack(release):
    with tarfile.open(ROOT / "tests" / "fixtures" / "states" / f"{release}.tar.xz") as archive:
        for member in archive:
            Path(member.name).parent.mkdir(exist_ok=True)
            Path(member.name).write_bytes(archive.extractfile(member).read())


def rewrite_state(folder, **facts):
    with np.load(Path(folder, "state.npz")) as arrays:
        about = json.loads(arrays["about"].tobytes())
        parts = {
            owner: {name.partition("/")[2]: arrays[name] for name in arrays if name.startswith(f"{i}/")}
            for i, owner in enumerate(about["parts"])
        }
    State(about | facts, parts).save(Path(folder))


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name"), CASES)
def test_the_rows_go_on_as_in_the_uncut_run(release, name):
    unpack(release)
    whole, before = pd.read_csv(f"{name}.csv"), len(pd.read_csv(f"{name}/results.csv")) - 1
    result = cosim.run(f"{name}.yaml", resume=name, plots=False)
    rows = pd.read_csv(f"{name}/results.csv")
    assert list(rows) == list(whole) == list(result.summary["units"]) and rows[:before].equals(whole[:before])
    assert rows.time.equals(whole.time) and rows.u_C.equals(whole.u_C)
    if apart := APART.get((release, name)):
        is_dosed = (name == "heat_pump") & (rows.time == 3400)  # 40 s after a defrost, which that release gave no dose
        np.testing.assert_allclose(rows["protection.u_E"][~is_dosed], whole["protection.u_E"][~is_dosed], atol=apart)
    else:
        pd.testing.assert_frame_equal(rows, whole, rtol=1e-6, atol=1e-8)
    told = any("'controller' has been rebuilt" in note for note in result.summary["notes"])
    assert told == (name != "paper" and release != "01fef04")


@pytest.mark.slow
def test_every_format_keeps_the_columns_when_resumed_twice():
    unpack("947ed1d")
    names = list(pd.read_csv("field.csv"))
    Path("field/summary.json").unlink()
    formats = ["parquet", "with-units", "excel-de"]
    cosim.run("field.yaml", resume="field", out="on", until=3200, formats=formats, plots=False)
    cosim.run("field.yaml", resume="on", plots=False)
    rows = cosim.load_result("on").frame
    assert list(rows) == names and len(rows) == 19 and pd.read_parquet("on/results.parquet").equals(rows)
    assert pd.read_csv("on/results.with-units.csv").shape == rows.shape
    assert list(pd.read_csv("on/results.excel-de.csv", sep=";", decimal=",")) == names


@pytest.mark.slow
@pytest.mark.parametrize("csv", [True, False])
def test_the_files_order_and_units_outlast_a_crash(csv):
    """The state is cut with another recording, which stands for the default of another release."""
    slave = tiny("A", STATE, y='unit="m"', Y="m->x", DX="1", STEP="if (t == 1.5) abort()")
    scenario = system({"a": slave}, {"a.u": "v"}, inputs={"v": 3})
    record = {"record": {"signals": ["a.y", "v"], "units": {"a.y": "mm"}}}
    cosim.run(scenario, out="today", until=1, plots=False)
    cosim.run(scenario | record, out="cut", until=1, plots=False, csv=csv)
    rewrite_state("cut", scenario=json.loads(np.load("today/state.npz")["about"].tobytes())["scenario"], units=None)
    Path("s.yaml").write_text(json.dumps(scenario))
    command("run", "s.yaml", "--resume", "cut", "--no-plots", expect=1)
    result = cosim.load_result("cut")
    assert result.summary["units"] == {"time": "s", "a.y": "mm", "v": ""} and result.frame.time.iloc[-1] == 1.5
    np.testing.assert_allclose(result.frame["a.y"], 1000 * result.frame.time)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [(b"gate.open", b"gate.ajar", "cannot give.*no port 'ajar'"), (b",gate.open", b"_gate.open", "31 values under 30")],
)
def test_rows_that_cannot_go_on_are_left_as_they_are(old, new, cause):
    unpack("01fef04")
    path = Path("paper/results.csv")
    path.write_bytes(path.read_bytes().replace(old, new))
    size = json.loads(np.load("paper/state.npz")["about"].tobytes())["size"]
    rewrite_state("paper", checksum=checksum(path, size))
    before = {file: file.read_bytes() for file in Path("paper").glob("*.*")}
    with pytest.raises(cosim.InputError, match=cause):
        cosim.run("paper.yaml", resume="paper")
    assert {file: file.read_bytes() for file in Path("paper").glob("*.*")} == before


@pytest.mark.parametrize("named", ["Machine", "Machine.fmu", str(shipped.FMUS / "Machine.fmu")])
def test_a_state_gets_the_fmu_of_its_edition_however_that_is_named(named):
    kept = shipped.FMUS / "editions" / "2" / "Machine.fmu"
    assert Path(load("working_day", {"slaves.plant.fmu": named}, edition=2).data["slaves"]["plant"]["fmu"]) == kept
    assert [Path(slave["fmu"]) for slave in load(named, edition=2).data["slaves"].values()] == [kept]
