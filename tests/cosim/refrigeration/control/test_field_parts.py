"""Each part of the field controller by itself, called as the C function that it is."""

import math
import re

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import signal

from cosim.refrigeration.control.field.alarms import ALARMS, MODES
from cosim.refrigeration.native import LIBRARY

block = LIBRARY.block
AIMS = {"margin": 1.5, "sensitivity": 2, "most_gain": 0.08, "filter": 1, "dt": 0.1, "caution": 1, "patience": 1}


def test_python_lists_the_modes_and_alarms_in_the_order_of_the_c():
    names = re.findall(r"^    FIELD_(\w+)\b", LIBRARY.headers["supervisor.h"], re.MULTILINE)
    assert [name.lower() for name in names] == [*MODES, *(f"alarm_{name}" for name in ALARMS)]


def screened(readings, dt=0.5):
    now, last, found = block("Readings"), block("Readings"), []
    for T_out in readings:
        LIBRARY.sensing_screen(now, last, T_out, 270.0, dt)
        last.memory[:] = now.memory
        found.append(now["T_out"])
    return found


def test_sensing_bridges_a_jump_believes_one_that_lasts_and_loses_what_is_out_of_range():
    assert screened([277, 1127, 277.1]) == [277, 277, 277.1]
    assert screened([277] + [290] * 8) == [277] * 7 + [290] * 2
    assert math.isnan(screened([277] + [146] * 8)[-1]) and screened([277, math.nan, 280])[2] == 280


def designed(aims=AIMS, **estimate):
    gains = block("DesignGains")
    LIBRARY.design_gains(gains, block("Response", **estimate), block("DesignAims", **aims))
    return gains


@given(st.floats(0.3, 8), st.floats(1, 25), st.floats(4, 30), st.floats(0, 0.5))
@example(4, 25, 30, 0)  # here k_p and T_i settle most slowly
def test_the_design_keeps_its_sensitivity_on_the_pessimistic_machine(rate, delay, times, doubt):
    gains = designed(rate=rate, delay=delay, response_time=times * delay, doubt=doubt)
    s = 1j * np.geomspace(0.02 / delay, 30 / delay, 3000)
    pid = gains["k_p"] * (1 + 1 / (gains["T_i"] * s) + gains["T_d"] * s / (1 + 0.9 * s)) / (1 + s) ** 2
    plant = rate * np.exp(-s * (delay / 2 + 0.05)) / ((s + 1 / (times * delay)) * (1 + s * delay / 2))
    assert 0.004 <= gains["k_p"] <= 0.08 and gains["T_i"] <= 400
    if gains["k_p"] > 0.004:
        assert 1 / np.abs(1 + pid * plant * math.exp(doubt + 0.12)).min() < 2.03


def test_the_design_gives_a_machine_that_hardly_answers_no_more_than_its_bound():
    assert designed(rate=0.05, delay=0.5, response_time=5, doubt=0)["k_p"] == 0.08


def identified(answers):
    """One episode on rate 2, delay 8 s and response time 60 s, from the first guess. SciPy simulates the machine."""
    identifier, estimate = (
        block("Identifier", rested=1e3),
        block("Response", rate=3, delay=6, response_time=40, doubt=0.5),
    )
    cycle, probes, opening = block("IdentifierCycle", calm=1, invited=1), np.zeros(1), [0.0] * 8
    top, bottom, _ = signal.cont2discrete(([-2], np.polymul([1, 1 / 60], [4, 1])), 0.5)
    noise = np.random.default_rng(1).normal(0, 0.03, 400)
    for k in range(400):
        episode = identifier.record["episode"]
        closes = episode["stage"] == 1 and 0x000CE007FC >> int(episode["bin"]) & 1
        opening.append(-episode["probe"] * closes)
        cycle["superheat"] = 7 + noise[k] + answers * signal.lfilter(top[0], bottom, opening[:-8])[-1]
        cycle["opening"], cycle["invited"] = opening[-1], k == 0
        LIBRARY.identifier_step(identifier, estimate, probes, cycle, 0.5)
    return estimate, identifier.record["episode"]


def test_the_identifier_finds_a_known_machine():
    estimate, _ = identified(1)
    assert estimate["rate"] * estimate["delay"] == pytest.approx(16, rel=0.2) and estimate["doubt"] < 0.25


def test_no_answer_changes_no_estimate_and_makes_the_next_probe_bolder():
    estimate, episode = identified(0)
    assert (estimate["rate"], estimate["delay"], estimate["episodes"], episode["effort"]) == (3, 6, 0, 1)


def test_the_pid_integrates_as_its_gains_say_and_only_while_the_valve_can_follow():
    pid, gains = block("FieldPid"), block("DesignGains", k_p=0.03, T_i=60)
    for _ in range(100):
        LIBRARY.pid_integrate(pid, gains, math.log(0.4), 1.0, 1, 1, 0.5)
    assert pid["integral"] == pytest.approx(0.03 * 50 / 60)
    for error, bound in ((30.0, 1.0), (-7.0, math.exp(-4.5))):
        for _ in range(9000):
            LIBRARY.pid_integrate(pid, gains, math.log(0.4), error, 1, 1, 1)
        assert 0.4 * math.exp(pid["integral"]) == pytest.approx(bound)


@pytest.mark.parametrize(
    ("integral", "error", "was_silent", "after"),
    [(-2, 3, 0, 0), (-2, -3, 1, -2), (0.8, -3, 1, 0), (0.8, -3, 0, 0.8), (0.8, 3, 1, 0.8), (-0.1, 3, 0, -0.1)],
)
def test_the_integral_jumps_back_only_from_where_a_fault_has_dragged_it(integral, error, was_silent, after):
    pid = block("FieldPid", integral=integral)
    LIBRARY.pid_jump_back(pid, error, was_silent)
    assert pid["integral"] == after


@pytest.mark.parametrize(("size", "fades", "hunts"), [(1, 0, True), (0.2, 0, False), (3, 0.01, False)])
def test_hunting_is_a_swing_that_is_large_and_does_not_die_down(size, fades, hunts):
    watch, t = block("Hunting"), np.arange(0, 600, 0.5)
    errors = size * np.sin(t / 60 * math.tau) * np.exp(-fades * t)
    periods = {LIBRARY.hunting_watch(watch, error, 0, 300, 0.5) for error in errors}
    assert periods == ({0, 60} if hunts else {0})


def test_a_trial_goes_back_to_before_the_last_one_that_passed():
    copies, now = np.zeros(2), np.zeros(1)
    for value, verdict in ((1, 1), (2, 1), (3, 0), (4, -1)):
        now[0] = value
        LIBRARY.trial_judge(copies, now, 1, verdict)
    assert now[0] == 1


def supervised(*spells, supervisor=None):
    """Each spell is its seconds, and how it differs from a machine that is well. Return the alarms and verdicts."""
    supervisor, verdicts = supervisor or block("FieldSupervisor"), []
    for seconds, changes in spells:
        now = block("FieldSituation", **{"superheat": 7} | changes)
        for _ in range(seconds // 5):
            LIBRARY.supervisor_step(supervisor, now, 5.0)
            verdicts += [supervisor["verdict"]] * bool(supervisor["verdict"])
    return {name for bit, name in enumerate(ALARMS) if int(supervisor["alarms"]) >> bit & 1}, verdicts, supervisor


WELL = (2100, {})


@pytest.mark.parametrize(
    ("trouble", "alarms", "mode"),
    [
        ({"blind": 1}, {"sensor"}, "blind"),
        ({"error": 9, "superheat": 16}, {"high_superheat"}, "control"),
        ({"error": 3, "widest": 1}, {"lack_of_capacity"}, "control"),
        ({"error": -7, "superheat": 0, "overruled": 1}, {"low_superheat"}, "overruled"),
        ({"error": 3, "away": 0.5}, {"no_answer", "unusual_opening"}, "no_answer"),
        ({"away": 0.5}, {"unusual_opening"}, "control"),
        ({"weak": 1}, {"weak_evaporator"}, "control"),
        ({"hunts_wildly": 1}, {"hunting"}, "control"),
        ({"paused": 1, "superheat": -8}, {"set_up"}, "paused"),
    ],
)
def test_each_trouble_raises_its_alarm_stops_learning_and_clears_by_itself(trouble, alarms, mode):
    found, verdicts, supervisor = supervised(WELL, (700, trouble))
    assert found - {"taken_back"} == alarms and list(MODES)[int(supervisor["mode"])] == mode
    assert verdicts == [1, 1, -1] and not supervisor["teaches"]
    assert supervised((900, {}), supervisor=supervisor)[0] == set() and supervisor["teaches"]


def test_a_machine_that_has_never_been_well_is_suspected_of_a_wrong_set_up():
    assert "set_up" in supervised((900, {"error": 9, "widest": 1}))[0]
    assert "set_up" not in supervised(WELL, (900, {"error": 9, "widest": 1}))[0]


def test_a_lasting_change_is_accepted_once_the_superheat_has_been_held_with_it_for_hours():
    assert supervised(WELL, (5300, {"away": 0.5}))[0] == {"unusual_opening"}
    assert supervised(WELL, (5900, {"away": 0.5}))[2]["teaches"]


def test_wear_is_measured_from_the_first_hours_and_is_not_learned_away():
    wear = block("Wear")
    for hour in range(500):
        LIBRARY.wear_watch(wear, -1 + 0.2 * (hour >= 12), 3600.0)
    assert (wear["healthy_opening"], wear["drift"]) == pytest.approx((-1, 0.2))


@pytest.mark.parametrize(("by_speed", "is_reported"), [(0.5, False), (0, True)])
def test_a_fall_of_the_suction_pressure_is_reported_unless_the_speed_explains_it(by_speed, is_reported):
    watch = block("SuctionWatch")
    for moved in [0] * 500 + [1] * 40:
        found = LIBRARY.suction_watch(watch, 13 - 0.15 * moved, np.array([by_speed, by_speed, 0.0, 0]) * moved, 1, 2.0)
    assert found == is_reported
