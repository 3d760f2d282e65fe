"""The integrator against solvers that are not ours, in both interfaces."""

import numpy as np
import pytest

from tests import stiff

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("states", [1, 25], ids=["small", "large"])
def test_the_usual_stiff_problems(states, tmp_path):
    for name, problem in stiff.CLASSICS.items():
        reference = problem.reference()
        for interface in stiff.INTERFACES:
            ours = problem.simulated(name, states, interface, tmp_path)
            assert stiff.error_in_tolerances(ours, reference) < 200, (name, interface)


@pytest.mark.parametrize(
    ("states", "events", "seeds"), [(2, True, range(3)), (9, False, range(3, 8)), (26, True, [8, 9]), (60, False, [10])]
)
def test_drawn_systems_whose_stiffness_rises_and_falls(states, events, seeds, tmp_path):
    for seed in seeds:
        network = stiff.Network(seed, states, events)
        reference = network.reference()
        for interface in stiff.INTERFACES:
            assert stiff.error_in_tolerances(network.simulated(interface, tmp_path), reference) < 200, (seed, interface)


@pytest.mark.parametrize("states", [3, 30])
def test_masses_cool_once_the_flow_that_held_them_has_stopped(states, tmp_path):
    """With the shortest step, a mass that is held still is within the tolerance in each single step."""
    text = f"""Real T[{states}](each start=340, each fixed=true, each nominal=300); output Real first = T[1]; equation
    for i in 1:{states} loop
        der(T[i]) = 1e5/(1 + exp(min(time - 100, 100)))*(350 - T[i]) + (290 - T[i])/3600;
    end for;"""
    fmu = stiff.exported("Stops", text, tmp_path)
    released = 100 + np.log(1e5) + np.euler_gamma  # the flow's tail holds them as long as a sudden stop at this time
    for interface in stiff.INTERFACES:
        for steps in (1, 30, 600, 120_000):
            [[first]] = stiff.simulated(fmu, interface, 600, 1, steps)
            assert first == pytest.approx(290 + 60 * np.exp((released - 600) / 3600), rel=2e-5), (interface, steps)
