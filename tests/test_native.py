import pickle
from importlib import import_module

import pytest

import cosim.native
import rgpm.native
from rgpm.native.library import Library


@pytest.mark.slow
def test_a_structs_record_has_the_size_and_the_offsets_that_the_compiler_gives_it(tmp_path):
    structs = cosim.native.LIBRARY.structs
    places = {f"sizeof({name})": struct.dtype.itemsize for name, struct in structs.items()}
    places |= {
        f"offsetof({name}, {field})": place[1] for name, s in structs.items() for field, place in s.dtype.fields.items()
    }
    (tmp_path / "places.h").write_text(
        "".join(f'#include "{name}"\n' for name in cosim.native.LIBRARY.headers)
        + f"#include <stddef.h>\nstatic const int64_t places[] = {{{', '.join(places)}}};\n"
        + "KERNEL int64_t place_of(int64_t i) { return places[i]; }\n"
    )
    trial = Library("places", [*cosim.native._HEADERS, *rgpm.native.HEADERS, tmp_path / "places.h"], tmp_path)
    assert [trial.place_of(i) for i in range(len(places))] == [*places.values()]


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
