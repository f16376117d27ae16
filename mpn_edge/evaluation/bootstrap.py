"""Intervals. Neighbouring windows share their steps and faults, so whole machines are drawn, or blocks of time."""

import numpy as np

from mpn_edge.model.inputs.windows import Windows
from mpn_runtime.arrays import Array

_RESAMPLES = 200
_MOST_BLOCKS = 60
# From fewer, most draws are the same few, and the interval is far too narrow.
_LEAST_BLOCKS_WITH_FAULTS = 5


class Bootstrap:
    """The resampled weights from which intervals come."""

    def __init__(self, rows: Array, windows: Windows) -> None:
        card, history = windows.card, windows.history
        self._rows, self._windows = rows, windows
        machines = np.unique(history.owners[rows], return_inverse=True)[1]
        self.is_by_machine = len(np.unique(machines[windows.labels[rows].any(axis=1)])) >= _LEAST_BLOCKS_WITH_FAULTS
        if self.is_by_machine:
            blocks, self._block_of = int(machines[-1]) + 1, machines
        else:
            blocks = int(np.clip(len(rows) // (2 * (card.window + card.horizon)), 1, _MOST_BLOCKS))
            self._block_of = np.arange(len(rows)) * blocks // len(rows)
        drawn = np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), _RESAMPLES).astype(np.int8)
        self.weights: Array = drawn[:, self._block_of]  # resamples x windows

    def has_enough(self, events: Array) -> bool:
        """Whether the faults at these rows of the history are spread widely enough for an interval."""
        blocks = self._block_of[self._windows.windows_at(self._rows, events)]
        return len(np.unique(blocks)) >= _LEAST_BLOCKS_WITH_FAULTS


def interval(samples: list[float] | Array) -> list[float] | None:
    known = np.asarray(samples, float)[~np.isnan(samples)]
    return np.quantile(known, [0.025, 0.975]).tolist() if len(known) else None


def gain_text(gain: list[float] | None) -> str:
    if gain is None:
        return "too few separate stretches with faults for an interval"
    return "95% interval of the gain {:+.3f} to {:+.3f}".format(*gain)
