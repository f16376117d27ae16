"""Intervals. Neighbouring windows share their steps and their faults, so whole blocks of time are drawn."""

import numpy as np

from mpn_runtime.arrays import Array
from mpn_runtime.model.card import ModelCard

_RESAMPLES = 200
_MOST_BLOCKS = 60
# From fewer, most draws are the same few, and the interval is far too narrow.
_LEAST_BLOCKS_WITH_FAULTS = 5


class Bootstrap:
    def __init__(self, rows: Array, card: ModelCard) -> None:
        blocks = int(np.clip(len(rows) // (2 * (card.window + card.horizon)), 1, _MOST_BLOCKS))
        drawn = np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), _RESAMPLES).astype(np.int8)
        self._rows, self._block_of = rows, np.arange(len(rows)) * blocks // len(rows)
        self.weights: Array = drawn[:, self._block_of]  # resamples x windows

    def has_enough(self, events: Array) -> bool:
        """Whether the faults at these rows of the history are spread widely enough for an interval."""
        blocks = self._block_of[self._rows.searchsorted(events).clip(max=len(self._rows) - 1)]
        return len(np.unique(blocks)) >= _LEAST_BLOCKS_WITH_FAULTS


def interval(samples: list[float] | Array) -> list[float] | None:
    known = np.asarray(samples, float)[~np.isnan(samples)]
    return np.quantile(known, [0.025, 0.975]).tolist() if len(known) else None


def gain_text(gain: list[float] | None) -> str:
    if gain is None:
        return "too few separate stretches with faults for an interval"
    return "95% interval of the gain {:+.3f} to {:+.3f}".format(*gain)
