import numpy as np
import pytest

from mpn_edge.scoring.alarm_scores import judge_alarms
from mpn_edge.scoring.onsets import occurrence_count, onset_rows
from mpn_edge.scoring.warning_scores import WarningJudge


def states_of(text):
    return np.array([{"#": 1, ".": 0, "?": np.nan}[mark] for mark in text])


@pytest.mark.parametrize(
    ("text", "onsets", "occurrences"),
    [
        ("..##..#", [2, 6], 2),
        ("##..", [], 1),  # it began before the history
        (".??#", [3], 1),
        (".???#", [], 1),  # off for the last time more than a horizon before
        (".#??#.", [1], 1),
        ("???", [], 0),
    ],
)
def test_warnings_and_alarms_are_judged_by_the_same_onsets(text, onsets, occurrences):
    states = states_of(text)
    assert (onset_rows(states, 3).tolist(), occurrence_count(states)) == (onsets, occurrences)
    assert WarningJudge(states, 3).onsets.tolist() == onsets
    assert judge_alarms(np.arange(len(states)), np.empty((0, 2), int), states, 3).onsets.tolist() == onsets
