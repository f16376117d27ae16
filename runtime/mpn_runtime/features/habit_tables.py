"""What a gateway remembers of each fault's habits, and the features that it reads from that memory.

The memory is a set of tables. A table has a cell for each value of some context, such as the time of day. A cell holds
three fading sums: of its visits, of those after which the fault was on within the horizon, and of those after which it
began. So a cell gives two rates and the evidence for them, which mean the same in every plant and at every step size.

The methods take one step or many: leading axes are free, and the last one is the faults.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mpn_runtime.arrays import Array
from mpn_runtime.features import fault_ages as age
from mpn_runtime.features.calendar import CALENDAR_COLUMNS
from mpn_runtime.model.grid import DAY, TimeGrid

# Contexts. Slot 0 of each means that there is none.
ALWAYS, DAY_SLOT, WEEK_SLOT = range(3)
# A fault rarely keeps to the minute, so one table is also read this many horizons earlier and later.
_SHIFTS = (-1, -0.5, 0.5, 1)
SHIFTED = range(3, 3 + len(_SHIFTS))
SPELL = SHIFTED.stop  # on or off, and for how long
FOLLOWING = SPELL + 1  # which other fault has just come or gone
_SPELL_SLOTS = 34
FIRST_SPELL = (2 ** (1 / 3) - 1) / 2  # the length of the first of them, in horizons


class HabitTable(NamedTuple):
    """The description of one table of habits."""

    name: str
    context: int
    half_life: float  # in days or weeks for those contexts, else in horizons
    tells_evidence: bool = False


TABLES = (
    *(HabitTable("mean", ALWAYS, life, life in (0.8, 10, 500)) for life in (0.2, 0.8, 3, 10, 70, 500)),
    *(HabitTable("daily", DAY_SLOT, life, life >= 7) for life in (0.3, 2, 100, 7)),
    HabitTable("weekly", WEEK_SLOT, 2, True),
    *(HabitTable("spell", SPELL, life, True) for life in (3, 30)),
    HabitTable("following", FOLLOWING, 30, True),
)
# The means are of the state itself. The other tables learn each visit's outcome one horizon later.
MEANS = sum(table.context == ALWAYS for table in TABLES)
_SHIFTED_TABLE = TABLES.index(HabitTable("daily", DAY_SLOT, 7, True))
READINGS = TABLES + tuple(HabitTable(f"daily{shift:+}", at, 7) for shift, at in zip(_SHIFTS, SHIFTED, strict=True))
TABLE_OF_READING = (*range(len(TABLES)), *[_SHIFTED_TABLE] * len(_SHIFTS))
_WITH_EVIDENCE = [i for i, reading in enumerate(READINGS) if reading.tells_evidence]
_KEPT = np.array([*_WITH_EVIDENCE, *range(len(READINGS), 3 * len(READINGS))])
LEAST_RATE = 0.01
_FLOORS = np.array([1, LEAST_RATE, LEAST_RATE])[:, None, None]
VISITS_OF_PRIOR = 0.1

FEATURES = (
    *("known", "on"),
    *age.AGES,
    *(f"{READINGS[i].name}_{READINGS[i].half_life}_evidence" for i in _WITH_EVIDENCE),
    *(f"{reading.name}_{reading.half_life}_{rate}" for rate in ("on", "onset") for reading in READINGS),
    *CALENDAR_COLUMNS,
)
STATE_FEATURES, AGE_FEATURES = slice(0, 2), slice(2, 2 + len(age.AGES))
CELL_FEATURES = slice(AGE_FEATURES.stop, -len(CALENDAR_COLUMNS))
CALENDAR_FEATURES = slice(CELL_FEATURES.stop, None)


class HabitTables:
    """The tables' sizes and rates for one plant. They lie one after another, and `first_cell` says where."""

    def __init__(self, grid: TimeGrid, horizon: int, faults: int) -> None:
        self.horizon = horizon
        day = grid.slots_per_day
        steps_per_slot = max(1.0, DAY / day / grid.step)
        sizes = {ALWAYS: 0, DAY_SLOT: day, WEEK_SLOT: 7 * day, SPELL: 2 * _SPELL_SLOTS, FOLLOWING: 1 + 4 * faults}
        self.sizes = np.array([1 + sizes[table.context] for table in TABLES])
        self.first_cell = self.sizes.cumsum() - self.sizes
        # So many steps make one visit.
        steps = np.array([steps_per_slot if table.context in (DAY_SLOT, WEEK_SLOT) else horizon for table in TABLES])
        self.gain = 1 / steps
        self.decay = 0.5 ** (self.gain / [table.half_life for table in TABLES])

        week_slot = np.arange(7 * day)[:, None]
        shifts = (np.array(_SHIFTS) * max(2.0, horizon / steps_per_slot)).round().astype(np.intp)
        by_clock = (week_slot % day, week_slot, (week_slot + shifts) % day)
        # A row for each slot of the week, with the contexts before SPELL.
        self.clock_slots = np.hstack([0 * week_slot, 1 + np.hstack(by_clock)]).astype(np.int16)
        self._spell_edges = (horizon / 2 * (2 ** np.append(np.arange(1, _SPELL_SLOTS) / 3, np.inf) - 1)).astype(
            np.float32
        )
        self._follow_edges = np.array([horizon / 2, 2 * horizon, np.inf], np.float32)
        self._lately_edges = np.array([horizon, np.inf], np.float32)
        self._age_scale = np.float32(8 / horizon)

    def steady_steps(self, ages: Array) -> int:
        """For one step: in how many an age may reach an edge, and so change a slot or an outcome."""
        watched = (
            (self._spell_edges, ages[age.CHANGE]),
            (self._follow_edges, ages[age.OTHERS_CHANGE]),
            (self._lately_edges, ages[: age.ONSET + 1]),
        )
        gaps = (np.minimum.reduce(edges.take(edges.searchsorted(own, "right")) - own, None) for edges, own in watched)
        return math.ceil(float(min(*gaps, age.OLDEST_IN_HORIZONS)))

    def spell_slots(self, ages: Array, status: Array) -> Array:
        length = self._spell_edges.searchsorted(ages[..., age.CHANGE, :], "right")
        slots: Array = (1 + length + _SPELL_SLOTS * status[..., age.IS_ON, :]) * status[..., age.IS_KNOWN, :]
        return slots

    def following_slots(self, ages: Array, status: Array) -> Array:
        lapse = self._follow_edges.searchsorted(ages[..., age.OTHERS_CHANGE, :], "right")
        slots: Array = np.where(lapse < 2, 2 + 2 * status[..., age.LEADER, :] + lapse, 1) * status[..., age.IS_OFF, :]
        return slots

    def states(self, status: Array) -> Array:
        """What a step adds to the means, before `gain`."""
        added: Array = status[..., : age.HAS_BEGUN + 1, :] * np.array([[1], [1], [self.horizon]])
        return added

    def outcomes(self, ages: Array, status: Array) -> Array:
        """What it adds to the cells that were visited one horizon ago."""
        added = status[..., : age.IS_KNOWN + 1, :].repeat(3, -2)
        added[..., 1:, :] *= ages[..., : age.ONSET + 1, :] < self.horizon
        return added

    def age_features(self, ages: Array) -> Array:
        """Like a logarithm, but for both signs."""
        features: Array = np.arcsinh(ages * self._age_scale)
        return features


tables_for = lru_cache(maxsize=16)(HabitTables)  # plants of one kind share them


def cell_features(cells: Array) -> Array:
    """From sums x READINGS x faults or steps, which it overwrites."""
    rates = cells[1:]
    rates /= cells[0] + VISITS_OF_PRIOR
    cells += _FLOORS
    features: Array = np.log(cells.reshape(-1, cells.shape[-1]).take(_KEPT, 0))
    return features
