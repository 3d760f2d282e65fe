"""An application's words and figures reach the scenarios that use it, and no others."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim import registry
from cosim.registry import Application, Drawing, Label, Spell
from cosim.results.charts import extra_signal
from cosim.results.traces import Line, Panel, Traces
from rgpm.plots import new_figure
from tests.tiny_fmu import system, tiny

SESSION = """
import json, sys, cosim
cosim.run("heater.yaml", out="out")
cosim.compare("heater.yaml", out="compared", workers=1)
cosim.verify("heater.yaml", out="verified", workers=1)
labels = [ax.get_ylabel() for ax in cosim.load_result("out").plot().axes]
print(json.dumps([labels, [name for name in sys.modules if name.startswith("cosim.refrigeration")]]))
"""


@pytest.mark.slow
def test_a_water_heater_keeps_its_own_names_and_loads_no_refrigeration():
    with zipfile.ZipFile(tiny("Heater")["fmu"]) as archive:
        description = archive.read("modelDescription.xml").decode().replace('name="y"', 'name="T_out"')
    heater = tiny("Heater", Y="m->x", DX="m->u - m->x", files={"modelDescription.xml": description})
    scenario = system(
        {"heater": heater, "pi": {"type": "pi", "parameters": {"k_p": 1, "T_i": 1}}},
        {"pi.y_d": "wanted", "pi.y": "heater.T_out", "heater.u": "pi.u"},
        inputs={"wanted": 1},
        plot=[["heater.T_out"]],
        require={"safe": {"kind": "max", "signal": "heater.T_out", "at_most": 90}},
        variants={"cool": {"inputs": {"wanted": 0.5}}, "warm": {"inputs": {"wanted": 2}}},
    )
    Path("heater.yaml").write_text(json.dumps(scenario))
    said = subprocess.run([sys.executable, "-c", SESSION], capture_output=True, text=True)
    assert said.returncode == 0, said.stderr
    assert json.loads(said.stdout) == [["heater.T_out"], []]
    for page in (Path(folder, "report.html").read_text("utf-8") for folder in ("out", "compared")):
        assert '"text": "heater.T_out"' in page and "evaporator" not in page


def burner_signals(scenario):
    (name,) = scenario["slaves"]
    return {"flame": (f"{name}.y", "1")}


def flame_figure(result):
    figure = new_figure(3, 2)
    figure.subplots().plot(*extra_signal(result, "flame"))
    return figure


@pytest.mark.slow
def test_another_application_adds_its_labels_spells_and_figures(monkeypatch):
    boilers = Application(
        slaves={"burner": "cosim.slaves.blocks:Gain"},
        labels={"y": Label("firing rate", "flame", {"1": "%"})},
        spells=[Spell("burner is off", "grey", "flame", [0])],
        extra_signals=f"{__name__}:burner_signals",
        figures={"flame.png": Drawing("Flame & <smoke>", f"{__name__}:flame_figure")},
    )
    monkeypatch.setattr(registry, "installed", lambda: {"boilers": boilers})
    demand = {"table": [[0, 0], [1, 0], [1, 0.5]], "unit": "1"}
    scenario = system({"b": {"type": "burner"}}, {"b.u": "demand"}, inputs={"demand": demand}, plot=[["b.y"]])
    cosim.run(scenario, out="out")
    (ax,) = cosim.run(scenario, out="out").plot().axes
    assert ax.get_ylabel() == "firing rate\n[%]" and ax.lines[0].get_ydata().max() == 50
    assert [text.get_text() for text in ax.get_legend().texts] == ["burner is off"]
    assert Path("out/flame.png").exists() and Path("out/earlier/1/flame.png").exists()
    assert "<h2>Flame &amp; &lt;smoke&gt;</h2>" in Path("out/report.html").read_text("utf-8")


def test_a_state_may_hold_extra_lines_that_are_no_longer_kept():
    line, rows = Line("y", 0, 1.0, 0.0), np.arange(20.0).reshape(10, 2)
    earlier = Traces([Panel("", [line])], 10, 1.0, extras={"p": Line("p", 1, 1.0, 0.0)})
    earlier.take(rows[:4])
    resumed = Traces([Panel("", [line])], 10, 1.0)
    resumed.restore(earlier.state(), 4)
    resumed.take(rows[4:])
    np.testing.assert_array_equal(resumed.points(line), [np.arange(10), rows[:, 0]])
