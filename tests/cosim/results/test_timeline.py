import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.results.figures.events import time_line
from cosim.results.timeline import MOST_EVENTS, Timeline
from cosim.results.verdicts import event_table
from cosim.slaves.base import Signalled


def events(values, kind="protection", cuts=()):
    """One value a second, which is handed over in pieces."""
    timeline = Timeline([("guard", Signalled(kind, "limit", "", "state", (1,)), 0)], float)
    rows = np.array(values, float)[:, None]
    for first, piece in zip((0, *cuts), np.split(rows, cuts), strict=True):
        timeline.take(first, piece)
    return timeline.events(len(values))


def spans(found):
    return [(event["start"], event["end"]) for event in found]


def test_flickers_are_one_event_and_leave_room_for_a_later_and_longer_one():
    flickers = [1, 0] * (MOST_EVENTS + 10)
    found = events([*flickers, *[0] * 20, *[1] * 2000, 0])
    assert spans(found) == [(0, 1019), (1040, 3040)]
    assert [row["lasted"] for row in event_table({"events": found})] == ["0:33:20 h", "0:16:59 h"]


def test_alarms_are_not_merged():
    assert spans(events([1, 0, 1, 0], "alarm")) == [(0, 1), (2, 3)]


@given(st.lists(st.integers(1, 15), min_size=2, max_size=12), st.data())
def test_the_events_do_not_depend_on_where_the_rows_are_cut(lengths, data):
    values = np.repeat(np.arange(len(lengths)) % 2, lengths)
    assert events(values, cuts=(data.draw(st.integers(1, len(values) - 1)),)) == events(values)


def test_a_spell_that_breaks_a_requirement_is_an_event_though_nothing_has_reacted():
    wet = {"kind": "longest_below", "signal": "g.y", "limit": 1}
    scenario = {"step": 1, "duration": 40, "slaves": {"g": {"type": "gain", "parameters": {"k": 1}}}}
    scenario |= {"inputs": {"x": {"steps": [7, 0, 0, 7]}}, "connect": {"g.u": "x"}}
    summary = cosim.run(scenario | {"require": {"dry": wet | {"at_most": 5}, "lax": wet | {"at_most": 30}}}).summary
    assert [(row["from"], row["to"], row[""]) for row in event_table(summary)] == [
        ("10 s", "29 s", "g.y stays below 1.")
    ]
    assert [label.get_text() for label in time_line(summary).axes[0].get_yticklabels()] == ["requirement: dry"]
