"""What `Habits` computes step by step, for a whole history at once. A test holds the two equal."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from mpn_export.threads import in_threads
from mpn_runtime.arrays import Array
from mpn_runtime.features import fault_ages as age
from mpn_runtime.features import habit_tables as habit
from mpn_runtime.features.carried_habits import HabitMemory
from mpn_runtime.features.habit_tables import FEATURES, MEANS, READINGS, TABLE_OF_READING, TABLES, tables_for
from mpn_runtime.model.grid import TimeGrid

_CACHED_ROWS = 2048


class HabitCounts(NamedTuple):
    """The habit counts after one step: all that it takes to go on from there."""

    memory: HabitMemory
    # The slots that the last horizon's steps visited, whose outcomes are still to come: the clock's, then each fault's.
    waiting: Array | None = None


def habit_features(
    states: Array, week_slots: Array, grid: TimeGrid, horizon: int, rows: Array, before: HabitCounts | None = None
) -> tuple[Array, HabitCounts]:
    """These rows x faults x FEATURES with the calendar left at zero, and the count after the last step."""
    faults, clocks = states.shape[1], habit.WEEK_SLOT + 1
    start, waiting = before or (None, None)
    waiting = np.zeros((clocks + 2 * faults, horizon), np.int16) if waiting is None else waiting.copy()
    tables = tables_for(grid, horizon, faults)
    course = _AgeCourse(states, horizon, start)
    cells = start.cells.copy() if start else np.zeros((3, faults, tables.sizes.sum()))
    features = np.zeros((len(rows), faults, len(FEATURES)), np.float32)
    by_clock = [_Visits(*each, rows) for each in zip(tables.clock_slots[week_slots].T[:clocks], waiting, strict=False)]
    shifted = tables.clock_slots[week_slots[rows]][:, habit.SHIFTED].T
    places = [visits.places(visits.slots[rows]) for visits in by_clock]
    places += [by_clock[habit.DAY_SLOT].places(slots) for slots in shifted]

    def fill(fault: int) -> None:
        ages, status = course.of(fault)
        own = (slots_of(ages, status)[:, 0] for slots_of in (tables.spell_slots, tables.following_slots))
        own_visits = [_Visits(*each, rows) for each in zip(own, waiting[clocks + 2 * fault :], strict=False)]
        visits_of = [*by_clock, *[by_clock[habit.DAY_SLOT]] * len(shifted), *own_visits]
        places_of = places + [visits.places(visits.slots[rows]) for visits in own_visits]
        states_added, outcomes = (
            each[..., 0].T.astype(float, "C") for each in (tables.states(status), tables.outcomes(ages, status))
        )
        read = np.empty((3, len(READINGS), len(rows)))
        for number, table in enumerate(TABLES):
            own_cells = cells[:, fault, tables.first_cell[number] :][:, : tables.sizes[number]]
            decay, gain = tables.decay[number], tables.gain[number]
            if number < MEANS:
                sums = lfilter([gain], [1, -decay], states_added, zi=decay * own_cells)[0]
                read[:, number], own_cells[...] = sums.take(rows, 1), sums[:, -1:]
                continue
            sums = visits_of[table.context].sums(outcomes, gain, decay, own_cells)
            for i in np.flatnonzero(np.equal(TABLE_OF_READING, number)):
                read[:, i] = sums.take(places_of[READINGS[i].context], 1)
        for first in range(0, len(rows), _CACHED_ROWS):
            part = slice(first, first + _CACHED_ROWS)
            out = features[part, fault]
            out[:, habit.STATE_FEATURES] = status[rows[part], habit.STATE_FEATURES, 0]
            out[:, habit.AGE_FEATURES] = tables.age_features(ages[rows[part], :, 0])
            out[:, habit.CELL_FEATURES] = habit.cell_features(read[..., part].copy()).T

    list((in_threads if len(states) > 2 * _CACHED_ROWS else map)(fill, range(faults)))
    return features, HabitCounts(HabitMemory(course.last, cells), waiting)


class _AgeCourse:
    """The ages at each change of state, from which those of the steps in between follow."""

    def __init__(self, states: Array, horizon: int, start: HabitMemory | None) -> None:
        change = np.diff(np.nan_to_num(states, nan=-1), axis=0, prepend=-2)
        is_new = np.asarray(change.any(axis=1))
        is_new[1:] |= (change[:-1] > 0).any(axis=1)  # an onset lasts one step
        firsts, ages = np.flatnonzero(is_new), age.FaultAges(states.shape[1], horizon)
        if start:
            ages.ages[...] = start.ages
        self._ages, self._growth = np.empty((2, len(firsts), *ages.ages.shape), np.float32)
        self._status = np.empty((len(firsts), *ages.status.shape), np.int16)
        lengths = np.diff(firsts, append=len(states))
        for i, (now, length) in enumerate(zip(states[firsts].tolist(), lengths.tolist(), strict=True)):
            ages.advance(now)
            self._ages[i], self._growth[i], self._status[i] = ages.ages, ages.growth, ages.status
            ages.grow(ages.growth * (length - 1))
        self._lengths, self._oldest, self.last = lengths, ages.oldest, ages.ages
        self._elapsed = (np.arange(len(states)) - firsts.repeat(lengths)).astype(np.float32)[:, None, None]

    def of(self, fault: int) -> tuple[Array, Array]:
        """Its ages and status, as steps x rows x 1."""
        ages, growth, status = (
            each[..., fault : fault + 1].repeat(self._lengths, 0) for each in (self._ages, self._growth, self._status)
        )
        age.add_time(ages, growth * self._elapsed, self._oldest)
        return ages, status


class _Visits:
    """One context's slots over time. Sorted by slot, each cell's updates are one run for a linear filter."""

    def __init__(self, slots: Array, waiting: Array, rows: Array) -> None:
        """Brings `waiting` up to date."""
        self.slots, self._rows = slots, rows
        updated, waiting[:] = np.split(np.concatenate([waiting, slots.astype(np.int16)]), [len(slots)])
        self._order = updated.argsort(kind="stable")
        self._sorted = updated[self._order]
        self._keys = self._sorted.astype(np.int64) * len(slots) + self._order
        self._firsts = np.flatnonzero(np.diff(self._sorted, prepend=-1))
        self._lengths = np.diff(self._firsts, append=len(slots))
        self._count = np.arange(1, len(slots) + 1) - self._firsts.repeat(self._lengths)

    def places(self, slots: Array) -> Array:
        """Where in `sums` the cells of these slots are, as they stand at each of the rows."""
        slots = slots.astype(np.int64)
        last = self._keys.searchsorted(slots * len(self._keys) + self._rows, "right") - 1
        return np.where((last >= 0) & (self._sorted[last] == slots), last, len(self._keys) + slots)

    def sums(self, added: Array, gain: float, decay: float, cells: Array) -> Array:
        """A cell's sums after each update, and then all cells as they were before. Brings `cells` up to date."""
        sums = lfilter([gain], [1, -decay], added.take(self._order, 1))
        # Each run began with the end of the one before it, and should have begun with its own cell.
        slots, before = self._sorted[self._firsts], sums[:, self._firsts - 1] * (self._firsts > 0)
        sums += (cells[:, slots] - before).repeat(self._lengths, 1) * np.exp(np.log(decay) * self._count)
        both = np.hstack([sums, cells])
        cells[:, slots] = sums[:, self._firsts + self._lengths - 1]
        return both
