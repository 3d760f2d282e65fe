import pytest

import cosim.native
from cosim.refrigeration.native import LIBRARY
from cosim.slaves.layout import Layout, Output, Parameter
from rgpm.support.native.library import Library


@pytest.mark.slow
def test_a_structs_record_has_the_size_and_the_offsets_that_the_compiler_gives_it(tmp_path):
    structs = cosim.native.LIBRARY.structs | LIBRARY.structs
    places = {f"sizeof({name})": struct.dtype.itemsize for name, struct in structs.items()}
    places |= {
        f"offsetof({name}, {field})": place[1] for name, s in structs.items() for field, place in s.dtype.fields.items()
    }
    (tmp_path / "places.h").write_text(
        "".join(f'#include "{name}"\n' for name in LIBRARY.headers)
        + f"#include <stddef.h>\nstatic const int64_t places[] = {{{', '.join(places)}}};\n"
        + "KERNEL int64_t place_of(int64_t i) { return places[i]; }\n"
    )
    trial = Library("places", [tmp_path / "places.h"], tmp_path, LIBRARY)
    assert [trial.place_of(i) for i in range(len(places))] == [*places.values()]


def test_an_edit_to_an_included_header_never_runs_stale_code(tmp_path):
    def answer(factor):
        (tmp_path / "inner.h").write_text(f"#define FACTOR {factor}\n")
        (tmp_path / "outer.h").write_text(
            '#include "kernel.h"\n#include "inner.h"\nKERNEL double scaled(double x) { return FACTOR * x; }\n'
        )
        return Library("trial", tmp_path.glob("*.h"), tmp_path / "built", LIBRARY).scaled(2.0)

    assert [answer(3), answer(5), answer(3)] == [6, 10, 6]


@pytest.mark.parametrize(
    ("members", "mark", "cause"),
    [
        ("real dt, u; integer most;", "KERNEL", "no `real` member for most"),
        ("real u, most;", "KERNEL", "no `real` member for dt"),
        ("real dt, u, most;", "static", "marked KERNEL"),
    ],
)
def test_a_header_that_does_not_fit_its_layout_is_refused(tmp_path, members, mark, cause):
    functions = "".join(f"{mark} void cap_{part}(Cap *s) {{}}\n" for part in ("output", "advance"))
    (tmp_path / "cap.h").write_text(f'#include "kernel.h"\ntypedef struct Cap\n{{ {members} }} Cap;\n{functions}')
    library = Library("cap", [tmp_path / "cap.h"], tmp_path, LIBRARY)
    with pytest.raises(cosim.InputError, match=cause):
        Layout("cap", [], [Output("u", None)], [Parameter("most", None, 1.0)], library=library)
