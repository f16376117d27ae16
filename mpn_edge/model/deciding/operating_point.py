"""Sets each fault's decision so that its false alarms stay within a budget."""

import numpy as np
from scipy.special import expit

from mpn_edge.model.deciding.heads import Heads
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.scoring.alarm_scores import alarm_spans, false_alarm_count
from mpn_runtime.arrays import Array

# An alarm clears when the probability falls below this share of the one that raises it.
CLEAR_SHARE = 0.6
_LEAST_PROBABILITY = 0.05


def within_budget(heads: Heads, margins: Array, windows: Windows, rows: Array, a_day: float) -> Heads:
    """Lower each boundary from the top, and stop before the first one that breaks the budget on these windows.

    Going on would be wrong: an alarm that never clears is also rarely raised.
    """
    allowed = a_day * windows.card.grid.days(len(rows))
    boundaries = np.zeros(margins.shape[1])
    for fault, (slope, intercept) in enumerate(heads.probability.T):
        if slope <= 0 or heads.segment[0, fault] == 0:
            continue
        margin, states = margins[:, fault], windows.history.states[:, fault]
        probability = expit(slope * margin + intercept)
        lowest = (np.log(_LEAST_PROBABILITY / (1 - _LEAST_PROBABILITY)) - intercept) / slope
        boundaries[fault] = highest = max(margin.max() + 0.01, 0.0)
        for boundary in np.linspace(highest, min(lowest, 0.0), 60):
            clear_below = CLEAR_SHARE * expit(slope * boundary + intercept)
            spans = alarm_spans(rows, margin > boundary, probability, clear_below, windows.history.owners[rows])
            if false_alarm_count(spans, states, windows.card.horizon) > allowed:
                break
            boundaries[fault] = boundary
    return heads.with_boundaries_at(boundaries)
