"""Loops of direct feed-through, and the generic blocks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from tests.tiny_fmu import STATE, system, tiny

engines = pytest.mark.parametrize("engine", ["fmpy", "compiled"])
RING = {"a.u": "b.y", "b.u": "a.y"}


def block(kind, **parameters):
    return {"type": kind, "parameters": parameters}


def pair(can="", gain=3, **more):
    """a = time − b and b = gain·a, so that a = time/(1 + gain)."""
    return {"a": tiny("A", can, Y="m->time - m->u") | more, "b": tiny("B", can) | more | {"parameters": {"k": gain}}}


@engines
@pytest.mark.parametrize(("can", "interface"), [("", "me"), (STATE, "cs")])
def test_a_loop_is_solved_where_the_fmus_allow_it(can, interface, engine, caplog):
    frame = cosim.run(system(pair(can, interface=interface), RING, start=1), engine=engine).frame
    np.testing.assert_allclose(frame["a.y"], frame.time / 4, rtol=1e-9)
    assert not caplog.text


def test_a_nonlinear_loop_through_an_fmu_and_a_block():
    slaves = {"a": tiny("A", STATE, Y="3 * cos(m->u)"), "b": block("limit", high=5)}
    y = cosim.run(system(slaves, RING)).frame["a.y"]
    np.testing.assert_allclose(y, 3 * np.cos(y), atol=1e-9)


def test_a_delay_that_stands_in_is_named_by_the_run(caplog):
    frame = cosim.run(system(pair(gain=0.5), RING, step=0.001)).frame
    np.testing.assert_allclose(frame["a.y"], frame.time / 1.5, atol=2e-3)
    assert "loop of direct feed-through" in caplog.text and "takes one step" in caplog.text


@engines
@pytest.mark.parametrize("gain", [3, 1.2, -3])
def test_a_delayed_loop_that_diverges_is_an_error(gain, engine):
    with pytest.raises(cosim.RunError, match=r"loop .* diverge"):
        cosim.run(system(pair(gain=gain), RING, duration=4), engine=engine)


def test_a_loop_that_turns_unstable_later_is_an_error_too():
    phases = [{"duration": 2}, {"duration": 8, "parameters": {"b.k": 1.5}}]
    with pytest.raises(cosim.RunError, match="diverge"):
        cosim.run(system(pair(gain=0.5), RING, duration=None, phases=phases))


def test_fmus_that_only_may_feed_through_are_stepped_as_ever():
    slaves = {"a": tiny("A", STATE, Y="m->x", DX="1 - m->u"), "b": tiny("B", STATE, Y="m->x", DX="m->u")}
    x, rows = np.zeros(2), []
    for _ in range(17):
        rows.append(x := x + 0.125 * np.array([1 - x[1], x[0]]) * bool(rows))
    np.testing.assert_allclose(cosim.run(system(slaves, RING)).frame[["a.y", "b.y"]], rows)


def test_a_loop_without_a_solution_is_an_error():
    with pytest.raises(cosim.RunError, match="no solution"):
        cosim.run(system({"a": block("gain", offset=1), "b": block("gain")}, RING))


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_random_networks_of_sums_solve_their_linear_system(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 5))
    A = random.normal(size=(n, n)) * (random.random((n, n)) < 0.6) * 2
    slaves, connect = {}, {}
    for i, row in enumerate(A):
        sources = ["x", *(f"s{j}.y" for j in np.flatnonzero(row))]
        slaves[f"s{i}"] = block("sum", weights=[1, *row[row != 0]])
        connect |= {f"s{i}.u{j + 1}": source for j, source in enumerate(sources)}
    frame = cosim.run(system(slaves, connect, step=1, inputs={"x": {"steps": [1, -2]}})).frame
    np.testing.assert_allclose(frame.filter(like=".y").iloc[-1], np.linalg.solve(np.eye(n) - A, [-2] * n), rtol=1e-6)


@engines
def test_the_blocks_keep_units(engine):
    slaves = {
        "apart": block("sum", weights=[1, -1]),
        "twice": block("gain", k=2, offset="1 K"),
        "held": block("limit", high="300 K"),
        "late": block("delay", time="0.25 s", start=-1),
    }
    connect = {"apart.u1": "T", "apart.u2": "room", "twice.u": "apart.y", "held.u": "T", "late.u": "T"}
    inputs = {"T": {"ramp": {"from": "20 degC", "to": "36 degC"}}, "room": "293.15 K"}
    frame = cosim.run(system(slaves, connect, inputs=inputs), engine=engine).frame
    np.testing.assert_allclose(frame["twice.y"], 2 * np.arange(17) + 1, atol=1e-12)
    np.testing.assert_allclose(frame["held.y"], np.minimum(frame["T"], 26.85))
    assert frame["late.y"].equals(frame["T"].shift(2).fillna(-1))
    with pytest.raises(cosim.InputError, match="ambiguous"):
        cosim.run(system(slaves | {"apart": block("sum")}, connect, inputs=inputs))
