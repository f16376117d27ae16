import re
import shlex

import numpy as np
import pytest

from mpn_edge.data.limits import DataError
from mpn_edge.data.logs.fault_states import Events
from support.log_forms import drawn_log
from support.tables import options_of, read


def has_the_events(history, drawn):
    """Each known fault is one of the history's, under whatever name."""
    expected = []
    for key in {key for key, _, _ in drawn.events}:
        times = [[time.timestamp() for time in each[1:]] for each in drawn.events if each[0] == key]
        events = Events("", *map(np.array, zip(*times, strict=True)), includes_end=drawn.form != "status")
        expected.append(events.states(history.grid, history.start, len(history)).tobytes())
    counts = sum(fault["events"] for fault in history.findings.faults)
    return sorted(expected) == sorted(column.tobytes() for column in history.states.T) and counts == len(drawn.events)


def outcome(seed, folder):
    drawn = drawn_log(seed)
    try:
        return "right" if has_the_events(read(folder, faults=drawn.table, step="1min"), drawn) else "misread"
    except DataError as error:
        offered = [options_of(shlex.split(flags)) for flags in re.findall(r"(?m)^   (--.*)", str(error))]
        if len(offered) < 2:
            return "refused"
    histories = [read(folder, faults=drawn.table, step="1min", **options) for options in offered]
    return "asked" if any(has_the_events(history, drawn) for history in histories) else "asked, but not the right one"


@pytest.mark.parametrize("first", [0, 100])
def test_any_form_gives_its_events_back_or_a_question_with_the_right_answer(first, tmp_path):
    outcomes = {seed: outcome(seed, tmp_path) for seed in range(first, first + 100)}
    assert {seed: found for seed, found in outcomes.items() if found not in ("right", "asked")} == {}
    assert list(outcomes.values()).count("asked") <= 8
