"""The features of each fault's past, one step at a time. habit_tables.py says what they are."""

import zlib
from collections.abc import Sequence
from functools import cache

import numpy as np

from mpn_runtime.arrays import Array, NamedArrays, row_shifter
from mpn_runtime.features import fault_ages as age
from mpn_runtime.features import habit_tables as habit
from mpn_runtime.features.calendar import calendar_row
from mpn_runtime.features.carried_habits import carried_to
from mpn_runtime.features.habit_tables import FEATURES, MEANS, READINGS, TABLES, tables_for
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.grid import DAY

_CONTEXT_OF_READING = np.array([reading.context for reading in READINGS])
_RATES = np.array([name.endswith(("_on", "_onset")) for name in FEATURES])


@cache
def _named(*beginnings: str) -> Array:
    return np.array([name.startswith(beginnings) for name in FEATURES])


class Habits:
    """The habit features of all faults, advanced step by step.

    A numpy call costs a microsecond whatever its size, so views are made once, and steady parts are kept.
    """

    def __init__(self, card: ModelCard) -> None:
        faults = len(card.faults)
        self._card = card
        self._tables = tables = tables_for(card.grid, card.horizon, faults)
        self._ages = age.FaultAges(faults, card.horizon)
        self.features = np.zeros((faults, len(FEATURES)), np.float32)
        self._age_features, self._cell_features = (
            self.features.T[habit.AGE_FEATURES],
            self.features.T[habit.CELL_FEATURES],
        )
        self._calendar = self.features[:, habit.CALENDAR_FEATURES]
        # sums x faults x cells. In float32, the slow sums would stall.
        self._cells = np.zeros((3, faults, tables.sizes.sum()))
        self._flat_cells = self._cells.reshape(-1)
        lanes = np.arange(3 * faults).reshape(3, 1, faults) * tables.sizes.sum()
        self._first_read = lanes + tables.first_cell.take(habit.TABLE_OF_READING)[:, None]
        self._first_updated = self._first_read[:, : len(TABLES)].copy()
        self._contexts = np.zeros((habit.FOLLOWING + 1, faults), np.intp)
        self._by_clock = self._contexts[: habit.SPELL].T
        # The slots that the last steps visited, oldest first.
        self._visited = np.zeros((card.horizon, len(READINGS), faults), np.intp)
        self._forget_oldest, self._then, self._now = (
            row_shifter(self._visited),
            self._visited[0, : len(TABLES)],
            self._visited[-1],
        )
        self._added = np.zeros(self._first_updated.shape)
        self._decay = tables.decay[:, None] + self._added
        self._steady_steps = 0

    def take_carried(self, index: int) -> None:
        """Before this step, take the model file's habits for each fault of which it has seen far more."""
        if carried := carried_to(self._card, index):
            own, theirs = (cells[0].sum(-1) for cells in (self._cells, carried.cells))
            self._ages.ages[:, own == 0] = carried.ages[:, own == 0]
            self._cells[:, theirs > 1.5 * own] = carried.cells[:, theirs > 1.5 * own]

    def advance(self, week_second: float, states: Sequence[float]) -> None:
        tables, cells = self._tables, self._flat_cells
        self._steady_steps -= 1
        if self._ages.advance(states) or self._steady_steps <= 0:
            self._read_ages()
        updated = self._first_updated + self._then
        cells[updated] = cells.take(updated) * self._decay + self._added

        self._by_clock[...] = tables.clock_slots[int(week_second * self._card.grid.slots_per_day / DAY)]
        self._forget_oldest()
        self._contexts.take(_CONTEXT_OF_READING, 0, self._now, "clip")
        self._cell_features[...] = habit.cell_features(cells.take(self._first_read + self._now))
        self._age_features[...] = tables.age_features(self._ages.ages)
        if self._card.calendar:
            self._calendar[...] = calendar_row(week_second)

    def _read_ages(self) -> None:
        tables, ages, status = self._tables, self._ages.ages, self._ages.status
        self._added[:, :MEANS], self._added[:, MEANS:] = (
            tables.states(status)[:, None],
            tables.outcomes(ages, status)[:, None],
        )
        self._added *= tables.gain[:, None]
        self._contexts[habit.SPELL :] = tables.spell_slots(ages, status), tables.following_slots(ages, status)
        self.features.T[habit.STATE_FEATURES] = status[habit.STATE_FEATURES]
        self._steady_steps = tables.steady_steps(ages)

    def has_been_on(self, fault: int) -> bool:
        return bool(self._ages.ages[age.ON, fault] < self._ages.oldest)

    def hide_recent(self, features: Array, fault: int, other: int) -> None:
        """Make a copy of a fault's features look as if `other`, which may be itself, had been off for a long time."""
        if other == fault:
            features[_named("since", "overdue")] = self._tables.age_features(np.array(self._ages.oldest))
            features[_named("on", "since_off")] = 0
            features[_named("mean", "spell") & _RATES] = np.log(habit.LEAST_RATE)
        elif other == self._ages.status[age.LEADER, fault] // 2:
            features[_named("others")] = self._tables.age_features(np.array(self._ages.oldest))
            self._level(features, fault, "following")

    def hide_time_of_day(self, features: Array, fault: int) -> None:
        """Make it look as at an average hour."""
        self._level(features, fault, "daily", "weekly")
        features[habit.CALENDAR_FEATURES] = 0

    def _level(self, features: Array, fault: int, *tables: str) -> None:
        """Read the rates of these tables as if all their cells were one."""
        pooled = np.add.reduceat(self._cells[:, fault], self._tables.first_cell, axis=1)
        levelled = habit.cell_features(pooled.take(habit.TABLE_OF_READING, 1)[..., None])[:, 0]
        chosen = _named(*tables) & _RATES
        features[chosen] = levelled[chosen[habit.CELL_FEATURES]]

    def arrays(self) -> NamedArrays:
        """Another model takes over what means the same to it. Cells depend on the horizon, and some on all faults."""
        labels, cells, last = self._card.labels, self._cells.swapaxes(1, 2), len(TABLES) - 1
        of_horizon = f"habit_{self._card.horizon}"
        of_faults = f"{of_horizon}_{zlib.crc32(repr(labels).encode())}"
        return {
            "habit_ages": (labels, self._ages.ages),
            f"{of_horizon}_cells": (labels, cells[:, : self._tables.first_cell[last]]),
            f"{of_faults}_cells": (labels, cells[:, self._tables.first_cell[last] :]),
            f"{of_horizon}_visited": (labels, self._visited[:, :last]),
            f"{of_faults}_visited": (labels, self._visited[:, last]),
        }
