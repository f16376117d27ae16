"""Watches the inputs: missing, stuck and out-of-range channels."""

import numpy as np

from mpn_runtime.arrays import Array, NamedArrays
from mpn_runtime.card import ModelCard
from mpn_runtime.features.layout import Layout
from mpn_runtime.wording import listed

PROBLEMS = ("missing", "stuck", "out of training range")
# A new record high is weather; this share of the range beyond it is not.
_RANGE_SLACK = 0.1


class InputHealth:
    def __init__(self, card: ModelCard, layout: Layout) -> None:
        owners = [card.channels[i] for i in layout.channel_of_column]
        self._columns = layout.channel_columns
        self._names = [channel.name for channel in owners]
        low, high = np.array([channel.range or (-1e30, 1e30) for channel in owners]).reshape(-1, 2).T
        self._middle = (low + high) / 2
        self._reach = (high - low) * (0.5 + _RANGE_SLACK) + 1e-5 * abs(self._middle)
        self._stuck_after = np.array([channel.stuck_after or np.inf for channel in owners])
        self._previous = np.full(len(owners), np.nan)
        self._unchanged = np.zeros(len(owners))
        self.problems: dict[str, list[str]] = {}

    def check(self, values: Array) -> list[str]:
        """Warnings for one step's channel columns."""
        self._unchanged += 1
        self._unchanged *= values == self._previous
        self._previous[:] = values
        in_range = abs(values - self._middle) <= self._reach
        stuck = self._unchanged >= self._stuck_after
        if np.count_nonzero(in_range) == len(values) and not np.count_nonzero(stuck):
            self.problems = {}
            return []
        missing = np.isnan(values)
        self.problems = {
            problem: list(dict.fromkeys([self._names[i] for i in columns.tolist()]))
            for problem, mask in zip(PROBLEMS, (missing, stuck, ~(in_range | missing)), strict=True)
            if len(columns := mask.nonzero()[0])
        }
        return [f"{problem}: {listed(names, 12)}" for problem, names in self.problems.items()]

    def arrays(self) -> NamedArrays:
        return {"previous": (self._columns, self._previous), "unchanged": (self._columns, self._unchanged)}
