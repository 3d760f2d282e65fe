import pickle
from importlib import import_module

import pytest

import cosim.native
import rgpm.native
from rgpm.native.compiler import TARGETS
from rgpm.native.library import Library


@pytest.mark.parametrize("library", [rgpm.native.LIBRARY, cosim.native.LIBRARY], ids=["rgpm", "cosim"])
def test_the_shipped_kernels_are_those_of_the_sources(library):
    assert all(library.file_for(where).is_file() for where in TARGETS), "run: python -m cosim.native"


def test_an_edit_to_an_included_header_never_runs_stale_code(tmp_path):
    def answer(factor):
        (tmp_path / "inner.h").write_text(f"#define FACTOR {factor}\n")
        (tmp_path / "outer.h").write_text(
            '#include "kernel.h"\n#include "inner.h"\nKERNEL double scaled(double x) { return FACTOR * x; }\n'
        )
        return Library("trial", [*rgpm.native.HEADERS[:1], *tmp_path.glob("*.h")], tmp_path / "built").scaled(2.0)

    assert [answer(3), answer(5), answer(3)] == [6, 10, 6]


def test_names_that_moved_keep_their_old_imports():
    for module, name in {"model": "RGPm", "bank": "Bank", "joint": "JointFilter", "constraints": "Slope"}.items():
        assert getattr(import_module(f"rgpm.{module}"), name) is getattr(rgpm, name)
    assert pickle.loads(b"crgpm.regressor\nRGPmRegressor\n.") is rgpm.RGPmRegressor
    assert import_module("cosim.master.simulation").Simulation is cosim.Simulation
