"""Training examples for a gateway's first hours, and for a plant that stops reporting its faults."""

from dataclasses import dataclass

import numpy as np

from mpn_edge.model.windows import Windows
from mpn_runtime.arrays import Array
from mpn_runtime.features.fault_history import FaultHistory

_STRETCHES = 120
_STRETCH_STEPS = 150


@dataclass(frozen=True)
class ColdStarts:
    rows: Array
    features: Array
    blind_steps: Array  # for how many steps the fault state has been unknown


def cold_starts(windows: Windows, training: Array, random: np.random.Generator) -> ColdStarts:
    """Restart the fault history at random places. A third of the runs never learn the state, and a third lose it."""
    card, history = windows.card, windows.history
    unknown = [np.nan] * len(card.faults)
    allowed = set(training.tolist())
    rows, features, blind_steps = [], [], []
    for number, first in enumerate(random.choice(training, _STRETCHES).tolist()):
        first -= card.window - 1
        length = card.window + _STRETCH_STEPS
        blind_from = first + (length, 0, int(random.integers(length // 2, length)))[number % 3]
        faults = FaultHistory(card)
        for row in range(first, min(first + length, int(training[-1]) + 1)):
            states = history.states[row].tolist() if row < blind_from else unknown
            faults.advance(card.grid.week_second(history.start + row), states)
            if row - first >= card.window - 1 and row in allowed:
                rows.append(row)
                features.append(faults.features.copy())
                blind_steps.append(max(0, row + 1 - blind_from))
    return ColdStarts(np.array(rows), np.array(features), np.array(blind_steps))
