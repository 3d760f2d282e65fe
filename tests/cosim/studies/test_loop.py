"""`init` for any plant. The tiny FMU's tunable parameter k serves as the disturbance."""

from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim.cli.arguments import pairs
from cosim.master.supervising.supervisor import Supervisor
from cosim.scenario.loading import load
from cosim.studies.loop.design import _ends, _pi, _spectra
from cosim.studies.loop.ports import Ports
from cosim.studies.loop.runs import Runs
from cosim.studies.loop.survey import Survey
from rgpm.plots import centre_of
from tests.tiny_fmu import tiny


def written(ports='min="0" max="4"', y="", setpoint=1, k="1..2", **equations):
    fmu = tiny("Plant", u=ports, y=y, needs="", **{"Y": "m->x"} | equations)["fmu"]
    return cosim.init(fmu, "loop.yaml", input="u", output="y", setpoint=setpoint, disturbances={"k": k})


@pytest.mark.slow
def test_a_plant_with_a_reversed_sign_in_other_units_gains_also_on_the_users_own_inputs():
    # At rest at 2 bar, u = (k - 1)² + 1, which falls and rises, and is out of reach above k = 2.73.
    said = written(
        y='unit="Pa"',
        setpoint="2 bar",
        k="0..3",
        Y="2e5 + 1e5 * m->x",
        DX="((m->k - 1) * (m->k - 1) + 1 - m->u - m->x) / 50",
    )
    data = load("loop.yaml").data
    assert "y falls with u, by 1 bar per unit" in str(said) and "out of reach" in str(said)
    assert data["slaves"]["learner"]["parameters"]["monotonic"] == [0, -1] and max(data["inputs"]["k"]["steps"]) < 2.74
    ours, plain = cosim.run(said), cosim.run(said, variant="without_learning")
    first, _, third = ours.metrics.error / plain.metrics.error
    assert first < 1.1 and third < 0.5 and ours.passed and plain.passed
    own = {"inputs.setpoint": "230 kPa", "inputs.k": {"steps": [0.3, 2.2, 1.1, 1.9, 0.6], "transition": None}}
    errors = [cosim.run(said, own, variant=name).metrics.error["lap_3"] for name in ("ours", "without_learning")]
    assert errors[0] < errors[1] / 2
    learned = ours.maps["learner"]
    assert learned.predict([[0.5, 2], [2, 2]]) == pytest.approx([1.25, 2], abs=0.03)
    assert learned.ranges[1] == (1, 3) and centre_of(learned)[1] == pytest.approx(2)
    stuck = {"faults": {"valve": {"at": "plant.u", "kind": "stuck", "value": 1.7, "from": 0}}}
    for changes, broken in [(stuck, "on_target"), ({"slaves.pi.parameters.k_p": -1e4}, "no_ringing")]:
        assert not cosim.run(said, changes, variant="without_learning").requirements.passed[broken]


@pytest.mark.slow
def test_a_plant_that_integrates_and_names_no_limits_follows_a_moving_set_point():
    said = written(ports="", setpoint="1..1.2", DX="(m->u - 30 * m->k) / 1000")
    assert "by 0.001 per second and per unit. It integrates." in str(said) and "within 0 to 120" in str(said)
    assert "slower than usual" in str(said) and "gentler" not in str(said) and "misses" not in str(said)
    assert load("loop.yaml").data["slaves"]["pi"]["parameters"]["k_v"] == pytest.approx(1000, 0.05)


@pytest.mark.slow
def test_a_start_far_from_the_set_point_does_not_hide_a_dead_loop():
    said = written(setpoint=2, k="1..1.1", DX="(m->u - m->k - m->x) / 30")
    working, dead = (cosim.run(said, x, variant="without_learning") for x in ({}, {"slaves.pi.parameters.k_p": 0}))
    assert working.passed and not dead.requirements.passed["on_target"]


@pytest.mark.slow
def test_a_steep_plant_gets_its_true_gain():
    # As on a titration curve, y has the slope 20 at the set-point 0, and soon levels off.
    steep = {"Y": "m->x / (0.05 + (m->x < 0 ? -m->x : m->x))", "DX": "(m->u - m->k - m->x) / 30"}
    fmu = tiny("Plant", u='min="0" max="4"', needs="", **steep)["fmu"]
    with Supervisor(quiet=True) as supervisor:
        survey = Survey(Runs(Ports(fmu, {}, "u", "y", 0, {"k": "1..2"}), supervisor))
        assert _ends(survey.answers(1))[:, 0] == pytest.approx(20, 0.03)


@pytest.mark.slow
def test_a_plant_without_lag_is_refused():
    with pytest.raises(cosim.InputError, match=r"y answers u at once.* Give the model the lag"):
        written(Y="2 * m->u - m->k")


def test_the_gain_of_an_answer_that_has_not_settled():
    assert _ends(1.5 * -np.expm1(-np.arange(500) / np.array([[300], [5]]))) == pytest.approx(1.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "cause"),
    [
        ("m->k - m->x", "y does not answer u"),
        ("m->u * (7 - m->u) / 4 - m->k - m->x", "the sign of the gain turns.* falls at u = 3.6 to 3.96"),
        ("m->u - m->k + m->x", "runs away"),
    ],
)
def test_a_plant_that_no_pi_can_hold_is_refused(rate, cause):
    with pytest.raises(cosim.InputError, match=cause):
        written(DX=rate)
    assert not Path("loop.yaml").exists()


@pytest.mark.parametrize(("lag", "dead", "integrates"), [(40, 4, False), (2, 60, False), (5, 3, True)])
def test_the_pi_touches_its_bounds_on_the_exact_response(lag, dead, integrates):
    answer, z = 1 - np.exp(-np.maximum(np.arange(600) - dead, 0) / lag), np.exp(1j * np.geomspace(1e-4, np.pi, 9999))
    exact = -np.expm1(-1 / lag) * z**-dead / (z - np.exp(-1 / lag)) * (z / (z - 1) if integrates else 1)
    places, measured = _spectra((np.cumsum(answer) if integrates else answer)[None, None])
    k_p, k_i = _pi(measured[:, 0], 1 / (places - 1), np.inf)
    opened = (k_p + k_i / (z - 1)) * exact
    assert max(np.abs(1 / (1 + opened)).max() / 1.6, np.abs(opened / (1 + opened)).max() / 1.25) == pytest.approx(
        1, 0.01
    )


def ports(given="280..290", **changes):
    fmu = tiny("Plant", u='unit="K" min="200"', y='unit="K"', start=300)["fmu"]
    arguments = {"input": "k", "output": "y", "setpoint": "300", "ranges": {"u": given}}
    return Ports(fmu, {}, **arguments | changes)


@pytest.mark.parametrize(
    "given",
    [
        "-10..5 degC",
        "-10degC..5°C",
        "5 .. -10 degC",
        "-10:5 degC",
        "-10 to 5 degC",
        "[-10, 5 degC]",
        ("263.15 K", "5 degC"),
    ],
)
def test_a_range_as_people_type_it(given):
    (span,) = ports(given).disturbances
    assert (span.low, span.high) == pytest.approx((-10, 5)) and span.unit.offset == 273.15


def test_a_range_is_converted_to_a_unit_that_only_the_fmu_knows():
    def ends(unit, given):
        farad = '<Unit name="F"><BaseUnit kg="-1" m="-2" s="4" A="2"/></Unit>'
        fmu = tiny("Plant", u=f'unit="{unit}"', units=farad)["fmu"]
        (span,) = Ports(fmu, {}, "u", "y", 1, {"k": given}).disturbances
        return span.low, span.high

    assert ends("F", "400..800 mF") == pytest.approx((0.4, 0.8))
    assert ends("F", "1..2 F") == ends("sone", "1..2 sone") == ends("sone", "1..2") == (1, 2)
    for given in ("1..2 msone", "1..2 kg"):
        with pytest.raises(cosim.InputError, match=r"not a known unit|cannot be converted"):
            ends("sone", given)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"given": "280-290"}, "--disturbance u=280-290: this is no range"),
        ({"given": "280..280"}, "the range is empty"),
        ({"given": "5..20"}, "Write `5 degC`"),
        ({"given": "1..2 bar"}, "bar cannot be converted to K"),
        ({"given": "150..290"}, "the FMU allows 200"),
        ({"output": "Y"}, "--output Y: Plant.fmu has no such output. Did you mean 'y'"),
        ({"input": "x"}, "--input x: Plant.fmu has no such input"),
        ({"input": "n"}, "only whole numbers"),
        ({"input": "u"}, "'u' is named twice"),
        ({"ranges": {}}, "nothing to learn"),
    ],
)
def test_wrong_ports_and_ranges_are_explained(changes, said):
    with pytest.raises(cosim.InputError, match=said):
        ports(**changes)


def test_options_are_checked_before_anything_runs():
    Path("Plant.yaml").write_text("mine")
    loop = {"input": "u", "output": "y", "setpoint": 1, "disturbances": {"k": (1, 2)}}
    for changes, said in [
        ({}, "already exists"),
        ({"fluid": "R290"}, "--fluid is for"),
        ({"output": None}, "all four"),
    ]:
        with pytest.raises(cosim.InputError, match=said):
            cosim.init(tiny("Plant")["fmu"], **loop | changes)
    assert Path("Plant.yaml").read_text() == "mine"
    with pytest.raises(cosim.InputError, match="--disturbance d: is given twice"):
        pairs("--disturbance", ["d=0..2", "d =0..3"])
