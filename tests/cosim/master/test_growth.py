"""The work for a scenario grows as the scenario does. It is counted in lines of Python, and never timed."""

import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components, shortest_path

import cosim
from cosim.master.planning.graph import Graph
from cosim.scenario.loading import load
from cosim.studies.campaign import Campaign
from cosim.studies.compare import _Contest
from tests import jobs

PACKAGE = str(Path(cosim.__file__).parent)


def lines_run(action, argument):
    """Count how often each of our lines runs. Comparing two dataclasses counts too."""
    counts, earlier = Counter(), sys.gettrace()

    def count(frame, event, _):
        counts[frame.f_code.co_filename, frame.f_lineno] += 1
        return count

    sys.settrace(lambda frame, *_: count if frame.f_code.co_filename.startswith((PACKAGE, "<string>")) else None)
    try:
        action(argument)
    finally:
        sys.settrace(earlier)
    return counts


@pytest.mark.slow
@pytest.mark.parametrize(
    ("action", "make"),
    [
        *((cosim.run, make) for make in (jobs.chain, jobs.fan, jobs.loops, jobs.phases, jobs.faults)),
        *((cosim.run, make) for make in (jobs.requirements, jobs.signals)),
        (cosim.run, lambda n: jobs.loops(n, jobs.PYTHON)),
        (cosim.check, lambda n: jobs.chain(n, jobs.FMU)),
        (lambda scenario: Campaign(scenario, {}, (), None, None), jobs.variants),
        (lambda scenario: _Contest([load(scenario)], (), {}), jobs.variants),
    ],
)
def test_no_line_runs_much_more_than_four_times_as_often_for_four_times_the_job(action, make):
    small, large = (lines_run(action, make(n)) for n in (20, 80))
    assert large.total() > 1.5 * small.total()
    assert {line: count for line, count in large.items() if count > max(8 * small[line], 1500)} == {}


@pytest.mark.slow
def test_a_chain_may_be_longer_than_python_can_recurse():
    n = sys.getrecursionlimit() + 100
    scenario = jobs.chain(n) | {"duration": 0.02, "inputs": {"x": "2 bar"}}
    scenario["require"] = {"low": {"kind": "max", "signal": f"s{n - 1}.y", "at_most": "300 kPa"}}
    scenario["faults"] = {"high": {"at": "s0.u", "kind": "gain", "value": 2}}
    result = cosim.run(scenario)
    assert result.passed and result.summary["units"][f"s{n - 1}.y"] == "bar"
    assert result.frame[f"s{n - 1}.y"].tolist() == pytest.approx([4 * 0.999**n] * 3)


@given(st.lists(st.tuples(st.integers(0, 8), st.integers(0, 8)), max_size=16))
def test_a_graph_agrees_with_scipy(edges):
    graph, matrix = Graph(edges), np.zeros((9, 9))
    for edge in edges:
        matrix[edge] = 1
    leads, labels = np.isfinite(shortest_path(matrix)), connected_components(matrix, connection="strong")[1]
    groups = graph.groups(range(9))
    place = {node: i for i, group in enumerate(groups) for node in group}
    assert all(place[source] <= place[target] for source, target in edges)
    for node in range(9):
        assert graph.downstream([node]) == set(np.flatnonzero(leads[node]))
        assert graph.upstream([node]) == set(np.flatnonzero(leads[:, node]))
        assert groups[place[node]] == set(np.flatnonzero(labels == labels[node]))
        assert (node in graph.circles()) == bool(matrix[node] @ leads[:, node])


def test_slaves_of_one_of_our_fmus_share_its_files_and_nothing_else(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    slaves = {
        f"{kind}{A}": jobs.FMU | {"interface": kind, "parameters": {"A": A / 10}}
        for kind in ("cs", "me")
        for A in (3, 4)
    }
    with cosim.Simulation(jobs.scenario(slaves, {}, inputs={})) as simulation:
        simulation.step(100)
        together = simulation.get([f"{name}.dh_SH" for name in slaves])
        assert len(list(tmp_path.glob("cosim-*"))) == 1
    assert not list(tmp_path.glob("cosim-*"))
    alone = (
        cosim.run(jobs.scenario({"p": slave}, {}, inputs={})).frame["p.dh_SH"].iloc[-1] for slave in slaves.values()
    )
    assert together == list(alone) and len(set(together)) > 1
