"""Training examples for a gateway's first hours, and for a plant that stops reporting its faults."""

from typing import NamedTuple

import numpy as np

from mpn_edge.display.progress import bar
from mpn_edge.model.inputs.whole_inputs import stepwise_features, week_seconds
from mpn_edge.model.inputs.windows import Windows
from mpn_runtime.arrays import Array

_STRETCHES = 120
_STRETCH_STEPS = 150


class ColdStarts(NamedTuple):
    """Training examples with a short or interrupted fault history."""

    rows: Array
    features: Array
    blind_steps: Array  # for how many steps the fault state has been unknown


def cold_starts(windows: Windows, training: Array, random: np.random.Generator, batches: int) -> ColdStarts:
    """Restart the fault history at random places. A third of the runs never learn the state, and a third lose it."""
    card, history = windows.card, windows.history
    rows, features, blind_steps = [], [], []
    firsts = random.choice(training, min(_STRETCHES, 3 + batches)).tolist()
    for number, first in enumerate(bar(firsts, "preparing restarts to learn from", unit=" restarts")):
        first = max(0, first + 1 - card.window)
        length = card.window + _STRETCH_STEPS
        blind_from = (length, 0, int(random.integers(length // 2, length)))[number % 3]
        machine = history.spans[history.owners[first]]
        states = history.states[first : min(first + length, machine.end)].copy()
        states[blind_from:] = np.nan
        seconds = week_seconds(card.grid, machine.start + first - machine.row, len(states))
        kept = training[slice(*training.searchsorted([first + card.window - 1, first + len(states)]))] - first
        rows.append(first + kept)
        features.append(stepwise_features(card, states, seconds)[kept])
        blind_steps.append((kept + 1 - blind_from).clip(0))
    return ColdStarts(*map(np.concatenate, (rows, features, blind_steps)))
