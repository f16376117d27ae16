"""Watches the inputs: missing, stuck and out-of-range channels."""

import numpy as np

from mpn_runtime.arrays import Array, NamedArrays
from mpn_runtime.features.layout import Layout
from mpn_runtime.model.card import ModelCard
from mpn_runtime.text.wording import listed

PROBLEMS = ("missing", "stuck", "out of training range")
# A new record high is weather; this share of the range beyond it is not.
_RANGE_SLACK = 0.1


class InputHealth:
    """Finds the channels that are missing, stuck or out of range."""

    def __init__(self, card: ModelCard, layout: Layout) -> None:
        owners = [card.channels[i] for i in layout.channel_of_column]
        self._columns = layout.channel_columns
        self._names = [channel.name for channel in owners]
        low, high = np.array([channel.range or (-1e30, 1e30) for channel in owners]).reshape(-1, 2).T
        slack = (high - low) * _RANGE_SLACK + 1e-5 * abs(low + high) / 2
        self._low, self._high = low - slack, high + slack
        self._stuck_after = np.array([channel.stuck_after or np.inf for channel in owners])
        self._previous = np.full(len(owners), np.nan)
        self._unchanged = np.zeros(len(owners))
        self._ones = np.ones(len(owners))
        self._passes = np.ones((3, len(owners)), bool)
        self._above_low, self._below_high, self._not_stuck = self._passes
        self._all_pass = self._passes.tobytes()
        self.problems: dict[str, list[str]] = {}

    def check(self, values: Array) -> list[str]:
        """Warnings for one step's channel columns."""
        self._unchanged += self._ones
        self._unchanged[values != self._previous] = 0.0
        self._previous[...] = values
        np.greater_equal(values, self._low, self._above_low)
        np.less_equal(values, self._high, self._below_high)
        np.less(self._unchanged, self._stuck_after, self._not_stuck)
        if self._passes.tobytes() == self._all_pass:
            self.problems = {}
            return []
        missing, stuck, in_range = np.isnan(values), ~self._not_stuck, self._above_low & self._below_high
        self.problems = {
            problem: list(dict.fromkeys([self._names[i] for i in columns.tolist()]))
            for problem, mask in zip(PROBLEMS, (missing, stuck, ~(in_range | missing)), strict=True)
            if len(columns := mask.nonzero()[0])
        }
        return [f"{problem}: {listed(names, 12)}" for problem, names in self.problems.items()]

    def arrays(self) -> NamedArrays:
        return {"previous": (self._columns, self._previous), "unchanged": (self._columns, self._unchanged)}
