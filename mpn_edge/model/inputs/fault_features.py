"""The features of each fault's past, for every row of a history.

They are several times the size of the history. Of a long one, only chosen rows are held, and any other is worked out
again from the start of its block.
"""

import threading
from typing import NamedTuple

import numpy as np

from mpn_edge.data.history import History
from mpn_edge.display.progress import bar
from mpn_edge.model.inputs.whole_habits import HabitCounts, habit_features
from mpn_edge.model.inputs.whole_inputs import calendar_rows, stepwise_features, week_slots
from mpn_runtime.arrays import Array
from mpn_runtime.features.carried_habits import HabitMemory, carried_to
from mpn_runtime.features.habit_tables import CALENDAR_FEATURES
from mpn_runtime.features.layout import Layout
from mpn_runtime.model.card import ModelCard

_MOST_HELD = 150_000_000  # values, which is 600 MB
_BLOCK = 8192  # steps; what it takes to work out so many stays in the processor's cache


class _Block(NamedTuple):
    """A run of rows whose features are computed together."""

    rows: Array  # that the window takes
    is_first: bool  # of its machine, as each machine of a family forms its own habits


class FaultFeatures:
    """The habit features of a whole history. Indexed by rows, it gives rows x faults x features."""

    def __init__(self, history: History, card: ModelCard, taken: Array, seconds: Array) -> None:
        self._history, self._card, self._seconds = history, card, seconds
        self._shape = len(card.faults), len(Layout(card).history)
        can_resume = card.history_features > 1 and all(self._shape)
        self.room = _MOST_HELD // int(np.prod(self._shape)) if can_resume else len(history)  # in rows
        size = _BLOCK if can_resume else len(history)
        self._blocks = [
            _Block(rows[first : first + size], first == 0)
            for rows in (history.by_machine(np.flatnonzero(taken)) if self._shape[1] else ())
            for first in range(0, len(rows), size)
        ]
        self._firsts = np.array([block.rows[0] for block in self._blocks], int)
        self._counted: dict[int, HabitCounts] = {}  # at the end of a block
        self._lock = threading.Lock()
        self._latest = -1, self._blank(0)
        self._held, self._values = np.zeros(0, int), self._blank(0)
        if len(history) <= self.room:
            self.hold(np.arange(len(history)))

    def hold(self, rows: Array) -> None:
        """Keeps these sorted rows at hand. It changes no result."""
        if len(self._held) == len(self._history) or np.array_equal(rows, self._held):
            return
        values, blocks = self._blank(len(rows)), self._blocks if len(rows) else []
        for number, block in enumerate(bar(blocks, "preparing the faults' history", unit=" parts")):
            places = rows.searchsorted(block.rows)
            if len(wanted := np.flatnonzero(rows.take(places, mode="clip") == block.rows)):
                values[places[wanted]] = self._work_out(number, wanted)
        self._held, self._values = rows, values

    def __getitem__(self, rows: Array) -> Array:
        places = self._held.searchsorted(rows)
        is_held = self._held.take(places, mode="clip") == rows if len(self._held) else np.zeros(len(rows), bool)
        if is_held.all():
            return self._values.take(places, 0)
        found, numbers = self._blank(len(rows)), self._firsts.searchsorted(rows, "right") - 1
        found[is_held] = self._values[places[is_held]]
        for number in np.unique(numbers[~is_held & (numbers >= 0)]).tolist():
            own = self._blocks[number].rows
            places = own.searchsorted(rows)
            is_inside = own.take(places, mode="clip") == rows
            found[is_inside] = self._whole(number)[places[is_inside]]
        return found

    @property
    def memory(self) -> HabitMemory | None:
        """Of the habits after the last step that is known, for a model file to carry. A family's has none."""
        if not self._blocks or self._card.history_features == 1 or self._history.machines or self._card.grid.unit:
            return None
        return self._counted_after(len(self._blocks) - 1).memory

    def _blank(self, rows: int) -> Array:
        return np.zeros((rows, *self._shape), np.float32)

    def _whole(self, number: int) -> Array:
        """Rows that are not held are mostly asked for in order, so the latest block is kept."""
        with self._lock:
            if self._latest[0] != number:
                self._latest = number, self._work_out(number, np.arange(len(self._blocks[number].rows)))
            return self._latest[1]

    def _counted_after(self, number: int) -> HabitCounts:
        first = number
        while first not in self._counted and not self._blocks[first].is_first:
            first -= 1
        for each in range(first + (first in self._counted), number + 1):
            self._work_out(each, np.zeros(0, int))
        return self._counted[number]

    def _work_out(self, number: int, places: Array) -> Array:
        card, history, (rows, is_first) = self._card, self._history, self._blocks[number]
        states, seconds = history.states[rows], self._seconds[rows]
        if card.history_features == 1:
            return stepwise_features(card, states, seconds)[places]
        before = None if is_first else self._counted_after(number - 1)
        if is_first and not history.machines and (carried := carried_to(card, history.start + int(rows[0]))):
            before = HabitCounts(carried)
        slots = week_slots(card.grid, seconds)
        features, after = habit_features(states, slots, card.grid, card.horizon, places, before)
        if not history.machines or not all(block.is_first for block in self._blocks[number + 1 :][:1]):
            self._counted[number] = after
        if card.calendar:
            features[..., CALENDAR_FEATURES] = calendar_rows(seconds[places])[:, None]
        return features
