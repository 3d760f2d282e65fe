"""`deploy` serves any plant, and the kernels of any package."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

HEADER = """#pragma once
#include "kernel.h"
typedef struct {
    real u, y, dt, most;
} Peak;
KERNEL void peak_output(Peak *s) { s->y = at_least(s->most, REAL(0.5) * real_fabs(s->u)); }
KERNEL void peak_advance(Peak *s) { s->most = s->y; }
"""
PACKAGE = """
from pathlib import Path

from cosim import native
from cosim.registry import Application
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output, Parameter
from rgpm.support.native.library import Library

HERE = Path(__file__).parent
LIBRARY = Library("peaks", [HERE / "peak.h"], HERE / "built", native.LIBRARY)
APPLICATION = Application(slaves={"peak": "peaks:Peak"})

class Peak(KernelSlave):
    layout = Layout("peak", [Input("u", "1")], [Output("y", "1")], [Parameter("most", "1", 0.0)], library=LIBRARY)
    retained, readme_section = {"most": 1}, HERE / "peak.md"
"""


def deploy(slave, *options):
    """Return the process, whose last line lists the modules that it has loaded."""
    scenario = {"step": 0.1, "duration": 2, "inputs": {"v": {"steps": [3, 1], "hold": 1}}, "slaves": {"mine": slave}}
    Path("s.yaml").write_text(
        json.dumps(scenario | {"connect": {"mine.y" if slave["type"] == "pi" else "mine.u": "v"}})
    )
    program = "import atexit, sys, cosim.cli; atexit.register(lambda: print(*sys.modules)); cosim.cli.main()"
    words = [sys.executable, "-c", program, "deploy", "s.yaml", "--out=out", "--platforms=native", *options]
    paths = os.pathsep.join([str(Path.cwd()), *sys.path])
    return subprocess.run(words, env=os.environ | {"PYTHONPATH": paths}, capture_output=True, text=True, check=False)


def install(header):
    Path("peaks-1.dist-info").mkdir()
    Path("peaks-1.dist-info/METADATA").write_text("Name: peaks\nVersion: 1\n")
    Path("peaks-1.dist-info/entry_points.txt").write_text("[cosim.applications]\npeaks = peaks:APPLICATION\n")
    for name, text in {"peaks.py": PACKAGE, "peak.h": header, "peak.md": "Show `{{ out.y }}`.\n"}.items():
        Path(name).write_text(text)


def test_a_pi_is_deployed_without_refrigeration():
    done = deploy({"type": "pi", "parameters": {"k_p": 1, "T_i": 5, "y_d": 2}})
    assert "largest difference is 0." in done.stdout and "cosim.deploy.c_source" in done.stdout, done.stderr
    assert "cosim.refrigeration" not in done.stdout
    for file in (Path("out/README.md"), *Path("out/c").iterdir()):
        assert not re.search("valve|compressor|superheat|refrigerant", file.read_text("utf-8")), file


def test_the_kernel_of_another_package_is_deployed_with_its_own_section():
    install(HEADER)
    done = deploy({"type": "peak"}, "--precision=single")
    assert done.returncode == 0, done.stderr
    page = Path("out/README.md").read_text("utf-8")
    assert Path("out/c/peak.h").exists() and "Show `mine_y`." in page and "mine most;" in page


def test_a_kernel_that_is_written_in_double_is_refused_in_single_precision():
    install(HEADER.replace("real u", "double u"))
    done = deploy({"type": "peak"}, "--precision=single")
    assert done.returncode == 2 and "peak.h is not written in `real`" in done.stderr
