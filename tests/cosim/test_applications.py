"""The toolkit knows no application, and any package can add one."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from cosim import InputError, registry, run
from cosim.scenario.loading import load
from cosim.scenario.writer import dump
from tests.commands import ROOT, cosim
from tests.tiny_fmu import system, tiny

ABOVE_THE_CORE = ("refrigeration", "cli", "gym.py", "__init__.py", "__init__.pyi")
TRADE = r"(?i:superheat|subcool|evaporat|refrigerant|compressor|defrost)|\b(u_E|y2_d|d[hT]_SH|[Tp]_evap|p_cond)\b"


def core_files():
    files = (path for path in (ROOT / "cosim").rglob("*") if path.is_file())
    files = (path for path in files if not {"built", "__pycache__"} & set(path.parts))
    return [path for path in files if path.relative_to(ROOT / "cosim").parts[0] not in ABOVE_THE_CORE]


def test_the_core_names_neither_the_application_nor_its_things():
    ordinary_words = {"rgpm", "speed", "protection", "events", "scored", "setpoint"}
    kinds = "|".join(registry.installed()["refrigeration"].slaves.keys() - ordinary_words)
    forbidden = re.compile(rf"""refrigeration|{TRADE}|["'`]({kinds})["'`]""")
    found = {path.name: match[0] for path in core_files() if (match := forbidden.search(path.read_text("utf-8")))}
    assert len(core_files()) > 100 and found == {}


@pytest.mark.slow
def test_a_users_fmu_with_a_pi_loads_nothing_of_refrigeration():
    slaves = {"plant": tiny("Tank", Y="m->x", DX="m->u - m->x", needs="")}
    slaves["pi"] = {"type": "pi", "parameters": {"k_p": 1, "T_i": 1, "y_d": 0.3}}
    require = {"low": {"kind": "max", "signal": "plant.y", "at_most": 1}}
    Path("loop.yaml").write_text(dump(system(slaves, {"plant.u": "pi.u", "pi.y": "plant.y"}, require=require)))
    Path("watch").mkdir()
    Path("watch/sitecustomize.py").write_text(  # it reaches the processes that the commands start too
        "import sys\n"
        "class Watch:\n"
        "    def find_spec(self, name, *rest):\n"
        "        if name.startswith('cosim.'):\n"
        f"            print(name, file=open({str(Path('loaded.txt').absolute())!r}, 'a'), flush=True)\n"
        "sys.meta_path.insert(0, Watch())\n"
    )
    watched = os.environ | {"PYTHONPATH": os.pathsep.join([os.path.abspath("watch"), str(ROOT)])}
    for command in ("run", "verify --no-plots --workers=1", "deploy --platforms=native"):
        cosim(*command.split(), "loop.yaml", env=watched)
    loaded = set(Path("loaded.txt").read_text().split())
    assert "cosim.master.stepping.runner" in loaded and not [name for name in loaded if "refrigeration" in name]


BOILERS = """
from cosim.registry import Application

APPLICATION = Application(slaves={"boiler": "boilers:Boiler"})


class Boiler:
    "Heats by its power."

    inputs, outputs = {"power": "kW"}, {"T": "degC"}

    def __init__(self, rise=1):
        self.rise = rise

    def step(self, time, inputs):
        return {"T": 20 + self.rise * inputs["power"]}
"""


def installed(entries):
    """Have pip install a package with these entry points, and return an environment that finds it."""
    about = {"METADATA": "Metadata-Version: 2.1\nName: boilers\nVersion: 1\n", "RECORD": ""}
    about["WHEEL"] = "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    about["entry_points.txt"] = "\n".join(["[cosim.applications]", *entries])
    with zipfile.ZipFile("boilers-1-py3-none-any.whl", "w") as wheel:
        wheel.writestr("boilers.py", BOILERS)
        for name, text in about.items():
            wheel.writestr(f"boilers-1.dist-info/{name}", text)
    install = [sys.executable, "-m", "pip", "install", "--no-index", "--target=site", wheel.filename]
    subprocess.run(install, check=True, capture_output=True)
    slaves = {"b": {"type": "boiler", "parameters": {"rise": 5}}}
    Path("hot.yaml").write_text(dump(system(slaves, {"b.power": "P"}, inputs={"P": "2000 W"})))
    return os.environ | {"PYTHONPATH": os.pathsep.join([os.path.abspath("site"), str(ROOT)])}


@pytest.mark.slow
def test_a_package_adds_a_slave_type_by_an_entry_point():
    with_it = installed(["boilers = boilers:APPLICATION", "broken = gone:APPLICATION"])
    assert "there is no slave type 'boiler'" in cosim("check", "hot.yaml", expect=2).stderr
    said = cosim("run", "hot.yaml", "--out=out", "--no-plots", env=with_it).stderr
    assert set(pd.read_csv("out/results.csv")["b.T"]) == {30}
    assert "The application 'broken' cannot be loaded" in said
    assert "Heats by its power." in cosim("inspect", "boiler", env=with_it).stdout


def drawn_gain(slaves, plant, seed):
    return {plant: {"k": seed}}


def test_an_application_offers_a_family_for_a_users_own_fmu(monkeypatch):
    tanks = registry.Application(families={"Tank": f"{__name__}:drawn_gain"})
    monkeypatch.setattr(registry, "installed", lambda: {"tanks": tanks})
    scenario = system({"plant": {"fmu": "Tank.fmu"}}, draws={"slaves.plant": {"family": "Tank"}})
    assert load(scenario, draw=7).data["slaves"]["plant"]["parameters"] == {"k": 7}


def test_a_type_that_two_applications_offer_is_refused(monkeypatch):

    twins = dict.fromkeys(("one", "other"), registry.Application(slaves={"boiler": "boilers:Boiler"}))
    monkeypatch.setattr(registry, "installed", lambda: twins)
    with pytest.raises(InputError, match="one and other both offer the type 'boiler'"):
        run(system({"b": {"type": "boiler"}}))
