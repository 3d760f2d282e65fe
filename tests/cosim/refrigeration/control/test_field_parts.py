"""Each part of the field controller by itself, called as the C function that it is."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from cosim.refrigeration.control.field.alarms import ALARMS, MODES
from cosim.refrigeration.native import LIBRARY

block = LIBRARY.block
AIMS = {"sensitivity": 2, "most_gain": 0.08, "dt": 0.1, "caution": 1, "patience": 1}
RECORDING = 1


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


def designed(lag=0, **estimate):
    gains, aims = block("DesignGains"), block("DesignAims", **AIMS, sensor_lag=lag, lags=(0.9 * lag, 0, 1))
    LIBRARY.design_gains(gains, block("Response", **estimate), aims)
    return gains


@given(st.floats(0.3, 8), st.floats(1, 25), st.floats(1, 30), st.floats(0, 0.5), st.floats(0, 60))
def test_the_design_keeps_its_sensitivity_on_the_pessimistic_machine(rate, delay, times, doubt, lag):
    gains = designed(lag, rate=rate, delay=delay, response_time=times * delay, doubt=doubt)
    s = 1j * np.geomspace(0.02 / delay, 30 / delay, 3000)
    pid = gains["k_p"] * (1 + 1 / (gains["T_i"] * s) + gains["T_d"] * s / (1 + s))
    sensing = (1 + 0.9 * lag * s / (1 + s)) / ((1 + s) ** 2 * (1 + lag * s))
    plant = rate * np.exp(-s * (delay / 2 + 0.05)) / ((s + 1 / (times * delay)) * (1 + s * delay / 2))
    assert 0.004 <= gains["k_p"] <= 0.08
    if 0.004 < gains["k_p"] < 0.08:
        assert 1 / np.abs(1 + pid * sensing * plant * math.exp(math.hypot(doubt, 0.1))).min() == pytest.approx(
            2, rel=0.03
        )


def test_the_design_gives_a_machine_that_hardly_answers_no_more_than_its_bound():
    assert designed(rate=0.05, delay=0.5, response_time=5, doubt=0)["k_p"] == 0.08


def identified(answers, lag):
    """Four episodes on rate 2, delay 4 s and response time 100 s, from a wrong guess. SciPy simulates the machine."""
    episode, random = block("Episode"), np.random.default_rng(1)
    estimate = block("Response", rate=3, delay=8, response_time=80, lead=1, doubt=0.5)
    top, bottom, _ = signal.cont2discrete(([-2], np.polymul(np.polymul([1, 1 / 100], [2, 1]), [lag, 1])), 0.5)
    for _ in range(4):
        LIBRARY.episode_begin(episode, estimate, 8.0, 0.0, 0.5)
        on_the_way, state = [0.0] * 4, np.zeros(3)
        while episode["stage"] == RECORDING:
            on_the_way.append(LIBRARY.episode_probe(episode))
            (superheat,), state = signal.lfilter(top[0], bottom, [on_the_way.pop(0)], zi=state)
            T_out = 277 + answers * superheat + random.normal(0, 0.03)
            LIBRARY.episode_record(episode, on_the_way[-1], T_out, 270.0, 0.5)
        while episode["stage"]:
            LIBRARY.episode_fit(episode, estimate)
    return estimate


@pytest.mark.parametrize("lag", [0.5, 8, 50])
def test_the_identifier_finds_how_a_machine_answers_behind_any_thermometer(lag):
    def answer(rate, delay, time, thermometer):
        s = 1j * np.array([0.05, 0.15])
        return rate * np.exp(-s * delay / 2) / ((s + 1 / time) * (1 + s * delay / 2) * (1 + s * thermometer))

    found = identified(1, lag)
    ratio = answer(found["rate"], found["delay"], found["response_time"], 8 * found["lead"]) / answer(2, 4, 100, lag)
    assert np.abs(ratio - 1).max() < 0.4 and found["doubt"] < 0.15
    assert 8 * found["lead"] == pytest.approx(lag, rel=0.5, abs=2.5)


def dew_answers(time, **estimate):
    """Four episodes on a machine whose outlet stays at its source's temperature, so that only the dew point moves."""
    episode, dew = block("Episode"), 0.0
    estimate = block("Response", **{"rate": 3, "delay": 8, "response_time": 80, "lead": 1, "doubt": 0.5} | estimate)
    for _ in range(4):
        LIBRARY.episode_begin(episode, estimate, 8.0, 0.0, 0.5)
        while episode["stage"] == RECORDING:
            dew += (15 * (probe := LIBRARY.episode_probe(episode)) - dew) * -math.expm1(-0.5 / time)
            LIBRARY.episode_record(episode, probe, 277.0, 270 + dew, 0.5)
        while episode["stage"]:
            LIBRARY.episode_fit(episode, estimate)
    return 8 * estimate["lead"]


def test_a_lag_that_nothing_confirms_is_guessed_short_only_on_a_quick_machine():
    assert dew_answers(6) < 2 and dew_answers(150) == pytest.approx(8, rel=0.2)


def test_no_probe_lengthens_the_lag_beyond_a_starts_bound():
    assert dew_answers(150, lead=0.3, longest=0.3) <= 8 * 0.3


def test_no_answer_changes_no_estimate():
    estimate = identified(0, 8)
    assert (estimate["rate"], estimate["delay"], estimate["doubt"], estimate["episodes"]) == (3, 8, 0.5, 0)


def test_the_pid_integrates_as_its_gains_say_and_only_while_the_valve_can_follow():
    pid, gains = block("FieldPid"), block("DesignGains", k_p=0.03, T_i=60)
    for _ in range(100):
        LIBRARY.pid_integrate(pid, gains, math.log(0.4), 1.0, 0.5)
    assert pid["integral"] == pytest.approx(0.03 * 50 / 60)
    for error, bound in ((30.0, 1.0), (-7.0, math.exp(-4))):
        for _ in range(900):
            LIBRARY.pid_integrate(pid, gains, math.log(0.4), error, 10)
        assert 0.4 * math.exp(pid["integral"]) == pytest.approx(bound)


def test_a_start_that_opens_the_valve_fully_leaves_a_clogged_valve_its_integral():
    pid = block("FieldPid", integral=0.5, held=0.5)
    LIBRARY.pid_integrate(pid, block("DesignGains", k_p=0.03, T_i=60), 0.2, 0.0, 0.5)
    assert pid["integral"] == 0.5


@pytest.mark.parametrize(
    ("integral", "error", "was_silent", "after"),
    [(-2, 3, 0, 0), (-2, -3, 1, -2), (0.8, -3, 1, 0), (0.8, -3, 0, 0.8), (0.8, 3, 1, 0.8), (-0.1, 3, 0, -0.1)],
)
def test_the_integral_jumps_back_only_from_where_a_fault_has_dragged_it(integral, error, was_silent, after):
    pid = block("FieldPid", integral=integral)
    LIBRARY.pid_jump_back(pid, error, 0.3, was_silent)
    assert pid["integral"] == after


@pytest.mark.parametrize(("size", "fades", "hunts"), [(1, 0, True), (0.2, 0, False), (3, 0.01, False)])
def test_hunting_is_a_swing_that_is_large_and_does_not_die_down(size, fades, hunts):
    watch, t = block("Hunting"), np.arange(0, 600, 0.5)
    errors = size * np.sin(t / 60 * math.tau) * np.exp(-fades * t)
    periods = {LIBRARY.hunting_watch(watch, error, 0, 300, 0.5) for error in errors}
    assert periods == ({0, 60} if hunts else {0})


@pytest.mark.parametrize(("floods", "counts", "floor"), [(2, 1, 0), (3, 1, 4), (5, 1, 6), (20, 1, 8), (5, 0, 0)])
def test_only_floods_that_keep_coming_for_no_other_cause_raise_the_setpoint(floods, counts, floor):
    retreat = block("Retreat")
    for _ in range(floods):
        for superheat in (max(3, retreat["floor"]), 0, 0):
            LIBRARY.retreat_watch(retreat, superheat, 3.0, counts, 0, 100.0)
    assert retreat["floor"] == floor
    LIBRARY.retreat_forget(retreat, 10 * 86400.0)
    assert retreat["floor"] == 0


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
        ({"wild_period": 60}, {"hunting"}, "control"),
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
