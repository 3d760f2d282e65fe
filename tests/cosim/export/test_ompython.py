"""Exports through OMPython. They run as an unprivileged user, also where the suite runs as root."""

import json
import os
import re
import signal
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import fmpy
import psutil
import pytest

from tests.commands import ROOT, finish
from tests.conftest import OMC
from tests.cosim.export.test_fluid_libraries import ENDLESS
from tests.cosim.export.test_meaning import DECAY, last
from tests.unprivileged import User

pytestmark = pytest.mark.slow

EXPORT = ("-m", "cosim", "export", "M.mo", "--platforms", "native")


@pytest.fixture(scope="module")
def users():
    with tempfile.TemporaryDirectory(prefix="cosim-user-", dir="/tmp") as shared:  # pytest's own folder is private
        yield OMC and User(Path(shared), OMC)


@pytest.fixture
def user(openmodelica, users):
    return users


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")
    return folder


def has_ended(group):
    """Tell whether, within five seconds, no process of that group is alive."""
    for _ in range(100):
        alive = set()
        for process in psutil.process_iter(["status"]):
            with suppress(ProcessLookupError):
                if process.info["status"] != psutil.STATUS_ZOMBIE:
                    alive.add(os.getpgid(process.pid))
        if group not in alive:
            return True
        time.sleep(0.05)
    return False


BOTH_ROUTES = """
import json, os, sys, threading, OMPython, cosim
sent, send = [], OMPython.OMCSessionABC.sendExpression
OMPython.OMCSessionABC.sendExpression = lambda self, calls, **more: sent.append(calls) or send(self, calls, **more)
said = {}
for route in ("served", "script"):
    for name, options in json.loads(sys.argv[1]).items():
        try:
            cosim.export_fmu(f"{name}.mo", f"{route}/{name}.fmu", all_platforms=False, **options)
        except cosim.InputError as error:
            said.setdefault(route, {})[name] = str(error)
    said[f"sent until {route}"] = len(sent)
    os.geteuid = lambda: 0
print(json.dumps(said | {"threads": threading.active_count()}))
"""


def test_ompython_and_the_script_give_the_same_fmu_and_the_same_errors(user):
    files = {
        "M.mo": DECAY.replace("model M", 'model M "20 °C, \\"warm\\" \\\\"'),
        "Own.mo": "model Own\nReal y = nowhere; end Own;",
        "Uses.mo": "model Uses Parts.Valves.Base valve; end Uses;",
        "Parts/package.mo": "package Parts end Parts;",
        "Parts/Valves/package.mo": "within Parts; package Valves end Valves;",
        "Parts/Valves/Base.mo": "within Parts.Valves;\nmodel Base\nReal y = nowhere; end Base;",
    }
    folder = write(user.folder(), files | {"Keyword.mo": DECAY})
    jobs = {"M": {"backend": "builtin"}, "Own": {}, "Uses": {}, "Keyword": {"model": "end"}}
    said = json.loads(finish(user.start(folder, "-c", BOTH_ROUTES, json.dumps(jobs))).stdout)
    assert (said["sent until served"], said["sent until script"], said["threads"]) == (4, 4, 1)
    assert said["served"] == said["script"] and list(said["served"]) == ["Own", "Uses", "Keyword"]
    assert "\nOwn.mo, line 2: Error: Variable nowhere" in said["served"]["Own"]
    assert "\nParts/Valves/Base.mo, line 3: Error: Variable nowhere" in said["served"]["Uses"]
    assert (folder / "served/M.fmu").read_bytes() == (folder / "script/M.fmu").read_bytes()
    assert last(folder / "served/M.fmu") == pytest.approx(0.135335, rel=1e-4)
    assert not list((folder / "scratch").iterdir())


@pytest.mark.parametrize(
    ("victim", "sign", "said"),
    [
        ("omc", signal.SIGKILL, "was killed"),
        ("us", signal.SIGINT, ""),
        ("us", signal.SIGTERM, ""),
        ("us", signal.SIGKILL, ""),
    ],
)
def test_omc_listens_on_loopback_only_and_is_never_left_behind(victim, sign, said, user):
    folder = write(user.folder(), {"M.mo": ENDLESS})
    heeding = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with user.start(folder, *EXPORT, "--backend", "openmodelica", preexec_fn=heeding) as ours:
        sockets = []
        while psutil.CONN_ESTABLISHED not in {socket.status for socket in sockets}:
            assert ours.poll() is None, ours.stderr.read()
            time.sleep(0.02)
            port = "".join(file.read_text() for file in folder.glob("scratch/*/*.port.*")).rpartition(":")[2]
            sockets = [socket for socket in psutil.net_connections("tcp") if str(socket.laddr.port) == port]
        (omc,) = (child for child in psutil.Process(ours.pid).children() if child.name() == "omc")
        assert omc.uids().effective != 0 and os.getpgid(omc.pid) == omc.pid
        assert [socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN] == ["127.0.0.1"]
        os.kill(omc.pid if victim == "omc" else ours.pid, sign)
        printed = ours.communicate(timeout=10)[1]
    assert ours.returncode and said in printed and "Traceback" not in printed
    assert has_ended(omc.pid)


SET_UP = """
import json, os, cosim, OMPython
system, said = OMPython.ModelicaSystemOMC(command_line_options=[]), {}
system.model("Plant", "my model.mo", libraries=[os.path.abspath("libraries/Parts 2/package.mo")])

def export(name, **options):
    try:
        cosim.export_fmu(system, f"{name}.fmu", all_platforms=False, **{"backend": "builtin"} | options)
    except cosim.InputError as error:
        said[name] = str(error)

system.setParameters(**{"inherited": 2e-7, "a[2,1]": -30, "cells[2].k": 400, "on": True})
system.setContinuous(x=50000)
system.sendExpression("setParameterValue(Plant, n, 6000)")
export("set")
export("theirs", backend="openmodelica", interfaces="me")
export("by rumoca", frontend="rumoca")
system.setParameters(**{"pair.first": 7})
export("record")
system.sendExpression("setParameterValue(Parts.Cell, unused, 2)")
export("unsaved")
print(json.dumps(said | {"alive": system.sendExpression("1 + 1")}))
"""


def test_a_model_that_was_set_up_in_ompython_keeps_its_libraries_and_values_or_is_refused(user):
    files = {
        "libraries/Parts 2/package.mo": """package Parts model Base parameter Real inherited = 1; end Base;
            record Pair Real first, second; end Pair; end Parts;""",
        "libraries/Parts 2/Cell.mo": "within Parts; model Cell parameter Real k, unused = 1; end Cell;",
        "my model.mo": """model Plant "A plant" extends Parts.Base; Parts.Cell cells[2](each k=100);
            parameter Real a[2, 2] = [1, 2; 3, 4]; parameter Boolean on = false; parameter Integer n = 1;
            parameter Parts.Pair pair = Parts.Pair(0, 0); Real x(start=0, fixed=true);
            output Real y = 1e7*inherited + sum(a) + sum(cells.k) + n + x + pair.first + (if on then 0.5 else 0);
            equation der(x) = 0; annotation(experiment(StopTime=4)); end Plant;""",
    }
    folder = write(user.folder(), files)
    said = json.loads(finish(user.start(folder, "-c", SET_UP)).stdout)
    for name in ("set", "theirs"):
        assert last(folder / f"{name}.fmu") == pytest.approx(2 + (7 - 30) + 500 + 6000 + 50000 + 0.5, abs=1e-6)
        about = fmpy.read_model_description(folder / f"{name}.fmu")
        assert (about.description, float(about.defaultExperiment.stopTime)) == ("A plant", 4)
    assert last(folder / "set.fmu", inherited=0) == pytest.approx(56477.5, abs=1e-6)
    assert "would not have pair.first = 7" in said["record"] and not (folder / "record.fmu").exists()
    assert "leave out" in said["by rumoca"] and "save()" in said["unsaved"] and said["alive"] == 2


def test_the_manuals_example_runs(user):
    blocks = re.findall(r"(?ms)^```\w*\n(.*?)^```$", (ROOT / "docs/export.md").read_text("utf-8"))
    folder = write(user.folder(), {"Tank.mo": blocks[0]})
    finish(user.start(folder, "-c", next(block for block in blocks if "OMPython" in block)))
    starts = {v.name: v.start for v in fmpy.read_model_description(folder / "Tank.fmu").modelVariables}
    assert (starts["area"], starts["level"]) == ("3.0", "0.5")
