"""The features of each fault's past, one step at a time. habit_tables.py says what they are."""

import zlib
from collections.abc import Sequence
from functools import cache

import numpy as np

from mpn_runtime.arrays import Array, NamedArrays
from mpn_runtime.features import fault_ages as age
from mpn_runtime.features import habit_tables as habit
from mpn_runtime.features.calendar import calendar_row
from mpn_runtime.features.carried_habits import carried_to
from mpn_runtime.features.habit_tables import FEATURES, MEANS, READINGS, TABLES, HabitTables
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.grid import DAY

_CONTEXT_OF_READING = np.array([reading.context for reading in READINGS])
_RATES = np.array([name.endswith(("_on", "_onset")) for name in FEATURES])


@cache
def _named(*beginnings: str) -> Array:
    return np.array([name.startswith(beginnings) for name in FEATURES])


class Habits:
    def __init__(self, card: ModelCard) -> None:
        faults = len(card.faults)
        self._card = card
        self._tables = tables = HabitTables(card.grid, card.horizon, faults)
        self._ages = age.FaultAges(faults, card.horizon)
        self.features = np.zeros((faults, len(FEATURES)), np.float32)
        # sums x faults x cells. In float32, the slow sums would stall.
        self._cells = np.zeros((3, faults, tables.sizes.sum()))
        self._flat_cells = self._cells.reshape(3, -1)
        self._first = tables.first_cell.take(habit.TABLE_OF_READING)[:, None] + np.arange(faults) * tables.sizes.sum()
        self._contexts = np.zeros((habit.FOLLOWING + 1, faults), np.intp)
        # The slots that the last steps visited, oldest first.
        self._visited = np.zeros((card.horizon, len(TABLES), faults), np.int16)
        self._added = np.zeros((3, len(TABLES), faults))
        self._decay, self._gain = (
            np.broadcast_to(each[:, None], self._added.shape).copy() for each in (tables.decay, tables.gain)
        )

    def begin_at(self, index: int) -> None:
        """Take up the habits that the model file carries, if they are good for this first step."""
        if carried := carried_to(self._card, index):
            self._ages.ages[...], self._cells[...] = carried

    def advance(self, week_second: float, states: Sequence[float]) -> None:
        tables, ages, status, out = self._tables, self._ages.ages, self._ages.status, self.features.T
        if self._ages.advance(states):
            self._added[:, :MEANS] = tables.states(status)[:, None]
            out[habit.STATE_FEATURES] = status[habit.STATE_FEATURES]
        self._added[:, MEANS:] = tables.outcomes(ages, status)[:, None]
        updated = self._visited[0] + self._first[: len(TABLES)]
        self._flat_cells[:, updated] = self._flat_cells.take(updated, 1) * self._decay + self._added * self._gain

        week_slot = int(week_second * self._card.grid.slots_per_day / DAY)
        self._contexts[: habit.SPELL] = tables.clock_slots[week_slot, :, None]
        self._contexts[habit.SPELL] = tables.spell_slots(ages, status)
        self._contexts[habit.FOLLOWING] = tables.following_slots(ages, status)
        slots = self._contexts.take(_CONTEXT_OF_READING, 0)
        self._visited[:-1], self._visited[-1] = self._visited[1:], slots[: len(TABLES)]
        out[habit.AGE_FEATURES] = tables.age_features(ages)
        out[habit.CELL_FEATURES] = habit.cell_features(self._flat_cells.take(slots + self._first, 1))
        if self._card.calendar:
            self.features[:, habit.CALENDAR_FEATURES] = calendar_row(week_second)

    def hide_recent(self, fault: int, other: int) -> None:
        """Make a fault's features look as if `other`, which may be itself, had been off for a long time."""
        features, oldest = self.features[fault], self._tables.age_features(np.array(self._ages.oldest))
        if other == fault:
            features[_named("since", "overdue")] = oldest
            features[_named("on", "since_off")] = 0
            features[_named("mean", "spell") & _RATES] = np.log(habit.LEAST_RATE)
        elif other == self._ages.status[age.LEADER, fault] // 2:
            features[_named("others")] = oldest
            self._level(fault, "following")

    def hide_time_of_day(self, fault: int) -> None:
        """Make `features` look as at an average hour."""
        self._level(fault, "daily", "weekly")
        self.features[fault, habit.CALENDAR_FEATURES] = 0

    def _level(self, fault: int, *tables: str) -> None:
        """Read the rates of these tables as if all their cells were one."""
        pooled = np.add.reduceat(self._cells[:, fault], self._tables.first_cell, axis=1)
        levelled = habit.cell_features(pooled.take(habit.TABLE_OF_READING, 1)[..., None])[:, 0]
        chosen = _named(*tables) & _RATES
        self.features[fault, chosen] = levelled[chosen[habit.CELL_FEATURES]]

    def arrays(self) -> NamedArrays:
        """Another model takes over only what means the same to it: cells depend on the horizon, and some on the list
        of faults."""
        labels, cells, following = self._card.labels, self._cells.swapaxes(1, 2), self._tables.first_cell[-1]
        of_horizon = f"habit_{self._card.horizon}"
        of_faults = f"{of_horizon}_{zlib.crc32(repr(labels).encode())}"
        return {
            "habit_ages": (labels, self._ages.ages),
            f"{of_horizon}_cells": (labels, cells[:, :following]),
            f"{of_faults}_cells": (labels, cells[:, following:]),
            f"{of_horizon}_visited": (labels, self._visited[:, :-1]),
            f"{of_faults}_visited": (labels, self._visited[:, -1]),
        }
