"""What an operator asks of the alarms. They are raised and cleared here by the gateway's own rule.

An alarm raised while its fault is on predicts nothing, and is neither a warning nor a false alarm. Any other alarm is
a warning if the fault begins within the horizon of the step that raised it, and false if not.
"""

from dataclasses import dataclass

import numpy as np

from mpn_edge.scoring.onsets import onset_rows
from mpn_runtime.arrays import Array
from mpn_runtime.forecast.alarms import stays_raised


@dataclass(frozen=True)
class AlarmOutcome:
    """How one fault's alarms fared. Places are rows of the history."""

    spans: Array
    onsets: Array
    announced: Array  # the onsets that had a warning
    lead_steps: Array  # for each of those, from the end of the warning's step to the start of the fault's
    false_alarms: Array
    rows_in_alarm: Array


def alarm_spans(
    rows: Array, decisions: Array, probability: Array, clear_below: Array | float, machines: Array | int = 0
) -> Array:
    """(the row that raised it, the row that cleared it or one past the last) for each alarm.

    Each row may be of another of the `machines`, and an alarm ends with the rows of its own.
    """
    machines, places = np.broadcast_to(machines, rows.shape), np.arange(len(rows))
    is_last = np.diff(machines, append=-1) != 0
    # An alarm stands at a row if it was raised since it last could not stay, and since its machine's first row.
    cannot_stay = ~stays_raised(decisions, probability, clear_below)
    barriers = np.where(cannot_stay, places + 1, places * np.roll(is_last, 1))
    stands = np.maximum.accumulate(np.where(decisions, places, -1)) >= np.maximum.accumulate(barriers)
    goes_on = stands & np.roll(stands, -1) & ~is_last
    raised, last = np.flatnonzero(stands & ~np.roll(goes_on, 1)), np.flatnonzero(stands & ~goes_on)
    return np.column_stack([rows[raised], np.where(is_last[last], rows[last] + 1, rows.take(last + 1, mode="clip"))])


def _warnings(spans: Array, states: Array, horizon: int) -> tuple[Array, Array]:
    """The rows that raised an alarm with the fault off, and the onset that each announced, or -1."""
    raised = spans[:, 0][states[spans[:, 0]] != 1]
    onsets = np.append(onset_rows(states, horizon), len(states) + horizon + 1)
    following = onsets[np.searchsorted(onsets, raised, side="right")]
    return raised, np.where(following - raised <= horizon, following, -1)


def false_alarm_count(spans: Array, states: Array, horizon: int) -> int:
    return int((_warnings(spans, states, horizon)[1] < 0).sum())


def judge_alarms(rows: Array, spans: Array, states: Array, horizon: int) -> AlarmOutcome:
    onsets = onset_rows(states, horizon)
    # Those that some window of the period could have foreseen.
    before = rows[np.maximum(np.searchsorted(rows, onsets) - 1, 0)]
    onsets = onsets[(before < onsets) & (onsets - before <= horizon)]
    raised, foretold = _warnings(spans, states, horizon)
    announced, first = np.unique(foretold[foretold >= 0], return_index=True)
    in_alarm = np.searchsorted(spans.ravel(), rows, side="right") % 2 == 1
    lead = announced - raised[foretold >= 0][first] - 1
    return AlarmOutcome(spans, onsets, announced, lead, raised[foretold < 0], rows[in_alarm])
